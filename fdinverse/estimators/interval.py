"""The duality gap of the paper's section 2, with the exact state and adjoint enclosed."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.optimize
from firedrake import Function

from adaptivity.parallel import largest, total

from ..discrete.discretisation import Solution
from ..discrete.observations import ObservedSensors
from ..enclosures.bound import Bound
from ..enclosures.enclosure import Enclosure, Pairing
from ..enclosures.proofs import Prover
from ..geometry.ranges import DEPTH
from ..penalties.base import Adjoint, Conjugate
from . import margins
from .assessment import Assessment
from .causes import Causes
from .certificate import Certificate, consistent
from .model_error import Crimes

WEIGHT = "the weight is replaced by its interpolant"


class Interval:
    """The dual variable is the residual's cubic projection, or the `whole` residual."""

    def __init__(
        self,
        solution: Solution,
        response: Function,
        adjoint: Function,
        prover: Prover | None,
        whole: bool,
    ) -> None:
        self.solution, self.discretisation = solution, solution.discretisation
        self.observed, self.comm = self.discretisation.observed, self.discretisation.comm
        self.system = system = self.discretisation.enriched
        self.nothing = Bound(0.0, np.zeros(system.grid.size))
        self.response = Enclosure(system, self.solution.load, response, prover)
        self.adjoint = Enclosure(
            system, self.observed.load(self.solution.residual, whole), adjoint, prover
        )
        self.prover, self.errors = prover, margins.DataErrors.of(self.solution)
        self.imbalance = margins.imbalance(self.solution)
        # osc² lies between `least` and `most`.
        unresolved, doubt = Bound.sum(self.comm, self.observed.unresolved), self.errors.doubt
        least = max(unresolved.value - doubt.value - self.errors.drift.value**2, 0.0)
        most = (unresolved + doubt).root()
        self.included, self.left_out = (most, self.nothing) if whole else (self.nothing, most)
        self.least_included = least if whole else 0.0
        self.states = [self.response]
        if not system.equation.is_homogeneous:
            self.states.append(Enclosure(system, system.equation.load, system.background, prover))
        self.causes = Causes(system, self.observed, self.states, self.adjoint)
        # (r, C ŷ) for the source's part of the state and for the background
        self.pairings = [state.paired(self.adjoint) for state in self.states]
        self.pairings += [Pairing(0.0, self.nothing)] * (2 - len(self.states))

    def assessment(self, assumptions: set[str]) -> Assessment:
        solution, observed, residual = self.solution, self.observed, self.solution.residual
        level = self._adjoint_level()
        lower, kappa, conjugate = self._lower(level, DEPTH)

        error, distance = self._state_errors()
        (response, background), errors = self.pairings, self.errors
        change = response.value + background.value
        change -= observed.inner(residual, observed.of(solution.state))
        pairing = response.error + background.error
        state = self.left_out * error + distance * distance * 0.5
        quadrature = errors.product + errors.doubt * 0.5 + errors.drift * distance
        upper = solution.misfit**2 / 2 - change + self._penalty
        upper = max(upper + (pairing + state + quadrature).value, 0.0)
        balancing = self._balancing(upper, level)
        upper += balancing.value

        whole_state = np.sum([part.polynomials for part in self.states], axis=0) + self._state_level
        crimes = Crimes(solution, whole_state, self.adjoint.polynomials + level)
        rounding = margins.rounding(solution, upper)
        margin = crimes.margin.value + rounding
        lower, upper = max(lower + crimes.shift - margin, 0.0), upper + crimes.shift + margin

        if self.included.value:
            quadrature += errors.doubt * 0.5 + errors.drift * errors.drift * 0.5
        terms = {
            "dual": self.causes.traced(conjugate.gap, upper - lower),
            "flux": conjugate.error + pairing + background.error,
            "state": state,
            "data": self.left_out * self.left_out * 0.5,
            "quadrature": quadrature + errors.product + balancing,
            "model": crimes.margin * 2,
        }
        width = sum(terms.values(), self.nothing)
        spread = max(upper, solution.cost) - min(lower, solution.cost)
        terms["cost"] = self.causes.coupling.scaled_to(
            max(spread - width.value - 2 * rounding, 0.0)
        )

        assumptions = assumptions | width.assumptions | observed.assumptions
        assumptions |= margins.sampled(self.discretisation)
        if not self.discretisation.weight.is_constant and solution.alpha is not None:
            assumptions.add(WEIGHT)
        gap = abs(upper - lower)
        dual = (1 - kappa) * np.hypot(observed.norm(residual), self.included.value)
        scaling = float(np.hypot(dual, self.left_out.value)) + errors.drift.value
        penalty, alpha = self.discretisation.penalty, solution.alpha
        certificate = Certificate(
            lower=float(lower),
            upper=float(upper),
            state_error=state_error(scaling, distance.value, gap),
            source_error=None if alpha is None else penalty.source_error(gap, alpha),
            assumptions=tuple(sorted(assumptions)),
        )
        values = {name: term.value for name, term in terms.items()} | {"kappa": kappa}
        values["quadrature"] += self._load_quadrature(distance)
        values["rounding"] = 2 * (rounding + response.rounding + background.rounding)
        values["leak"] = 2 * crimes.leak
        indicators = (width + terms["cost"]).cells
        return Assessment(consistent(certificate), indicators, values, solution.cost)

    def _balancing(self, upper: float, level: float) -> Bound:
        """What it costs to give the source exactly the total that the flux demands."""
        solution, prover = self.solution, self.prover
        if not self.imbalance:
            return self.nothing
        estimate = replace(self.nothing, value=2 * abs(level) * self.imbalance)
        if prover is None or self.response.is_singular or self.adjoint.is_singular:
            return estimate  # other steps are estimated already
        cost = margins.balancing_cost(solution, self.imbalance, upper, prover.domain)
        return (
            estimate.assuming(margins.UNBALANCED) if cost is None else replace(estimate, value=cost)
        )

    def _load_quadrature(self, distance: Bound) -> float:
        """About what the quadrature of forcing and boundary values adds to the other terms."""
        known, prover = 2 * self.pairings[1].quadrature, self.prover
        if prover is None or len(self.states) == 1:
            return known
        drift = prover.drift(self.states[1].load).value
        if self.adjoint.is_singular:
            gain = prover.domain.friedrichs / np.sqrt(self.system.grid.volume)
            return known + drift * gain * total(self.comm, np.abs(self.adjoint.vector))
        seen = prover.domain.on(self.observed.simplices) * (self.left_out + distance).value
        return known + drift * (2 * self.adjoint.energy.value + seen)

    def _lower(self, level: float, depth: int) -> tuple[float, float, Conjugate]:
        """κ (r, g - C y_0) - κ²|r|²/2 - R*(κ ŵ) at the best κ, with `level` added to ŵ."""
        solution, discretisation = self.solution, self.discretisation
        response, background = self.pairings
        conjugate = Conjugate(self.nothing, self.nothing)
        if solution.alpha is not None:
            support = discretisation.support
            known = total(self.comm, self.response.vector * self.adjoint.solution.dat.data_ro)
            adjoint = Adjoint(
                support,
                support.restrict(self.adjoint.polynomials) + level,
                self.adjoint,
                self._weight,
                solution.load,
                self._norm,
                replace(response.error, value=response.value + response.error.value - known),
                depth,
            )
            conjugate = discretisation.penalty.conjugate(adjoint, solution.alpha)
        slope, curvature = self._data_terms
        slope += level * self._demand - abs(level) * self.imbalance - self.errors.product.value
        slope -= background.value + background.error.value + conjugate.linear
        curvature += conjugate.quadratic
        if slope <= 0 or curvature == 0:  # a negative value lets the search for the level go on
            return (0.0 if depth else -(slope**2) / (curvature or 1.0)), 0.0, conjugate
        # Up to 2, the least osc² gives the least bound.
        kappa = min(slope / curvature, conjugate.limit, 2.0 if self.included.value else np.inf)
        return kappa * slope - kappa**2 * curvature / 2, kappa, conjugate

    def _adjoint_level(self) -> float:
        """The best constant to add to the adjoint of a floating equation; any is valid."""
        if not self.system.floating or self.solution.alpha is None:
            return 0.0
        mass = total(self.comm, self.solution.load.variation(self.system.grid))
        reach = largest(self.comm, np.abs(self.adjoint.polynomials)) + (
            mass and 2 * self._penalty / mass
        )
        if reach == 0:
            return 0.0
        best = scipy.optimize.minimize_scalar(
            lambda x: -self._lower(x * reach, 0)[0], bounds=(-2, 2), options={"xatol": 1e-8}
        )
        return float(best.x * reach)

    def _state_errors(self) -> tuple[Bound, Bound]:
        """|C(ŷ - a piecewise cubic)| and |C(ŷ - y_h)|."""
        background = sum(map(self._observed_error, self.states[1:]), self.nothing)
        nearby = [(self._observed_error(self.response), self.response.solution)]
        if not isinstance(self.observed, ObservedSensors):
            nearby += self.response.stand_ins(self.solution.response)
        options = [
            (
                error + background,
                self.causes.local_error.scaled_to(self.observed.norm(self._difference(function))),
            )
            for error, function in nearby
        ]
        error, known = min(options, key=lambda pair: pair[0].value + pair[1].value)
        return error, error + known

    def _observed_error(self, state: Enclosure) -> Bound:
        observed = self.observed
        if isinstance(observed, ObservedSensors):
            return state.at_sensors(observed)
        return state.l2(observed.simplices)

    def _difference(self, response: Function) -> np.ndarray:
        """C(response + enriched background - y_h), a floating level fitted."""
        observed = self.observed
        vector = (
            observed.of(response)
            + observed.of(self.system.background)
            - observed.of(self.solution.state)
        )
        return observed.centred(vector) if self.system.floating else vector

    @cached_property
    def _state_level(self) -> float:
        if not self.system.floating:
            return 0.0
        return self.observed.level(
            self.observed.values - sum(self.observed.of(s.solution) for s in self.states)
        )

    @cached_property
    def _data_terms(self) -> tuple[float, float]:
        """(r, g) and |r|²."""
        residual, observed, rest = self.solution.residual, self.observed, self.least_included
        return observed.inner(residual, observed.values) + rest, observed.norm(residual) ** 2 + rest

    @cached_property
    def _demand(self) -> float:
        return -total(self.comm, self.states[1].vector) if len(self.states) > 1 else 0.0

    @cached_property
    def _weight(self) -> np.ndarray:
        return self.discretisation.support.trace(self.discretisation.enriched_weight)

    @cached_property
    def _norm(self) -> float:
        discretisation = self.discretisation
        return discretisation.penalty.norm(
            self.solution.load, discretisation.enriched_weight, discretisation.support
        )

    @property
    def _penalty(self) -> float:
        """R(u) with the enriched weight."""
        alpha = self.solution.alpha
        return 0.0 if alpha is None else self.discretisation.penalty.value(self._norm, alpha)


def state_error(dual_distance: float, primal_distance: float, gap: float) -> float:
    """|r - exact residual| is at most either distance plus s or t, where s² + t² <= 2 gap."""
    mean = (dual_distance + primal_distance) / 2 + np.sqrt(gap)
    return float(min(mean, min(dual_distance, primal_distance) + np.sqrt(2 * gap)))
