"""R is the indicator function of |u| <= 1/alpha, as in section 4 of the paper."""

import numpy as np
from firedrake import Function

from adaptivity.parallel import largest, total

from ..discrete.discretisation import Discretisation
from ..errors import InputError
from ..fem.load import Load
from ..forward.base import LeastSquares
from ..geometry.ranges import maximum_bound
from ..optimisers import tao
from ..optimisers.goal import Goal, Minimum
from ..optimisers.normal_solvers import NormalSolvers
from ..optimisers.program import Program
from ..statement.penalties import Ball
from ..unknowns.base import UnknownSpace
from ..unknowns.densities import DensitySpace
from .base import DiscretePenalty, discretise_penalty


@discretise_penalty.register(Ball)
class DiscreteBall(DiscretePenalty):
    floor_power, selects = 2, True

    def make_space(self, discrete: Discretisation, degree: int) -> UnknownSpace:
        return DensitySpace(self.support, degree=0)

    def norm(self, source: Load, weight: Function) -> float:
        return maximum_bound(self.support, source.cubics, signed=True)

    def value(self, norm: float, alpha: float) -> float:
        return 0.0

    def constant_bounds(self, alpha: float) -> tuple[float, float]:
        return max(super().constant_bounds(alpha)[0], -1 / alpha), 1 / alpha

    def minimise(self, solvers: NormalSolvers, alpha: float, goal: Goal) -> Minimum:
        model = solvers.model
        if alpha > self.largest_alpha():
            raise InputError(
                f"no source within 1/alpha = {1 / alpha:g} of the prior obeys the bounds; "
                f"choose alpha below {self.largest_alpha():g}"
            )
        lower, upper, centre, size = self.program_bounds(model, alpha, 1 / alpha)
        if self.bounds is None:
            if abs(level := model.balancing_level) * alpha >= 1:
                raise InputError(
                    f"no source within 1/alpha = {1 / alpha:g} balances the flux, which needs a "
                    f"mean of {level:g}; choose alpha below {1 / abs(level):g}"
                )
            centre = level or (lower + upper) / 2
        program = Program(self.functional(model, alpha), solvers, lower, upper, centre, size)
        return tao.minimise(program, goal)

    def natural_alpha(self, model: LeastSquares) -> float:
        """Return the alpha at which the misfit's tangent reaches 0, or less if the
        balance needs it.
        """
        alpha = total(self.comm, np.abs(model.zero_gradient)) / model.zero_cost
        level = max(abs(model.balancing_level), 1 / self.largest_alpha())
        return min(alpha, 0.5 / level) if level else alpha

    def largest_alpha(self) -> float:
        """Return the alpha up to which the ball about the prior reaches the user's bounds
        everywhere.
        """
        if (bounds := self.bounds) is None:
            return np.inf
        radius = largest(self.comm, np.maximum(bounds.low.below, -bounds.high.above))
        return 1 / radius if radius > 0 else np.inf
