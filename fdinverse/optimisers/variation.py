"""Minimise a quadratic plus Σ price |gradient| over linear elements, between bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adaptivity.parallel import anywhere, total

from ..errors import NotConverged
from ..fem.linear import Solve
from ..fem.linears import Linears
from .lorentz import Cones, gap_of, mehrotra

MAX_ITERATIONS = 80
_STALLED = 1e3  # times the goal: the gap that is accepted once rounding stops all progress


class Minimum(NamedTuple):
    x: np.ndarray
    forces: np.ndarray  # the subgradient of price |gradient| on each simplex
    reactions: np.ndarray  # the lower bounds' multipliers less the upper ones'
    iterations: int
    newton: Solve  # the last step's inverse Hessian


@dataclass(frozen=True, eq=False)
class Variation:
    """`factorise` adds the simplices' matrices and a diagonal to the quadratic's Hessian."""

    elements: Linears
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]]
    factorise: Callable[[np.ndarray, np.ndarray], Solve]
    price: np.ndarray | None
    lower: np.ndarray
    upper: np.ndarray

    def minimum(
        self, x: np.ndarray, gap: float, wanted: Callable[[float], float], strict: bool = True
    ) -> Minimum:
        """From x within the bounds and about this gap, to the gap `wanted` for the cost."""
        comm, groups, left = self.elements.comm, self._start(x, gap), 1.0
        best: tuple[float, Minimum | None] = np.inf, None
        for iteration in range(1, MAX_ITERATIONS + 1):
            cost, slope = self.objective(x)
            newton = self._factorised(groups)
            step, groups, length = mehrotra(groups, self._steps(groups, slope, newton), comm)
            # Each step removes its share of what the optimality condition lacks.
            x, left = x + step, left * (1 - length)
            if self.price is not None:
                cost += total(comm, self.price * groups[-1].slacks[:, 0])
            excess = (gap_of(groups, comm) + left * gap) / wanted(cost)
            if excess < best[0]:
                best = excess, Minimum(x, *self._multipliers(groups), iteration, newton)
            if excess <= 1 or not length > 1e-4:
                break
        if best[1] is None or (strict and best[0] > _STALLED):
            raise NotConverged(
                f"the interior-point method stopped after {iteration} iterations at {best[0]:.1e} "
                "times the gap that it aims at; alpha may be too small for double precision"
            )
        return best[1]

    @property
    def _sides(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """The direction, where the bound is finite, and its values there."""
        sides = ((s, np.isfinite(x), x) for s, x in ((1, self.lower), (-1, self.upper)))
        return [(s, rows, x[rows]) for s, rows, x in sides if anywhere(self.elements.comm, rows)]

    def _start(self, x: np.ndarray, gap: float) -> list[Cones]:
        """On the central path. Half of the gap goes by volume, and half by count."""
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

    def _factorised(self, groups: list[Cones]) -> Solve:
        diagonal = np.zeros(len(self.lower))
        for (_, rows, _), group in zip(self._sides, groups, strict=False):
            diagonal[rows] += group.diagonal
        if self.price is None:
            return self.factorise(0 * self.elements.laplacian, diagonal)
        return self.factorise(self.elements.stiffness(groups[-1].condensed), diagonal)

    def _steps(self, groups: list[Cones], slope: np.ndarray, newton: Solve) -> Callable:
        elements, sides, cones = self.elements, self._sides, self.price is not None

        def steps(targets: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
            load = -slope
            for (sign, rows, _), group, target in zip(sides, groups, targets, strict=False):
                load[rows] += sign * (group.multipliers + target)[:, 0]
            if cones:
                pull = groups[-1].multipliers[:, 1:] + groups[-1].free_target(targets[-1])
                load += elements.pulled(pull)
            step = newton(load)
            slacks = [sign * step[rows, None] for sign, rows, _ in sides]
            if cones:
                slacks.append(groups[-1].free_step(targets[-1], elements.gradient(step)))
            return step, slacks

        return steps

    def _multipliers(self, groups: list[Cones]) -> tuple[np.ndarray, np.ndarray]:
        reactions = np.zeros(len(self.lower))
        for (sign, rows, _), group in zip(self._sides, groups, strict=False):
            reactions[rows] += sign * group.multipliers[:, 0]
        if self.price is None:
            return 0 * self.elements.slopes[:, 0], reactions
        return -groups[-1].multipliers[:, 1:], reactions
