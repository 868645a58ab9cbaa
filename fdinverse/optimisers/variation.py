"""Minimise a quadratic plus Σ price |gradient| over linear elements, between bounds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from adaptivity.parallel import anywhere, total

from ..fem.linear import Solve
from ..fem.linears import Linears
from .cones import MAX_ITERATIONS, Cones, Iterate, stalled_error


class VariationMinimum(NamedTuple):
    x: np.ndarray
    forces: np.ndarray  # the subgradient of price |gradient| on each simplex
    reactions: np.ndarray  # the lower bounds' multipliers less the upper ones'
    iterations: int
    inverse_hessian: Solve  # that of the last step
    excess: float  # the gap that was reached, over the one that was wanted


@dataclass(frozen=True, eq=False)
class Variation:
    """A cone program with one cone for each simplex's gradient, if there is a `price`.

    `objective` gives the quadratic's value and gradient. `factorise` takes the barrier's Hessian,
    as a matrix for each simplex and a diagonal, and adds the quadratic's. Bounds may be infinite.
    """

    elements: Linears
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]]
    factorise: Callable[[np.ndarray, np.ndarray], Solve]
    price: np.ndarray | None
    lower: np.ndarray
    upper: np.ndarray

    def minimum(
        self, x: np.ndarray, gap: float, wanted: Callable[[float], float]
    ) -> VariationMinimum:
        """Go from x, whose gap is about the given one, to the gap `wanted` for the cost."""
        comm, best = self.elements.comm, None
        iterate = Iterate(x, self._central(x, gap), comm)
        for iteration in range(1, MAX_ITERATIONS + 1):
            cost, gradient = self.objective(iterate.x)
            solve = self._factorised(iterate.groups)
            iterate = iterate.advanced(partial(self._step, iterate.groups, gradient, solve))
            if self.price is not None:
                cost += total(comm, self.price * iterate.groups[-1].slacks[:, 0])
            excess = (iterate.complementarity + iterate.infeasibility * gap) / wanted(cost)
            if excess < (np.inf if best is None else best.excess):
                multipliers = self._multipliers(iterate.groups)
                best = VariationMinimum(iterate.x, *multipliers, iteration, solve, excess)
            if excess <= 1 or not iterate.length > 1e-4:
                break
        if best is None:
            raise stalled_error(iteration, np.inf)
        return best

    @cached_property
    def _sides(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """For each bound its direction, the rows in which it is finite, and its values there."""
        sides = ((s, np.isfinite(x), x) for s, x in ((1, self.lower), (-1, self.upper)))
        return [(s, rows, x[rows]) for s, rows, x in sides if anywhere(self.elements.comm, rows)]

    def _central(self, x: np.ndarray, gap: float) -> list[Cones]:
        """Return cones on the central path. Half of the gap goes by volume, and half by count."""
        elements, comm, groups = self.elements, self.elements.comm, []
        count = len(self._sides) + (self.price is not None)

        def shared(volumes: np.ndarray) -> np.ndarray:
            return (volumes / total(comm, volumes) + 1 / total(comm, len(volumes))) / (2 * count)

        for sign, rows, bound in self._sides:
            slacks, shares = sign * (x[rows] - bound), shared(elements.masses[rows])
            groups.append(Cones(slacks[:, None], (gap * shares / slacks)[:, None], shares))
        if self.price is not None:
            gradients, shares = elements.gradient(x), shared(elements.support.volumes)
            half = gap * shares / (2 * self.price)
            tops = half + np.hypot(half, np.linalg.norm(gradients, axis=1))
            forces = np.column_stack([self.price, -(self.price / tops)[:, None] * gradients])
            groups.append(Cones(np.column_stack([tops, gradients]), forces, shares))
        return groups

    def _on_unknowns(self, columns: Iterable[np.ndarray], signed: bool = True) -> np.ndarray:
        """Add up a column for each bound, each in the rows where that bound is finite."""
        sums = np.zeros(len(self.lower))
        for (sign, rows, _), column in zip(self._sides, columns, strict=False):
            sums[rows] += (sign if signed else 1) * column.ravel()
        return sums

    def _factorised(self, groups: list[Cones]) -> Solve:
        diagonal = self._on_unknowns((x.diagonal for x in groups), signed=False)
        if self.price is None:
            return self.factorise(0 * self.elements.laplacian, diagonal)
        return self.factorise(self.elements.stiffness(groups[-1].condensed), diagonal)

    def _step(
        self, groups: list[Cones], gradient: np.ndarray, solve: Solve, targets: list[np.ndarray]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        aims = (x.multipliers + target for x, target in zip(groups, targets, strict=True))
        load = self._on_unknowns(aims) - gradient
        if self.price is not None:
            forces = groups[-1].multipliers[:, 1:] + groups[-1].free_target(targets[-1])
            load += self.elements.gradient_adjoint(forces)
        step = solve(load)
        slacks = [sign * step[rows, None] for sign, rows, _ in self._sides]
        if self.price is not None:
            slacks.append(groups[-1].free_step(targets[-1], self.elements.gradient(step)))
        return step, slacks

    def _multipliers(self, groups: list[Cones]) -> tuple[np.ndarray, np.ndarray]:
        reactions = self._on_unknowns(x.multipliers for x in groups)
        if self.price is None:
            return 0 * self.elements.slopes[:, 0], reactions
        return -groups[-1].multipliers[:, 1:], reactions
