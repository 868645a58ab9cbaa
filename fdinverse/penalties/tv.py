"""R(u) = alpha times the total variation of u within its place."""

from functools import cached_property

import numpy as np
from firedrake import Function

from adaptivity.parallel import total

from ..discrete.discretisation import Discretisation
from ..fem.linear import Solve
from ..fem.load import Load
from ..forward.base import LeastSquares
from ..optimisers.cones import STALLED, stalled_error
from ..optimisers.goal import Goal, Minimum
from ..optimisers.normal_solvers import NormalSolvers
from ..optimisers.program import Program
from ..optimisers.variation import Variation
from ..statement.penalties import TV
from ..unknowns.base import UnknownSpace
from ..unknowns.continuous import ContinuousSpace
from .base import DiscretePenalty, discretise_penalty

_STEP_ACCURACY = 1e-3  # the next step of the interior point corrects what one leaves


@discretise_penalty.register(TV)
class DiscreteTV(DiscretePenalty):
    floor_power, frees_constants = 4, True

    def make_space(self, discrete: Discretisation, degree: int) -> UnknownSpace:
        return ContinuousSpace(self.support)

    @cached_property
    def prices(self) -> np.ndarray:
        """The cost of a unit gradient on each simplex. Only a coefficient's has a weight."""
        return self.support.volumes * self.support.trace(self.weight).mean(axis=1)

    def variations(self, source: Load) -> np.ndarray:
        """Return at least the total variation on each simplex."""
        return self.prices * np.linalg.norm(self.space.gradients(source), axis=1).mean(axis=1)

    def norm(self, source: Load, weight: Function) -> float:
        return total(self.comm, self.variations(source))

    def value(self, norm: float, alpha: float) -> float:
        return alpha * norm

    def minimise(self, solvers: NormalSolvers, alpha: float, goal: Goal) -> Minimum:
        goal.require_own_optimiser("tv")
        model, elements, zero = solvers.model, self.space.elements, 0 * self.space.masses
        size = model.zero_cost / (total(self.comm, np.abs(model.zero_gradient)) or 1.0) or 1.0
        smooth = Program(
            self.functional(model, alpha), solvers, *self.program_bounds(model, alpha, size)
        )

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            goal.poll()
            return smooth(x)

        def factorise(local: np.ndarray, diagonal: np.ndarray) -> Solve:
            return solvers.coupled.factorised(
                elements.matrix(local, diagonal), None, _STEP_ACCURACY
            )

        lower, upper, start = smooth.lower + zero, smooth.upper + zero, smooth.centre + zero
        problem = Variation(elements, objective, factorise, alpha * self.prices, lower, upper)
        first_gap = objective(start)[0] or alpha * size
        found = problem.minimum(start, first_gap, lambda cost: 10 * goal.gap(cost, smooth) or 1.0)
        if found.excess > STALLED:
            raise stalled_error(found.iterations, found.excess)
        return Minimum(found.x.clip(lower, upper), found.iterations, lambda: found.inverse_hessian)

    def natural_alpha(self, model: LeastSquares) -> float:
        """Return about a tenth of the alpha above which the source is constant."""
        gradient = model.gradient(self._best_level(model) + 0 * self.space.masses)
        perimeter = self.support.volume ** (1 - 1 / self.support.dim)
        return total(self.comm, np.abs(gradient)) / perimeter / 30

    def resting(self, model: LeastSquares) -> np.ndarray | None:
        low, high = self.box(1.0).for_constants()
        if low > high:
            return super().resting(model)
        level = self._best_level(model)
        if model.balance.dimension and not low <= level <= high:
            return None
        return np.full(len(self.space.live), np.clip(level, low, high))

    def _best_level(self, model: LeastSquares) -> float:
        """Return the constant source that fits best, or the one that the balance demands."""
        if model.balance.dimension:
            return model.balancing_level
        curvature = total(self.comm, model.normal(np.ones(len(self.space.live))))
        return -total(self.comm, model.zero_gradient) / (curvature or 1.0)
