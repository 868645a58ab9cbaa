"""The lower bound: eq. (1) of docs/certificate.md."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from adaptivity.parallel import largest, total

from ..fem.bound import Bound
from ..geometry.internals import owned
from ..geometry.ranges import DEPTH
from ..inversions.base import Solution
from .duals.base import Conjugate, Dual, EnclosedAdjoint
from .enclosures.drifted import Drifted
from .enclosures.enclosure import Enclosure
from .enclosures.pairing import paired
from .exact_state import ExactState, Pairings


class Lower(NamedTuple):
    value: float
    kappa: float
    conjugate: Conjugate


class LowerBound:
    """The bound κ (r, g - C y_0) - κ²|r|²/2 - R*(κ ŵ), where ŵ is the adjoint of the residual r.

    If the model has the error ε, the bound also loses κ² ε² a(ŵ, ŵ) / 2.
    `oscillation` is the least |g - Πg|² if r includes g - Πg, and else None.
    """

    def __init__(
        self,
        solution: Solution,
        dual: Dual,
        state: ExactState,
        adjoint: Enclosure,
        pairings: Pairings,
        oscillation: float | None,
        data_error: float,
    ) -> None:
        discrete, residual, (source, background) = solution.discrete, solution.residual, pairings
        observed, weight, comm = discrete.observed, discrete.enriched_weight, discrete.comm
        self._alpha, self._dual = solution.alpha, dual
        # Up to κ = 2, the least oscillation gives the least bound.
        self._limit, rest = (np.inf, 0.0) if oscillation is None else (2.0, oscillation)
        self._square = observed.norm(residual) ** 2 + rest
        self.slack_error = Bound.zero(discrete.grid.size)  # what is not known of ε² a(ŵ, ŵ)
        if error := discrete.problem.model.error:
            energy = paired(adjoint, adjoint)
            self.slack_error = energy.error * error**2
            self._square += error**2 * energy.value + self.slack_error.value
        self._slope = observed.inner(residual, observed.values) + rest - data_error
        self._slope -= background.value + background.error.value
        self._demand = -total(comm, state.background.vector) if state.background else 0.0
        self._mass = total(comm, state.response.vector)
        self.imbalance = 0.0 if self._alpha is None else discrete.nullspace.imbalance(solution.load)

        known = total(comm, state.response.vector * owned(adjoint.solution))
        self.adjoint = EnclosedAdjoint(
            polynomials=adjoint.on(discrete.support),
            enclosure=Drifted(adjoint),
            weight=discrete.support.trace(weight),
            source=solution.load,
            norm=solution.penalty.norm(solution.load, weight),
            pairing=known,
            pairing_error=replace(source.error, value=source.value + source.error.value - known),
            depth=DEPTH,
            cost=max(solution.cost, discrete.negligible_cost, 1e-290),
            of_ones=cache(state.of_ones),
        )

    def __call__(self, shift: float, depth: int = DEPTH) -> Lower:
        """Return the bound at the best κ. A floating equation lets any `shift` be added to ŵ."""
        given, nothing = self.adjoint, Bound.zero(len(self.slack_error.cells))
        held = given.pairing + given.pairing_error.value + shift * self._mass
        conjugate = Conjugate(nothing, given.pairing_error, linear=held)  # the source is fixed
        if self._alpha is not None:
            cubic, pairing = given.polynomials + shift, given.pairing + shift * self._mass
            shifted = replace(given, polynomials=cubic, pairing=pairing, depth=depth)
            conjugate = self._dual.conjugate(shifted, self._alpha)
        slope = self._slope + shift * self._demand - abs(shift) * self.imbalance - conjugate.linear
        curvature = self._square + conjugate.quadratic
        if slope <= 0 or curvature == 0:  # a negative value guides the search for the shift
            return Lower(-(slope**2) / (curvature or 1.0), 0.0, conjugate)
        kappa = min(slope / curvature, conjugate.limit, self._limit)
        return Lower(
            min(kappa * slope - kappa**2 * curvature / 2, conjugate.ceiling), kappa, conjugate
        )


def best_shift(
    solution: Solution, dual: Dual, adjoint: np.ndarray, cost: Callable[[float], float]
) -> float:
    """Return the constant whose addition to the adjoint costs least: 0 unless the
    equation floats.
    """
    discrete, alpha = solution.discrete, solution.alpha
    if alpha is None or not discrete.nullspace.dimension:
        return 0.0
    if (own := dual.shift(discrete.support.restrict(adjoint), solution.load, alpha)) is not None:
        return own
    mass = total(discrete.comm, solution.load.variation(discrete.grid))
    multiplier = mass and 2 * solution.penalty.value(solution.source_norm, alpha) / mass
    return discrete.nullspace.best_shift(cost, largest(discrete.comm, np.abs(adjoint)) + multiplier)
