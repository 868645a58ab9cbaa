"""The discrete problem of every penalty, as one kind of quadratic program."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pyadjoint import ReducedFunctional

from adaptivity.parallel import anywhere, largest, total

from ..discrete.forward import ForwardMap
from .coupled import CoupledStep
from .newton import NewtonSteps, apply_blocks, invert_blocks

Values = np.ndarray | float


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise functional(signs · x) + price · x for lower <= x <= upper.

    x has a row for each of `signs`: a signed measure is the difference of two positive ones.
    Every optimiser takes its cost and gradient from here. `steps` and `curvature` only serve
    its Newton steps.
    """

    functional: ReducedFunctional
    steps: NewtonSteps
    lower: Values = -np.inf  # an array is finite throughout
    upper: Values = np.inf
    curvature: np.ndarray | None = None  # the penalty's part of the Hessian, as diagonal blocks
    price: np.ndarray | None = None
    signs: np.ndarray = field(default_factory=lambda: np.ones(1))
    centre: Values = 0.0  # a source well within the bounds, and balanced if it must be
    size: float = 1.0  # of a typical source
    _last: list[Any] = field(default_factory=list)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost and its derivative."""
        sources, price = self.forward.sources, 0.0 if self.price is None else self.price
        if not self._last or anywhere(sources.comm, x != self._last[0]):  # replays are slow
            cost = float(self.functional(sources.function(self.signs @ x)))
            slope = self.signs[:, None] * sources.values(self.functional.derivative())
            self._last[:] = x.copy(), (cost + total(sources.comm, price * x), slope + price)
        return self._last[1]

    @property
    def forward(self) -> ForwardMap:
        return self.steps.forward

    @cached_property
    def normal(self) -> np.ndarray:
        """Of the balance condition: normal · x is the source's total."""
        return self.signs[:, None] * self.forward.sources.masses

    @property
    def bounds(self) -> list[tuple[int, Values]]:
        """Pairs (direction, bound) with direction * (x - bound) >= 0."""
        pairs = (1, self.lower), (-1, self.upper)
        return [(direction, bound) for direction, bound in pairs if np.isfinite(bound).all()]

    @property
    def suits_active_sets(self) -> bool:
        """Without curvature, a guess of the set that frees too much leaves a singular problem."""
        nonnegative = len(self.bounds) == 1 and np.isscalar(self.lower) and self.lower == 0
        nonnegative &= self.curvature is not None
        return nonnegative and not self.forward.nullspace.dimension

    @cached_property
    def directions(self) -> np.ndarray:
        return np.reshape([direction for direction, _ in self.bounds], (-1, 1, 1))

    def slacks(self, x: np.ndarray) -> np.ndarray:
        """One array like x for each bound."""
        slacks = [direction * (x - bound) for direction, bound in self.bounds]
        return np.reshape(slacks, (len(slacks), *x.shape))

    @cached_property
    def shares(self) -> np.ndarray:
        """Each slack's share of the gap on the central path.

        It goes by volume, so that a graded mesh takes no more steps. Between two bounds half goes
        by count, since tiny cells would otherwise block each step.
        """
        volumes, comm = self.forward.sources.volumes, self.forward.comm
        shares = volumes / total(comm, volumes)
        if len(self.bounds) == 2:
            shares = (shares + 1 / total(comm, len(volumes))) / 2
        return shares / (len(self.bounds) * len(self.signs))

    def gap(self, x: np.ndarray, cost: float, slope: np.ndarray) -> float:
        """How far the cost can still fall, by convexity."""
        comm = self.forward.comm
        if self.price is not None:  # price · x is at most the cost at the optimum
            excess = max(0.0, largest(comm, -slope / self.price))
            return abs(total(comm, x * slope)) + cost * excess
        if self.curvature is None:
            return total(comm, np.maximum(slope * (x - self.lower), slope * (x - self.upper)))
        if not self.bounds:
            return total(comm, slope * apply_blocks(self._inverse_curvature, slope)) / 2
        # A linear element's mass matrix is at least half its diagonal.
        least = self.diagonal / 2
        step = np.clip(-slope / least, self.lower - x, self.upper - x)
        return -total(comm, step * (slope + least * step / 2))

    @property
    def diagonal(self) -> np.ndarray:
        """Of the curvature."""
        assert self.curvature is not None
        return np.einsum("bii->bi", self.curvature).ravel()

    @cached_property
    def _inverse_curvature(self) -> np.ndarray:
        assert self.curvature is not None
        return invert_blocks(self.curvature)

    def with_multiplier(
        self, slope: np.ndarray, target: np.ndarray | float, weights: np.ndarray
    ) -> np.ndarray:
        """The Lagrangian's derivative, for the balance's multiplier that is nearest `target`."""
        multiplier = self.forward.nullspace.multiplier(self.normal, target - slope, weights)
        return slope + multiplier * self.normal

    def balanced(self, x: np.ndarray) -> np.ndarray:
        """With the total that the equation demands; each entry moves as its slack allows."""
        move = np.sign(self.normal) * self.slacks(x).min(axis=0)
        excess = self.forward.nullspace.excess(self.normal * x)
        return x - move * excess / (total(self.forward.comm, self.normal * move) or 1.0)

    def linearised(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """How the minimiser follows a small load. Bounds are springs, as on the central path."""
        x = values[None] if self.price is None else np.maximum(self.signs[:, None] * values, 0)
        barrier, (cost, slope) = 0 * x, self(x)
        if self.bounds:
            size = largest(self.forward.comm, np.abs(x)) or self.size
            slacks = np.maximum(self.slacks(x).min(axis=0), 1e-10 * size)
            slope = self.with_multiplier(slope, 0.0, slacks**2 / self.forward.sources.volumes)
            barrier = (np.abs(slope) + 1e-8 * cost * self.shares / size) / slacks
        newton = self.newton(barrier)
        return lambda load: self.signs @ newton(x, self.signs[:, None] * load)

    def newton(
        self, barrier: np.ndarray, gap: float = 0.0
    ) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Factorise the Hessian plus a diagonal. Returns `(x, load) -> step`.

        The wider the relative `gap` still is, the sooner an iterative solver may stop.
        """
        forward, mass = self.forward, total(self.forward.comm, self.forward.sources.masses)
        if self.curvature is None:
            inverses = 1 / barrier[:, :, None, None]
        elif not barrier.any():
            inverses = self._inverse_curvature[None]
        else:
            diagonal = barrier.reshape(self.curvature.shape[:2])[:, :, None]
            inverses = invert_blocks(self.curvature + diagonal * np.eye(diagonal.shape[1]))[None]
        step = self.steps.chosen(bounded=bool(self.bounds))
        # A Dirac's weight makes up most of each load, and hides what the step must get right.
        accuracy = min(gap, 0.1) / (1e2 if self.price is None else 1e5)
        step.factorise(inverses.sum(axis=0), max(accuracy, 1e-11))

        def scaled(load: np.ndarray) -> np.ndarray:
            return np.array([apply_blocks(*pair) for pair in zip(inverses, load, strict=True)])

        def solve(x: np.ndarray, load: np.ndarray) -> np.ndarray:
            # Each step also removes the excess, so that rounding does not pile up in the balance.
            trial = self.signs @ scaled(load) + forward.nullspace.excess(self.normal * x) / mass
            return scaled(load - self.signs[:, None] * step(trial))

        return solve


@dataclass(frozen=True, eq=False)
class CoupledProgram(Program):
    """The penalty's Hessian is the sum of the `local` matrices, and at least `curvature`."""

    local: np.ndarray = field(kw_only=True)
    step: CoupledStep = field(kw_only=True)

    @property
    def suits_active_sets(self) -> bool:
        return False

    def newton(
        self, barrier: np.ndarray, gap: float = 0.0
    ) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        solve = self.step.factorised(self.local, barrier[0])
        return lambda _, load: solve(load[0])[None]
