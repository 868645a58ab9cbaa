"""R is the indicator of |u| <= 1/alpha (the paper's section 4)."""

from functools import cached_property

import numpy as np
from firedrake import Function
from pyadjoint import ReducedFunctional

from adaptivity.parallel import total

from ..discrete.forward import ForwardMap
from ..discrete.sources.densities import DensitySpace
from ..enclosures.bound import Bound
from ..errors import InputError
from ..fem.cellwise import weighted_product
from ..fem.load import Load
from ..geometry.ranges import absolute_integrals, maximum_bound, positive_integrals
from ..optimisers.newton import NewtonSteps
from ..optimisers.program import Program
from .base import Adjoint, Conjugate, DiscretePenalty


class DiscreteBall(DiscretePenalty):
    may_cost_nothing = True

    @cached_property
    def sources(self) -> DensitySpace:
        return DensitySpace(self.support, self.system, degree=0)

    def norm(self, source: Load, weight: Function) -> float:
        return maximum_bound(self.support, source.densities[0].polynomials, signed=True)

    def value(self, norm: float, alpha: float) -> float:
        return 0.0

    def limits(self, alpha: float) -> tuple[float, float]:
        return 0.0 if self.stated.nonnegative else -1 / alpha, 1 / alpha

    def program(self, functional: ReducedFunctional, steps: NewtonSteps, alpha: float) -> Program:
        lower, upper = self.limits(alpha)
        centre = self.sources.balancing_level or (lower + upper) / 2
        if abs(centre) * alpha >= 1:
            raise InputError(
                f"no source within 1/alpha = {1 / alpha:g} balances the flux, which needs a mean "
                f"of {centre:g}; choose alpha below {1 / abs(centre):g}"
            )
        return Program(functional, steps, lower, upper, centre=centre, size=1 / alpha)

    def natural_alpha(self, forward: ForwardMap) -> float:
        """Where the misfit's tangent at 0 reaches 0, if that leaves room for the balance."""
        alpha = total(self.comm, np.abs(forward.zero_slope)) / forward.zero_cost
        return min(alpha, 0.5 / abs(level)) if (level := self.sources.balancing_level) else alpha

    def conjugate(self, adjoint: Adjoint, alpha: float) -> Conjugate:
        """R*(ŵ) is the L1 norm of ŵ, or of its positive part, over alpha."""
        support, cubic = self.support, adjoint.polynomials
        integrals = positive_integrals if self.stated.nonnegative else absolute_integrals
        norms = support.by_cell(integrals(support, cubic, adjoint.depth)) / alpha
        pairings = weighted_product(support, 1.0, adjoint.source.densities[0].polynomials, cubic)
        gap = Bound.sum(self.comm, np.maximum(norms - pairings, 0))
        error = adjoint.enclosure.l1(support) * (1 / alpha)
        return Conjugate(gap, error, linear=total(self.comm, norms) + error.value)

    def require_feasible(self, source: Load, alpha: float) -> None:
        super().require_feasible(source, alpha)
        if (peak := self.norm(source, self.weight)) * alpha > 1 + 1e-12:
            raise InputError(f"the source reaches {peak:.12g}, beyond 1/alpha = {1 / alpha:.12g}")
