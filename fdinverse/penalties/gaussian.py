"""R(u) = alpha/2 u·C⁻¹ u, where C is a Matérn correlation between the unknown's nodes.

With alpha = (a reading's deviation / the prior's)², the minimiser is the most probable unknown.
Each rank holds the whole of C's root.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Function
from pyadjoint import ReducedFunctional
from scipy.sparse import csr_array

from adaptivity.parallel import joined, offset, total

from ..discrete.discretisation import Discretisation
from ..fem import matrices
from ..fem.any_space import component_numbers, node_positions
from ..fem.matern import Matern, ancestry_of
from ..forward.base import LeastSquares
from ..optimisers import tao
from ..optimisers.goal import Goal, Minimum
from ..optimisers.normal_solvers import NormalSolvers
from ..optimisers.program import CoupledProgram, NewtonStep
from ..optimisers.reduced import Differentiable, cost_functional
from ..statement.gaussian import Gaussian
from ..unknowns.base import UnknownSpace
from ..unknowns.continuous import ContinuousSpace
from .base import DiscretePenalty, discretise_penalty

_FIRST_LENGTH = 0.3  # of the extent, until the evidence has chosen one


@discretise_penalty.register(Gaussian)
class DiscreteGaussian(DiscretePenalty):
    is_of_function = False

    def make_space(self, discrete: Discretisation, degree: int) -> UnknownSpace:
        return ContinuousSpace(self.support)

    @cached_property
    def extent(self) -> float:
        """The diameter of the place where the unknown lies, or of its surveyed part."""
        own = float(np.linalg.norm(np.ptp(self.support.bounds, axis=0)))
        return min(own, self.support.grid.domain.diameter)

    @cached_property
    def lengths(self) -> np.ndarray:
        """The length along each axis."""
        return self.stated.lengths(self.support.grid.dim, _FIRST_LENGTH * self.extent)

    @cached_property
    def positions(self) -> np.ndarray:
        """The position of each unknown's node, gathered from all ranks."""
        return joined(
            self.comm, node_positions(self.space.space, self.support.grid)[self.space.live]
        )

    @cached_property
    def components(self) -> np.ndarray:
        return joined(self.comm, component_numbers(self.space.space)[self.space.live])

    @cached_property
    def field(self) -> Matern:
        """The prior with the variance 1. Its positions are stretched to one length for all axes."""
        stretched = (self.positions - self.positions.min(axis=0)) * (self.lengths[0] / self.lengths)
        return ancestry_of(stretched, self.support.dim, self.components).field(self.lengths[0])

    def own(self, whole: np.ndarray) -> np.ndarray:
        """Return this rank's rows, given those of all unknowns."""
        return whole[self._rows]

    def correlated(self, loads: np.ndarray) -> np.ndarray:
        """Return C times a load, or times columns of them."""
        return self.own(self.field.covariance(joined(self.comm, loads)))

    def whitened(self, values: np.ndarray) -> np.ndarray:
        """Return the white noise that gives these unknowns; all of it, on every rank."""
        return self.field.whitening @ joined(self.comm, values)

    def precision(self, values: np.ndarray) -> np.ndarray:
        """Return C⁻¹ times these unknowns."""
        return self.own(self.field.whitening.T @ self.whitened(values))

    def norm(self, source: Any, weight: Function) -> float:
        return self.norm_of(self.values_of(source))

    def values_of(self, source: Any) -> np.ndarray:
        return self.space.at_vertices(source)

    def norm_of(self, values: np.ndarray) -> float:
        return float(np.linalg.norm(self.whitened(values)))

    def value(self, norm: float, alpha: float) -> float:
        return alpha * norm**2 / 2

    def functional(self, misfit: Differentiable, alpha: float) -> ReducedFunctional:
        return cost_functional(_WithPrior(misfit, self, alpha), lambda _: None)

    def minimise(self, solvers: NormalSolvers, alpha: float, goal: Goal) -> Minimum:
        def hessian(barrier: np.ndarray) -> matrices.Matrix:
            matrix = matrices.from_rows(alpha * self._precision_rows, len(barrier), self.comm)
            matrices.add_to_diagonal(matrix, barrier)
            return matrix

        model = solvers.model
        size = np.sqrt(model.zero_cost / alpha / self._stiffness) or 1.0
        program = _Program(
            self.functional(model, alpha),
            solvers,
            *self.program_bounds(model, alpha, size),
            penalty_hessian=alpha / self._row_sums[:, None, None],
            hessian=hessian,
            penalty=self,
            alpha=alpha,
        )
        return tao.minimise(program, goal)

    def natural_alpha(self, model: LeastSquares) -> float:
        """Return the Rayleigh quotient of J C J* at the data."""
        gradient = model.zero_gradient
        return total(self.comm, gradient * self.correlated(gradient)) / (2 * model.zero_cost)

    @cached_property
    def _rows(self) -> slice:
        first = offset(self.comm, len(self.space.live))
        return slice(first, first + len(self.space.live))

    @cached_property
    def _precision_rows(self) -> csr_array:
        """This rank's rows of C⁻¹."""
        return csr_array(self.field.whitening[:, self._rows].T @ self.field.whitening)

    @cached_property
    def _row_sums(self) -> np.ndarray:
        """The diagonal of a matrix that exceeds C, since no entry of that is negative."""
        return np.maximum(self.correlated(np.ones(len(self.space.live))), 1.0)

    @cached_property
    def _stiffness(self) -> float:
        """The squared norm of the unknown 1."""
        return self.norm_of(np.ones(len(self.space.live))) ** 2


@dataclass(eq=False)
class _WithPrior:
    """A misfit plus R, which no form can express."""

    misfit: Differentiable
    penalty: DiscreteGaussian
    alpha: float

    def __post_init__(self) -> None:
        self.space = self.misfit.space

    def value(self, source: np.ndarray) -> float:
        own = self.penalty.value(self.penalty.norm_of(source), self.alpha)
        return self.misfit.value(source) + own

    def gradient(self, source: np.ndarray) -> np.ndarray:
        return self.misfit.gradient(source) + self.alpha * self.penalty.precision(source)

    def hessian(self, source: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return self.misfit.hessian(source, direction) + self.alpha * self.penalty.precision(
            direction
        )


@dataclass(eq=False, kw_only=True)
class _Program(CoupledProgram):
    """A program that knows the inverse of its penalty's Hessian, which serves without bounds."""

    penalty: DiscreteGaussian
    alpha: float

    def inverse(self, loads: np.ndarray) -> np.ndarray:
        return self.penalty.correlated(loads) / self.alpha

    def gap(self, x: np.ndarray, cost: float, gradient: np.ndarray) -> float:
        if self.bounds:
            return super().gap(x, cost, gradient)
        return total(self.comm, gradient * self.inverse(gradient)) / 2

    def newton(self, barrier: np.ndarray, gap: float = 0.0) -> NewtonStep:
        inverse = None if self.bounds else self.inverse
        solve = self.solvers.coupled.factorised(self.hessian(barrier), inverse)
        return lambda _, load: solve(load)
