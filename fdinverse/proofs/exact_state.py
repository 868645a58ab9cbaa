"""What is known of ŷ, the exact state of a solution's source."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from firedrake import Function

from adaptivity.parallel import total

from ..fem.bound import Bound
from ..fem.load import Load
from ..inversions.base import Solution
from .enclosures.enclosure import Enclosure
from .enclosures.pairing import Pairing, paired
from .enclosures.proofs import Prover
from .enclosures.readings import SKETCHED, by_readings
from .slivers import data_off_domain


class Pairings(NamedTuple):
    """The products (r, C ŷ) for the two parts of ŷ. The first is also <u, ŵ>."""

    source: Pairing
    background: Pairing


class ExactState:
    """The state ŷ, as the source's `response` plus the `background` y_0, which may be None."""

    sketches = False  # whether the sensors' own proofs are only estimated

    def __init__(self, solution: Solution, response: Function, prover: Prover | None) -> None:
        self._solution, self._discrete = solution, solution.discrete
        system, equation = solution.discrete.enriched, solution.discrete.equation
        self.response, self.background = Enclosure(system, solution.load, response, prover), None
        self.parts = [self.response]
        if not equation.is_homogeneous:
            self.background = Enclosure.of_background(system, prover)
            self.parts.append(self.background)

    def adjoint(self, load: Load, solution: Function) -> Enclosure:
        return Enclosure(self.response.system, load, solution, self.response.prover, adjoint=True)

    def pairings(self, adjoint: Enclosure) -> Pairings:
        return Pairings(paired(self.response, adjoint), self._background_pairing(adjoint))

    def _background_pairing(self, adjoint: Enclosure) -> Pairing:
        if self.background is None:
            return Pairing(0.0, Bound.zero(adjoint.grid.size))
        return paired(self.background, adjoint)

    def of_ones(self, cost: float) -> tuple[Enclosure, Bound]:
        """Return the adjoint of the data C 1, and a bound on |(K u, C 1)| for any u within
        this cost.
        """
        observed, response = self._discrete.observed, self.response
        adjoint = Enclosure.solving(
            response.system, observed.load(observed.ones), response.prover, True
        )
        background = self._background_pairing(adjoint)
        reach = abs(observed.inner(observed.values, observed.ones) - background.value)
        reach += observed.norm(observed.ones) * np.sqrt(2 * cost)
        if error := self._discrete.problem.model.error:  # the state may leave the equation too
            energy = paired(adjoint, adjoint)
            reach += error * np.sqrt(2 * cost * (energy.value + energy.error.value))
        if (data := observed.projection) is not None:
            reach += total(response.comm, data.integral_errors(observed.ones))
        reach += data_off_domain(self._discrete, adjoint.load, self.background, adjoint.rims).value
        return adjoint, replace(background.error, value=background.error.value + reach)

    @cached_property
    def polynomials(self) -> np.ndarray:
        """The cubic state ỹ, at the level that fits the data if the equation floats."""
        observed, cubic = self._discrete.observed, np.sum([x.polynomials for x in self.parts], 0)
        residual = observed.values - sum(observed.apply(part.solution) for part in self.parts)
        return cubic + self._discrete.nullspace.level(observed, residual)

    def errors(self, enough: float) -> tuple[Bound, float]:
        """Return |C(ŷ - p)| and |C(p - y_h)|, for the piecewise cubic p that makes their sum least.

        Each sensor gets a proof of its own if half the square of the first is more than `enough`.
        """
        error, distance = self._errors
        wanting = error.value**2 / 2 > enough or error.assumptions
        error, distance = (self._by_readings() if wanting else None) or (error, distance)
        drifts = (x.drift * self._discrete.observed.peak_gain for x in self.parts)
        return sum(drifts, error), distance

    @cached_property
    def _errors(self) -> tuple[Bound, float]:
        observed = self._discrete.observed
        diracs = self._solution.load.diracs
        count = total(self.response.comm, len(diracs.points)) if diracs else 0
        crowded = self._discrete.readings and count > 5 * len(observed.ones)
        own = by_readings(self.response, observed) if crowded else None
        options = [(own or self.response.in_data(observed), self.response.solution)]
        if observed.gain < np.inf:
            options += self.response.alternatives()
        pairs = [(error, self._distance(response)) for error, response in options]
        error, distance = min(pairs, key=lambda pair: pair[0].value + pair[1])
        return error + self.background.in_data(observed) if self.background else error, distance

    def _by_readings(self) -> tuple[Bound, float] | None:
        observed, (error, distance) = self._discrete.observed, self._errors
        if self._discrete.readings is None:
            return None
        found = [
            by_readings(part, observed, self.sketches) or part.in_data(observed)
            for part in self.parts
        ]
        own = sum(found[1:], found[0])
        better = (len(own.assumptions - {SKETCHED}), own.value) < (
            len(error.assumptions),
            error.value,
        )
        return (own, distance) if better else None

    def _distance(self, response: Function) -> float:
        observed = self._discrete.observed
        vector = observed.apply(response) - observed.apply(self._solution.equation_state)
        vector += observed.apply(self.background.solution) if self.background else 0.0
        return observed.norm(self._discrete.without_level(vector))
