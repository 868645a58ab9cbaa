"""R(u) = alpha/2 |weight u|² (the paper's section 3)."""

import numpy as np
import ufl
from firedrake import Constant, Function, TestFunction, TrialFunction, assemble
from pyadjoint import ReducedFunctional

from adaptivity.parallel import total

from ..discrete.discretisation import Discretisation
from ..discrete.sources.base import Unknowns
from ..enclosures.bound import Bound
from ..estimators.residual import Residuals
from ..fem.load import Load
from ..geometry import bernstein
from ..geometry.simplices import Simplices
from ..optimisers import tao
from ..optimisers.goal import Goal
from ..optimisers.program import Program
from ..optimisers.reduced import reduced_functional
from .base import Adjoint, Conjugate, Penalty, balanced_level


class L2(Penalty):
    """Tikhonov regularisation, for smooth sources. They are linear on each cell."""

    name = "l2"

    def norm(self, source: Load, weight: Function, support: Simplices) -> float:
        values = _values(source.densities[0].polynomials) * _values(support.trace(weight))
        return float(np.sqrt(total(support.comm, _integrals(values**2, support))))

    def value(self, norm: float, alpha: float) -> float:
        return alpha * norm**2 / 2

    def conjugate(self, adjoint: Adjoint, alpha: float) -> Conjugate:
        """|ŵ|² = |ŵ - αu|² + 2α<u, ŵ> - |αu|², whose first term is small and second well known.

        For nonnegative sources, any nonnegative function may be added to ŵ first.
        """
        support, polynomials = adjoint.support, adjoint.polynomials
        if self.nonnegative:
            polynomials = np.maximum(polynomials, 0)
        weight = np.maximum(
            _values(adjoint.weight), adjoint.weight.max(axis=1, keepdims=True) / 1e4
        )
        dual = _values(polynomials) / weight
        primal = alpha * _values(adjoint.source.densities[0].polynomials) * weight
        residual = Bound.norm(
            support.comm, support.by_cell(_integrals((dual - primal) ** 2, support))
        )
        error = adjoint.enclosure.l2(support, 1 / weight.min(axis=1))
        rest = total(support.comm, _integrals(primal * (2 * dual - primal), support))
        square = (residual.value + error.value) ** 2 + rest + 2 * alpha * adjoint.pairing.value
        return Conjugate(
            gap=residual * residual * (0.5 / alpha),
            error=error * (error + residual * 2) * (0.5 / alpha) + adjoint.pairing,
            quadratic=max(square, 0.0) / alpha,
        )

    def unknowns(self, discretisation: Discretisation) -> Unknowns:
        return Unknowns.densities(discretisation.support, 1, discretisation.linear)

    def functional(self, discretisation: Discretisation, alpha: float) -> ReducedFunctional:
        factor = Constant(alpha / 2)
        return reduced_functional(
            discretisation.forward, lambda u: _weighted(discretisation, factor * u * u)
        )

    def minimise(
        self, discretisation: Discretisation, alpha: float, goal: Goal
    ) -> tuple[Function, int]:
        forward, blocks = discretisation.forward, alpha * _gram_blocks(discretisation)
        program = Program(forward, *self.limits(alpha), curvature=blocks)
        # The size of a source whose penalty alone is the zero source's cost.
        size = np.sqrt(forward.zero_cost / total(forward.comm, blocks)) or 1.0
        level = balanced_level(forward) if forward.floating else self.nonnegative * size
        return tao.minimise(self.functional(discretisation, alpha), program, level, size, goal)

    def natural_alpha(self, discretisation: Discretisation) -> float:
        """The Rayleigh quotient of K K* at the data."""
        forward, blocks = discretisation.forward, _gram_blocks(discretisation)
        squares = forward.zero_slope**2 / blocks.sum(axis=2).ravel()
        return total(forward.comm, squares) / (2 * forward.zero_cost)

    def residual_estimate(self, residuals: Residuals, alpha: float) -> tuple[Bound, Bound]:
        """Section 3.2."""
        source, adjoint, weight = residuals.source, residuals.adjoint, residuals.weight
        pull = ufl.max_value(adjoint, 0) if self.nonnegative else adjoint
        rho_u = residuals.on_support(
            (Constant(alpha) * weight * source - pull / weight) ** 2
        ).root()
        dual, state = residuals.adjoint_l2 * residuals.inverse_weight + rho_u, residuals.state_l2
        cost = dual * dual * (0.5 / alpha) + state * residuals.misfit
        return cost, dual * dual * (2 / alpha) + state * state * 4

    def lagrangian(self, source: np.ndarray, adjoint: np.ndarray) -> np.ndarray:
        return -source * adjoint / 2

    def source_error(self, gap: float, alpha: float) -> float:
        return float(np.sqrt(2 * gap / alpha))


def _weighted(discretisation: Discretisation, integrand: ufl.core.expr.Expr) -> ufl.Form:
    weight = discretisation.weight.on(discretisation.linear)
    return discretisation.support.form(weight**2 * integrand)


def _gram_blocks(discretisation: Discretisation) -> np.ndarray:
    """The weighted mass matrix of each cell in the support."""
    unknowns, size = discretisation.forward.unknowns, discretisation.grid.dim + 1
    form = _weighted(discretisation, TrialFunction(unknowns.space) * TestFunction(unknowns.space))
    starts, _, values = assemble(form).petscmat.getValuesCSR()
    blocks = values[starts[unknowns.live, None] + np.arange(size)].reshape(-1, size, size)
    # On a boundary, the corner off the facet has no effect: hold it at 0 like its neighbours.
    idle = unknowns.masses.reshape(-1, size) == 0
    return blocks + idle[:, :, None] * np.eye(size) * blocks.max(axis=(1, 2), keepdims=True)


def _values(polynomials: np.ndarray) -> np.ndarray:
    dim = next(d for d in range(4) if len(bernstein.indices(d)) == polynomials.shape[1])
    return polynomials @ bernstein.basis(bernstein.quadrature(dim, 2 * bernstein.DEGREE)[0])


def _integrals(values: np.ndarray, support: Simplices) -> np.ndarray:
    return support.volumes * (values @ bernstein.quadrature(support.dim, 2 * bernstein.DEGREE)[1])
