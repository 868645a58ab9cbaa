"""A quadratic program with bounds, which is the discrete problem of most penalties."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from pyadjoint import ReducedFunctional

from adaptivity.parallel import anywhere, largest, total

from ..fem.linear import Solve
from ..fem.matrices import Matrix
from .normal_solvers import NormalSolvers, apply_blocks, invert_blocks

Values = np.ndarray | float
NewtonStep = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(eq=False)
class Program:
    """The program min `functional(x)` for `lower <= x <= upper`, and with the balance if any.

    Every optimiser takes its cost and gradient from the ReducedFunctional. `solvers` and
    `penalty_hessian` only serve its Newton steps. A bound that is an array is finite throughout.
    """

    functional: ReducedFunctional
    solvers: NormalSolvers
    lower: Values = -np.inf
    upper: Values = np.inf
    centre: Values = 0.0  # a source well within the bounds, and balanced if it must be
    size: float = 1.0  # of a typical source
    penalty_hessian: np.ndarray | None = None  # as diagonal blocks
    # The source is the sum of these multiples of the parts of x. A signed measure has two.
    signs: tuple[float, ...] = (1.0,)

    # An iterative Newton solver may leave this share of the relative duality gap as residual.
    inexactness: ClassVar[float] = 1e-2

    def __post_init__(self) -> None:
        self.model, self.comm = self.solvers.model, self.solvers.model.comm
        self.volumes = np.tile(self.model.space.volumes, len(self.signs))
        self.masses = self.to_parts(self.model.space.masses)  # masses · x is the source's total
        # Pairs (direction, bound) with direction * (x - bound) >= 0.
        self.bounds = [x for x in ((1, self.lower), (-1, self.upper)) if np.isfinite(x[1]).all()]
        self.directions = np.reshape([direction for direction, _ in self.bounds], (-1, 1))
        self._last: tuple[np.ndarray, tuple[float, np.ndarray]] | None = None

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the cost and its gradient. The last ones are kept, since a replay is slow."""
        if self._last is None or anywhere(self.comm, x != self._last[0]):
            space = self.model.space
            cost = float(self.functional(space.function(self.source(x))))
            self._last = x.copy(), (cost, self.to_parts(space.values(self.functional.derivative())))
        return self._last[1]

    def by_sign(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(len(self.signs), len(self.model.space.live))

    def source(self, x: np.ndarray) -> np.ndarray:
        return self.signs @ self.by_sign(x)

    def to_parts(self, gradient: np.ndarray) -> np.ndarray:
        """Apply the transpose of `source`."""
        return np.outer(self.signs, gradient).ravel()

    @property
    def suits_active_sets(self) -> bool:
        """Whether the only bound is a sign, and the penalty is strictly convex.

        Otherwise a guess that frees too many unknowns would be singular.
        """
        is_sign = len(self.bounds) == 1 and np.isscalar(self.lower) and self.lower == 0
        return is_sign and self.penalty_hessian is not None and not self.model.balance.dimension

    def slacks(self, x: np.ndarray) -> np.ndarray:
        """Return the distances from each bound, as rows."""
        slacks = [direction * (x - bound) for direction, bound in self.bounds]
        return np.reshape(slacks, (len(slacks), len(x)))

    @cached_property
    def shares(self) -> np.ndarray:
        """Each slack's share of the gap on the central path.

        It goes by volume, so that a graded mesh takes no more steps. Between two bounds half goes
        by count, since tiny cells would otherwise block each step.
        """
        shares = self.volumes / total(self.comm, self.volumes)
        if len(self.bounds) == 2:
            shares = (shares + 1 / total(self.comm, len(shares))) / 2
        return shares / len(self.bounds)

    def gap(self, x: np.ndarray, cost: float, gradient: np.ndarray) -> float:
        """Return how far the cost can still fall, by convexity."""
        if self.penalty_hessian is None:
            ends = (gradient * (x - bound) for bound in (self.lower, self.upper))
            return total(self.comm, np.maximum(*ends))
        if not self.bounds:
            return total(self.comm, gradient * apply_blocks(self._inverse_hessian, gradient)) / 2
        least = self.diagonal / 2  # a linear element's mass matrix is at least half its diagonal
        step = np.clip(-gradient / least, self.lower - x, self.upper - x)
        return -total(self.comm, step * (gradient + least * step / 2))

    @property
    def diagonal(self) -> np.ndarray:
        """The diagonal of the penalty's Hessian."""
        assert self.penalty_hessian is not None
        return np.einsum("bii->bi", self.penalty_hessian).ravel()

    @cached_property
    def _inverse_hessian(self) -> np.ndarray:
        assert self.penalty_hessian is not None
        return invert_blocks(self.penalty_hessian)

    def with_multiplier(
        self, gradient: np.ndarray, target: Values, weights: np.ndarray
    ) -> np.ndarray:
        """Add the balance's multiplier that takes the gradient nearest to a target."""
        multiplier = self.model.balance.multiplier(self.masses, target - gradient, weights)
        return gradient + multiplier * self.masses

    def balanced(self, x: np.ndarray) -> np.ndarray:
        """Give x the total that the equation demands; each entry moves as its slack allows."""
        move = np.sign(self.masses) * self.slacks(x).min(axis=0)
        excess = self.model.balance.excess(self.masses * x)
        return x - move * excess / (total(self.comm, self.masses * move) or 1.0)

    def inverse_hessian(self, x: np.ndarray) -> Solve:
        """Return how the minimiser x follows a small load. Bounds act as stiff springs."""
        barrier, (cost, gradient) = 0 * x, self(x)
        if self.bounds:
            size = largest(self.comm, np.abs(x)) or self.size
            slacks = np.maximum(self.slacks(x).min(axis=0), 1e-10 * size)
            gradient = self.with_multiplier(gradient, 0.0, slacks**2 / self.volumes)
            barrier = (np.abs(gradient) + 1e-8 * cost * self.shares / size) / slacks
        newton = self.newton(barrier)
        return lambda load: self.source(newton(x, self.to_parts(load)))

    def newton(self, barrier: np.ndarray, gap: float = 0.0) -> NewtonStep:
        """Factorise the Hessian plus a diagonal barrier, and return the map (x, load) ↦ step.

        The step also removes what x lacks of the balance, so that rounding does not pile up. The
        wider the relative `gap` still is, the sooner an iterative solver may stop.
        """
        if (blocks := self.penalty_hessian) is None:
            inverses = 1 / barrier[:, None, None]
        elif not barrier.any():
            inverses = self._inverse_hessian
        else:
            identity = np.eye(blocks.shape[1])
            inverses = invert_blocks(blocks + barrier.reshape(*blocks.shape[:2], 1) * identity)
        solver = self.solvers.for_blocks(bounded=bool(self.bounds))
        accuracy = max(min(gap, 0.1) * self.inexactness, 1e-11)
        solver.factorise(np.sum(np.split(inverses, len(self.signs)), axis=0), accuracy)
        mass = total(self.comm, self.model.space.masses)

        def solve(x: np.ndarray, load: np.ndarray) -> np.ndarray:
            excess = self.model.balance.excess(self.masses * x) / mass
            trial = self.source(apply_blocks(inverses, load)) + excess
            return apply_blocks(inverses, load - self.to_parts(solver(trial)))

        return solve


@dataclass(eq=False, kw_only=True)
class CoupledProgram(Program):
    """A program whose penalty has a sparse Hessian. `penalty_hessian` is a lower bound on that."""

    hessian: Callable[[np.ndarray], Matrix]  # gives that Hessian plus a diagonal

    @property
    def suits_active_sets(self) -> bool:
        return False

    def newton(self, barrier: np.ndarray, gap: float = 0.0) -> NewtonStep:
        solve = self.solvers.coupled.factorised(self.hessian(barrier))
        return lambda _, load: solve(load)
