"""The L2, H1 and Gaussian penalties and the ball, for a control in the user's own space."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Function, derivative

from adaptivity.parallel import largest, total

from ..discrete.discretisation import Discretisation
from ..fem import matrices
from ..fem.any_space import Assembler
from ..forward.base import LeastSquares
from ..optimisers import tao
from ..optimisers.goal import Goal, Minimum
from ..optimisers.normal_solvers import NormalSolvers
from ..optimisers.program import CoupledProgram
from ..statement.gaussian import Gaussian
from ..statement.penalties import H1, L2, Ball
from ..unknowns.controls import ControlSpace
from ..unknowns.limits import Limits
from .ball import DiscreteBall
from .base import DiscretePenalty
from .gaussian import DiscreteGaussian
from .h1 import DiscreteH1
from .l2 import DiscreteL2

_LEAST_SHARE = (
    0.1  # of its diagonal, that the mass matrix of Lagrange elements up to cubics exceeds
)


class OnControl(DiscretePenalty):
    """A scalar penalty that is applied to each component of a control."""

    def __init__(
        self, stated: Any, discrete: Discretisation, bounds: Limits | None, space: ControlSpace
    ) -> None:
        self._space = space
        super().__init__(stated, discrete, bounds, 1)

    def make_space(self, discrete: Discretisation, degree: int) -> ControlSpace:
        return self._space


class QuadraticOnControl(OnControl):
    def form(self, source: Function, alpha: float) -> ufl.Form:
        scalar_form: Any = super().form
        first, *rest = (scalar_form(source[x], alpha) for x in np.ndindex(source.ufl_shape))
        return sum(rest, first)

    def norm(self, source: Any, weight: Function) -> float:
        values = self.space.values(source)
        return max(total(self.comm, values * matrices.multiply(self._matrix, values)), 0) ** 0.5

    def minimise(self, solvers: NormalSolvers, alpha: float, goal: Goal) -> Minimum:
        def hessian(barrier: np.ndarray) -> matrices.Matrix:
            (matrix := self._matrix.copy()).scale(alpha)
            matrices.add_to_diagonal(matrix, barrier)
            return matrix

        model, diagonal = solvers.model, alpha * self.mass_diagonal
        size = np.sqrt(model.zero_cost / total(self.comm, diagonal)) or 1.0
        program = CoupledProgram(
            self.functional(model, alpha),
            solvers,
            *self.program_bounds(model, alpha, size),
            penalty_hessian=_LEAST_SHARE * diagonal[:, None, None],
            hessian=hessian,
        )
        return tao.minimise(program, goal)

    def natural_alpha(self, model: LeastSquares) -> float:
        """Return about the Rayleigh quotient of J J* at the data."""
        return total(self.comm, model.zero_gradient**2 / self.mass_diagonal) / (4 * model.zero_cost)

    @property
    def mass_diagonal(self) -> np.ndarray:
        """The diagonal of the squared norm's term without derivatives."""
        return self._matrix.getDiagonal().array

    @cached_property
    def _matrix(self) -> matrices.Matrix:
        """The matrix of the squared norm."""
        source = self.space.function(0.0)
        twice = derivative(derivative(self.form(source, 1.0), source), source)
        return self.space.restricted(Assembler(twice).matrix())


class ControlL2(QuadraticOnControl, DiscreteL2):
    pass


class ControlH1(QuadraticOnControl, DiscreteH1):
    @property
    def mass_diagonal(self) -> np.ndarray:
        return self.space.diagonal


class ControlGaussian(OnControl, DiscreteGaussian):
    def values_of(self, source: Any) -> np.ndarray:
        return self.space.values(source)


class ControlBall(OnControl, DiscreteBall):
    def norm(self, source: Any, weight: Function) -> float:
        return max(largest(self.comm, np.abs(self.space.values(source))), 0.0)


# The other penalties bring a scalar space of their own.
ON_CONTROL: dict[type, type[OnControl]] = {
    L2: ControlL2,
    H1: ControlH1,
    Ball: ControlBall,
    Gaussian: ControlGaussian,
}
