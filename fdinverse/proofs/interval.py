"""The duality gap of the paper's section 2, and the terms that make up its width."""

from dataclasses import replace

import numpy as np

from adaptivity.parallel import total

from ..fem.bound import Bound
from ..inversions.base import Solution
from ..results.certificate import Assessment, Certificate
from . import margins, slivers
from .causes import Causes
from .duals.base import Dual
from .enclosures.enclosure import Enclosure
from .exact_state import ExactState
from .lower_bound import LowerBound, best_shift
from .model_error import ModelError

WEIGHT = "the weight is replaced by its interpolant"


class Interval:
    """The interval for one dual variable r: the residual's cubic projection, or the
    `whole` of it.
    """

    def __init__(
        self, solution: Solution, dual: Dual, state: ExactState, adjoint: Enclosure, whole: bool
    ) -> None:
        self.solution, self.discrete, self.state = solution, solution.discrete, state
        self.observed, self.comm, self.adjoint = self.discrete.observed, adjoint.comm, adjoint
        self.errors, self.pairings = margins.DataErrors.of(solution), state.pairings(adjoint)
        self.causes = Causes(self.observed, state.parts, adjoint)
        # osc = |g - Πg| lies between the root of `least` and `most`.
        errors, computed = self.errors, Bound.sum(self.comm, self.observed.unresolved)
        least = max(computed.value - errors.remainder.value - errors.projection.value**2, 0.0)
        most, self.zero = (computed + errors.remainder).root(), Bound.zero(adjoint.grid.size)
        self.included, self.left_out = (most, self.zero) if whole else (self.zero, most)
        self.outside = slivers.data_off_domain(
            self.discrete, adjoint.load, state.background, adjoint.rims
        )
        oscillation = least if self.included.value else None
        product = errors.product.value + self.outside.value
        self.dual = dual
        self.lower = LowerBound(solution, dual, state, adjoint, self.pairings, oscillation, product)

    def assessment(self, assumptions: set[str]) -> Assessment:
        solution, observed, errors = self.solution, self.observed, self.errors
        (source, background), alpha, dual = self.pairings, solution.alpha, self.dual
        shift = best_shift(
            solution, dual, self.adjoint.polynomials, lambda x: -self.lower(x, 0).value
        )
        lower, kappa, conjugate = self.lower(shift)

        # The upper bound, eq. (2) of docs/certificate.md.
        error, known = self.state.errors(enough=(source.error + background.error).value)
        distance = error + self.causes.state_error.scaled_to(known)  # |C(ŷ - y_h)|
        change = source.value + background.value
        change -= observed.inner(solution.residual, observed.apply(solution.equation_state))
        pairing = source.error + background.error
        state = self.left_out * error + distance * distance * 0.5
        quadrature = errors.product + errors.remainder * 0.5 + errors.projection * distance
        upper = solution.misfit**2 / 2 + solution.departure - change
        upper += 0.0 if alpha is None else solution.penalty.value(self.lower.adjoint.norm, alpha)
        lacking = slivers.data_off_mesh(self.discrete, self.adjoint.rims, self.state.parts)
        upper = max(upper + (pairing + state + quadrature + lacking).value, 0.0)
        balancing = self._balancing(upper, shift)
        upper += balancing.value

        prover, adjoint = self.adjoint.prover, self.adjoint.polynomials + shift
        model, proved = ModelError(solution, self.state.polynomials, adjoint, prover), bool(prover)
        moved = margins.dirichlet_error(self.adjoint.system) * (proved * observed.peak_gain)
        lifting = moved * (np.sqrt(2 * upper) + moved.value / 2)
        rounding = margins.rounding(solution, upper)
        margin = model.margin.value + lifting.value + rounding
        lower = max(max(lower, 0.0) + model.shift - margin, 0.0)
        upper = upper + model.shift + margin

        if self.included.value:
            quadrature += errors.remainder * 0.5 + errors.projection * errors.projection * 0.5
        terms = {
            "dual": self.causes.traced(conjugate.gap, upper - lower),
            "flux": conjugate.error + pairing + background.error,
            "state": state,
            "data": self.left_out * self.left_out * 0.5,
            "quadrature": quadrature + errors.product + balancing,
            "model": model.margin * 2 + lacking + self.outside,
            "dirichlet": lifting * 2,
            "equation": self.lower.slack_error * 0.5,
        }
        width = sum(terms.values(), self.zero)
        # The discrete cost may lie outside the interval, and must come close to it too.
        outside = max(upper, solution.cost) - min(lower, solution.cost) - width.value - 2 * rounding
        indicators = (width + self.causes.cost_error.scaled_to(max(outside, 0.0))).cells
        values = {name: term.value for name, term in terms.items()} | {"leak": 2 * model.leak}
        values["quadrature"] += self._load_quadrature(distance)
        values["rounding"] = 2 * (rounding + source.rounding + background.rounding)

        assumptions = assumptions | width.assumptions | observed.assumptions
        assumptions |= margins.sampled(self.discrete)
        assumptions |= set() if alpha is None else dual.assumptions(solution.load, alpha)
        if not dual.has_exact_weight and alpha is not None:
            assumptions.add(WEIGHT)
        gap = abs(upper - lower)
        certificate = Certificate(
            lower=float(lower),
            upper=float(upper),
            state_error=self._state_error(kappa, distance.value, gap) + moved.value,
            source_error=None if alpha is None else dual.source_error(gap, alpha),
            assumptions=tuple(sorted(assumptions)),
        )
        return Assessment(certificate, indicators, values, solution.cost).checked()

    def _state_error(self, kappa: float, a: float, width: float) -> float:
        """Bound the state's error by eq. (4), with a = |C(ŷ - y_h)| and b = |g - C y_h - κr|."""
        size = np.hypot(self.observed.norm(self.solution.residual), self.included.value)
        b = np.hypot((1 - kappa) * size, self.left_out.value) + self.errors.projection.value
        return float(min((a + b) / 2 + np.sqrt(width), min(a, b) + np.sqrt(2 * width)))

    def _balancing(self, upper: float, shift: float) -> Bound:
        """Return what it costs to give the source exactly the total that the flux demands."""
        imbalance, prover = self.lower.imbalance, self.adjoint.prover
        estimate = replace(self.zero, value=2 * abs(shift) * imbalance)
        if not imbalance or prover is None:
            return estimate
        cost = margins.balancing_cost(self.solution, imbalance, upper, self.state.response)
        return cost or estimate.assuming(margins.UNBALANCED)

    def _load_quadrature(self, distance: Bound) -> float:
        """Estimate what the quadrature of forcing and boundary values adds to the other terms."""
        known, prover = 2 * self.pairings.background.quadrature, self.adjoint.prover
        if prover is None or self.state.background is None:
            return known
        error = prover.projection_error(self.state.background.load).value
        if self.adjoint.is_singular:
            gain = prover.domain.friedrichs / np.sqrt(self.discrete.grid.volume)
            return known + error * gain * total(self.comm, np.abs(self.adjoint.vector))
        seen = prover.domain.on(self.observed.simplices) * (self.left_out + distance).value
        return known + error * (2 * self.adjoint.energy.value + seen)
