"""R(u) = alpha/2 (|u|² + length² |∇u|²)."""

from copy import copy
from functools import partial
from typing import Self

import numpy as np
import ufl
from firedrake import Constant, Function

from adaptivity.parallel import total

from ..discrete.discretisation import Discretisation
from ..fem.linears import Linears
from ..fem.load import Load
from ..forward.base import LeastSquares
from ..geometry import bernstein
from ..optimisers import tao
from ..optimisers.goal import Goal, Minimum
from ..optimisers.normal_solvers import NormalSolvers
from ..optimisers.program import CoupledProgram
from ..statement.penalties import H1
from ..unknowns.base import UnknownSpace
from ..unknowns.continuous import ContinuousSpace
from ..unknowns.limits import Limits
from .base import DiscretePenalty, discretise_penalty


@discretise_penalty.register(H1)
class DiscreteH1(DiscretePenalty):
    def __init__(
        self, stated: H1, discrete: Discretisation, bounds: Limits | None, degree: int
    ) -> None:
        super().__init__(stated, discrete, bounds, degree)
        self.lengths = discrete.lengths_of(stated)  # by simplex and axis

    def make_space(self, discrete: Discretisation, degree: int) -> UnknownSpace:
        return ContinuousSpace(self.support)

    def norm(self, source: Load, weight: Function) -> float:
        squares = self.squares(source.cubics, self.slopes(source))
        return total(self.comm, squares) ** 0.5

    def scaled(self, factors: np.ndarray) -> Self:
        """Return this penalty with its lengths times a factor on each simplex."""
        other = copy(self)
        other.lengths = self.lengths * factors[:, None]
        return other

    def slopes(self, source: Load) -> np.ndarray:
        """Return a source's gradient times the lengths, by simplex, axis and coefficient."""
        return self.lengths[:, :, None] * self.space.gradients(source)

    def stiffness(self, elements: Linears) -> np.ndarray:
        """Return each simplex's matrix of the term with the gradient."""
        slopes = self.lengths[:, None] * elements.slopes
        return self.support.volumes[:, None, None] * slopes @ slopes.mT

    @property
    def local(self) -> np.ndarray:
        """Each simplex's matrix of the squared norm."""
        mass = self.support.volumes[:, None, None] * bernstein.mass(self.support.dim, 1)
        return mass + self.stiffness(self.space.elements)

    def squares(self, cubics: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return each simplex's integral of a cubic's square plus a cubic vector field's."""
        both = np.concatenate([cubics[:, None], vectors], axis=1)
        means = bernstein.mean_product(both, both, self.support.dim).sum(axis=1)
        return self.support.volumes * means

    def value(self, norm: float, alpha: float) -> float:
        return alpha * norm**2 / 2

    def form(self, source: Function, alpha: float) -> ufl.Form:
        gradient = ufl.grad(source)
        if self.support.are_facets:
            normal = ufl.FacetNormal(self.support.grid.mesh)
            gradient = gradient - ufl.dot(gradient, normal) * normal
        by_cell = np.zeros((self.support.grid.size, self.lengths.shape[1]))
        by_cell[self.support.cells] = self.lengths
        lengths = ufl.as_vector([self.support.grid.cell_function(x) for x in by_cell.T])
        slope = ufl.elem_mult(lengths, gradient)
        squares = source**2 + ufl.dot(slope, slope)
        return self.support.form(Constant(alpha / 2) * squares)

    def minimise(self, solvers: NormalSolvers, alpha: float, goal: Goal) -> Minimum:
        model, elements, dim = solvers.model, self.space.elements, self.support.dim
        size = np.sqrt(model.zero_cost / (alpha * self.support.volume)) or 1.0
        program = CoupledProgram(
            self.functional(model, alpha),
            solvers,
            *self.program_bounds(model, alpha, size),
            penalty_hessian=alpha / (dim + 2) * elements.masses[:, None, None],
            hessian=partial(elements.matrix, alpha * self.local),
        )
        return tao.minimise(program, goal)

    def natural_alpha(self, model: LeastSquares) -> float:
        """Return the Rayleigh quotient of J J* at the data, without the gradient's term."""
        return total(self.comm, model.zero_gradient**2 / self.space.masses) / (2 * model.zero_cost)
