"""The discrete problem of every penalty, as one kind of quadratic program."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from adaptivity.parallel import largest, total

from ..discrete.forward import ForwardMap
from .newton import apply_blocks, invert_blocks


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise f(signs · x) + x · curvature x / 2 + price · x for lower <= x <= upper.

    x has a row for each of `signs`: a signed measure is the difference of two positive ones.
    """

    forward: ForwardMap
    lower: float = -np.inf
    upper: float = np.inf
    curvature: np.ndarray | None = None  # diagonal blocks
    price: np.ndarray | None = None
    signs: np.ndarray = field(default_factory=lambda: np.ones(1))

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost and its derivative."""
        cost, slope = self.forward(self.signs @ x)
        slope = self.signs[:, None] * slope
        if self.curvature is not None:
            pull = apply_blocks(self.curvature, x[0])
            cost, slope = cost + total(self.forward.comm, pull * x) / 2, slope + pull
        if self.price is not None:
            cost, slope = cost + total(self.forward.comm, self.price * x), slope + self.price
        return cost, slope

    @property
    def bounds(self) -> list[tuple[int, float]]:
        """Pairs (direction, bound) with direction * (x - bound) >= 0."""
        pairs = (1, self.lower), (-1, self.upper)
        return [(direction, bound) for direction, bound in pairs if np.isfinite(bound)]

    @cached_property
    def directions(self) -> np.ndarray:
        return np.reshape([direction for direction, _ in self.bounds], (-1, 1, 1))

    def slacks(self, x: np.ndarray) -> np.ndarray:
        """One array like x for each bound."""
        return self.directions * (x - np.reshape([bound for _, bound in self.bounds], (-1, 1, 1)))

    @cached_property
    def shares(self) -> np.ndarray:
        """Of the gap on the central path: by volume, so that a graded mesh takes no more steps.

        Between two bounds half goes by count, since tiny cells would otherwise block each step.
        """
        sizes, comm = self.forward.unknowns.sizes, self.forward.comm
        shares = sizes / total(comm, sizes)
        if len(self.bounds) == 2:
            shares = (shares + 1 / total(comm, len(sizes))) / 2
        return shares / (len(self.bounds) * len(self.signs))

    def gap(self, x: np.ndarray, cost: float, slope: np.ndarray) -> float:
        """How far the cost can still fall, by convexity."""
        comm = self.forward.comm
        if self.price is not None:  # price · x is at most the cost at the optimum
            excess = max(0.0, largest(comm, -slope / self.price))
            return abs(total(comm, x * slope)) + cost * excess
        if self.curvature is None:
            return total(comm, np.maximum(slope * (x - self.lower), slope * (x - self.upper)))
        least = np.einsum("bii->bi", self.curvature).ravel() / 2  # as for a linear element's mass
        step = np.clip(-slope / least, self.lower - x, self.upper - x)
        return -total(comm, step * (slope + least * step / 2))

    def with_multiplier(
        self, slope: np.ndarray, target: np.ndarray | float, weights: np.ndarray
    ) -> np.ndarray:
        """The derivative plus the multiple of the balance condition that brings it nearest."""
        if not self.forward.floating:
            return slope
        normal, comm = self.signs[:, None] * self.forward.unknowns.masses, self.forward.comm
        weighted = normal * weights
        return slope + normal * total(comm, weighted * (target - slope)) / total(
            comm, weighted * normal
        )

    def balanced(self, x: np.ndarray) -> np.ndarray:
        """With the total that a floating equation needs; each entry moves as its slack allows."""
        forward = self.forward
        if not forward.floating:
            return x
        normal = self.signs[:, None] * forward.unknowns.masses
        move = np.sign(normal) * self.slacks(x).min(axis=0)
        excess = total(forward.comm, normal * x) - forward.demand
        return x - move * excess / (total(forward.comm, normal * move) or 1.0)

    def newton(self, barrier: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Factorise the Hessian plus a diagonal. Returns `(x, load) -> step`."""
        forward, masses = self.forward, self.forward.unknowns.masses
        if self.curvature is None:
            inverses = 1 / barrier[:, :, None, None]
        else:
            diagonal = barrier.reshape(self.curvature.shape[:2])[:, :, None]
            inverses = invert_blocks(self.curvature + diagonal * np.eye(diagonal.shape[1]))[None]
        step = forward.newton_step(bounded=bool(self.bounds))
        step.factorise(inverses.sum(axis=0))

        def scaled(load: np.ndarray) -> np.ndarray:
            return np.array([apply_blocks(*pair) for pair in zip(inverses, load, strict=True)])

        def solve(x: np.ndarray, load: np.ndarray) -> np.ndarray:
            trial = self.signs @ scaled(load)
            if forward.floating:  # rounding must not pile up in the balance
                excess = total(forward.comm, masses * (self.signs @ x)) - forward.demand
                trial = trial + excess / total(forward.comm, masses)
            return scaled(load - self.signs[:, None] * step(trial))

        return solve
