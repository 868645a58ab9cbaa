"""R is the indicator of |u| <= 1/alpha (the paper's section 4)."""

import numpy as np
import ufl
from firedrake import Constant, Function

from adaptivity.mesh.domain import Selection
from adaptivity.parallel import total

from ..discrete.discretisation import Discretisation
from ..discrete.sources.base import Unknowns
from ..enclosures.bound import Bound
from ..errors import InputError
from ..estimators.residual import Residuals
from ..fem.load import Load
from ..geometry.ranges import maximum_bound, positive_integrals
from ..geometry.simplices import Simplices
from ..optimisers import tao
from ..optimisers.goal import Goal
from ..optimisers.program import Program
from .base import Adjoint, Conjugate, Penalty, balanced_level


class Ball(Penalty):
    """Ivanov regularisation, for sources of known strength. They are constant on each cell."""

    name = "ball"
    may_cost_nothing = True

    def __init__(
        self,
        *,
        region: Selection | None = None,
        boundary: Selection | None = None,
        nonnegative: bool = False,
    ) -> None:
        super().__init__(region=region, boundary=boundary, nonnegative=nonnegative)

    def norm(self, source: Load, weight: Function, support: Simplices) -> float:
        return maximum_bound(support, source.densities[0].polynomials, signed=True)

    def value(self, norm: float, alpha: float) -> float:
        return 0.0

    def limits(self, alpha: float) -> tuple[float, float]:
        return 0.0 if self.nonnegative else -1 / alpha, 1 / alpha

    def conjugate(self, adjoint: Adjoint, alpha: float) -> Conjugate:
        """R*(ŵ) is the L1 norm of ŵ, or of its positive part, over alpha."""
        support, polynomials = adjoint.support, adjoint.polynomials
        norms = positive_integrals(support, polynomials, adjoint.depth)
        if not self.nonnegative:
            norms = 2 * norms - support.volumes * polynomials.mean(axis=1)
        used = support.integrals(adjoint.source.densities[0].polynomials, polynomials)
        gap = Bound.sum(support.comm, support.by_cell(np.maximum(norms / alpha - used, 0)))
        error = adjoint.enclosure.l1(support) * (1 / alpha)
        return Conjugate(gap, error, linear=total(support.comm, norms) / alpha + error.value)

    def unknowns(self, discretisation: Discretisation) -> Unknowns:
        return Unknowns.densities(discretisation.support, 0, discretisation.linear)

    def minimise(
        self, discretisation: Discretisation, alpha: float, goal: Goal
    ) -> tuple[Function, int]:
        forward = discretisation.forward
        program = Program(forward, *self.limits(alpha))
        level = balanced_level(forward) if forward.floating else (program.lower + program.upper) / 2
        if abs(level) * alpha >= 1:
            raise InputError(
                f"no source within 1/alpha = {1 / alpha:g} balances the flux, which needs a mean "
                f"of {level:g}; choose alpha below {1 / abs(level):g}"
            )
        return tao.minimise(self.functional(discretisation, alpha), program, level, 1 / alpha, goal)

    def natural_alpha(self, discretisation: Discretisation) -> float:
        """Where the misfit's tangent at 0 reaches 0, if that leaves room for the balance."""
        forward = discretisation.forward
        alpha = total(forward.comm, np.abs(forward.zero_slope)) / forward.zero_cost
        return min(alpha, 0.5 / abs(balanced_level(forward))) if forward.demand else alpha

    def residual_estimate(self, residuals: Residuals, alpha: float) -> tuple[Bound, Bound]:
        """Section 4.2, with the term in rho_u that piecewise constant sources leave."""
        source, adjoint = residuals.source, residuals.adjoint
        best = ufl.max_value(adjoint, 0) if self.nonnegative else abs(adjoint)
        rho_u = residuals.on_support(best - Constant(alpha) * source * adjoint)
        # The Bregman distance and <rho_u, w_h - ŵ> are each at most 2 |w_h - ŵ| in L1.
        dual, state = (rho_u + residuals.adjoint_l1 * 4) * (1 / alpha), residuals.state_l2
        return dual + state * residuals.misfit, (dual + state * state) * 4

    def require_feasible(self, source: Load, alpha: float) -> None:
        super().require_feasible(source, alpha)
        (density,) = source.densities
        peak = maximum_bound(density.simplices, density.polynomials, signed=True)
        if peak * alpha > 1 + 1e-12:
            raise InputError(f"the source reaches {peak:.12g}, beyond 1/alpha = {1 / alpha:.12g}")
