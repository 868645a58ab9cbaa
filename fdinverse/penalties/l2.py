"""R(u) = alpha/2 |weight u|², as in section 3 of the paper."""

from functools import cached_property

import numpy as np
import ufl
from firedrake import Constant, Function
from ufl.core.expr import Expr

from adaptivity.parallel import total

from ..fem.cellwise import cellwise
from ..fem.load import Load
from ..forward.base import LeastSquares
from ..optimisers import tao
from ..optimisers.goal import Goal, Minimum
from ..optimisers.normal_solvers import NormalSolvers, apply_blocks, invert_blocks
from ..optimisers.program import Program
from ..statement.penalties import L2
from .base import DiscretePenalty, discretise_penalty


@discretise_penalty.register(L2)
class DiscreteL2(DiscretePenalty):
    def norm(self, source: Load, weight: Function) -> float:
        squares = weighted_square(self.support, source.cubics, self.support.trace(weight))
        return total(self.comm, squares) ** 0.5

    def value(self, norm: float, alpha: float) -> float:
        return alpha * norm**2 / 2

    def form(self, source: Function, alpha: float) -> ufl.Form:
        return self.support.form(Constant(alpha / 2) * self.weight**2 * source**2)

    def minimise(self, solvers: NormalSolvers, alpha: float, goal: Goal) -> Minimum:
        model, hessian = solvers.model, alpha * self._mass_blocks
        # The penalty of a source of this size alone is the zero source's cost.
        size = np.sqrt(model.zero_cost / total(self.comm, hessian)) or 1.0
        bounds = self.program_bounds(model, alpha, size)
        return tao.minimise(Program(self.functional(model, alpha), solvers, *bounds, hessian), goal)

    def natural_alpha(self, model: LeastSquares) -> float:
        """Return the Rayleigh quotient of J J* at the data."""
        inverses, gradient = invert_blocks(self._mass_blocks), model.zero_gradient
        return total(self.comm, gradient * apply_blocks(inverses, gradient)) / (2 * model.zero_cost)

    @cached_property
    def _mass_blocks(self) -> np.ndarray:
        return self.space.mass_blocks(self.weight)


@cellwise
def weighted_square(source: Expr, weight: Expr) -> Expr:
    return (weight * source) ** 2
