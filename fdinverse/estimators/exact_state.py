"""What is known of ŷ, the exact state of a solution's source."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from firedrake import Function

from adaptivity.parallel import largest, total

from ..enclosures.bound import Bound
from ..enclosures.enclosure import Enclosure
from ..enclosures.pairing import Pairing, paired
from ..enclosures.proofs import Prover
from ..enclosures.readings import by_readings
from ..enclosures.series import FacingSides
from ..fem.load import Load
from ..geometry.simplices import Simplices
from ..penalties.problem import Solution


class Pairings(NamedTuple):
    """(r, C ŷ) for the two parts of ŷ. The first is also <u, ŵ>."""

    source: Pairing
    background: Pairing


class ExactState:
    """ŷ is the source's `response` plus the `background` y_0, which is None where it is 0."""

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
        zero = Pairing(0.0, Bound.zero(adjoint.grid.size))
        background = paired(self.background, adjoint) if self.background else zero
        return Pairings(paired(self.response, adjoint), background)

    def of_ones(self, cost: float) -> tuple[Enclosure, Bound]:
        """The adjoint of the data C 1, and at least |(K u, C 1)| for any u of at most this cost."""
        observed, response = self._discrete.observed, self.response
        adjoint = Enclosure.solving(
            response.system, observed.load(observed.ones), response.prover, True
        )
        zero = Pairing(0.0, Bound.zero(adjoint.grid.size))
        background = paired(self.background, adjoint) if self.background else zero
        reach = abs(observed.inner(observed.values, observed.ones) - background.value)
        reach += observed.norm(observed.ones) * np.sqrt(2 * cost)
        if (data := observed.projection) is not None:
            reach += total(response.comm, data.integral_errors(observed.ones))
        return adjoint, replace(background.error, value=background.error.value + reach)

    @cached_property
    def polynomials(self) -> np.ndarray:
        """The cubic state ỹ, at the level that fits the data if the equation floats."""
        observed, cubic = self._discrete.observed, np.sum([x.polynomials for x in self.parts], 0)
        residual = observed.values - sum(observed.of(part.solution) for part in self.parts)
        return cubic + self._discrete.nullspace.level(observed, residual)

    def errors(self, enough: float) -> tuple[Bound, float]:
        """|C(ŷ - p)| and |C(p - y_h)|, for the piecewise cubic p that makes their sum least.

        Each sensor gets a proof of its own if half the square of the first is more than `enough`.
        """
        error, distance = self._errors
        wanting = error.value**2 / 2 > enough or error.assumptions
        return (self._by_readings if wanting else None) or (error, distance)

    @cached_property
    def _errors(self) -> tuple[Bound, float]:
        observed = self._discrete.observed
        diracs = self._solution.load.diracs
        few = self._discrete.readings
        crowded = (
            few
            and diracs
            and total(self.response.comm, len(diracs.points)) > 5 * len(observed.ones)
        )
        own = by_readings(self.response, observed) if crowded else None
        options = [(own or self.response.in_data(observed), self.response.solution)]
        if observed.gain < np.inf:
            options += self.response.alternatives()
        pairs = [(error, self._distance(response)) for error, response in options]
        error, distance = min(pairs, key=lambda pair: pair[0].value + pair[1])
        return error + self.background.in_data(observed) if self.background else error, distance

    @cached_property
    def _by_readings(self) -> tuple[Bound, float] | None:
        observed, (error, distance) = self._discrete.observed, self._errors
        if self._discrete.readings is None:
            return None
        found = [by_readings(part, observed) or part.in_data(observed) for part in self.parts]
        own = sum(found[1:], found[0])
        better = (len(own.assumptions), own.value) < (len(error.assumptions), error.value)
        return (own, distance) if better else None

    def _distance(self, response: Function) -> float:
        observed = self._discrete.observed
        vector = observed.of(response) - observed.of(self._solution.state)
        vector += observed.of(self.background.solution) if self.background else 0.0
        return observed.norm(self._discrete.nullspace.without_level(observed, vector))


class SeriesState(ExactState):
    """The source's response and the adjoint are known on facing sides, as series."""

    def __init__(
        self, solution: Solution, response: Function, prover: Prover, sides: FacingSides
    ) -> None:
        super().__init__(solution, response, prover)
        self._sides = sides
        self._readings, error = sides.readings(solution.load.densities[0].polynomials)
        self._error = Bound(error, np.zeros(self.response.grid.size))

    def adjoint(self, load: Load, solution: Function) -> Enclosure:
        adjoint = _SeriesAdjoint(self.response.system, load, solution, self.response.prover, True)
        adjoint.series = self._sides.adjoint(self._solution.residual)
        return adjoint

    def pairings(self, adjoint: Enclosure) -> Pairings:
        residual, zero = self._solution.residual, Pairing(0.0, self._error * 0.0)
        source = Pairing(
            float(residual @ self._readings), self._error * float(np.linalg.norm(residual))
        )
        return Pairings(source, paired(self.background, adjoint) if self.background else zero)

    def errors(self, enough: float) -> tuple[Bound, float]:
        observed, background = self._discrete.observed, self.background
        apart = self._readings - observed.of(self._solution.state)
        if background is None:
            return self._error, observed.norm(apart)
        return self._error + background.in_data(observed), observed.norm(
            apart + observed.of(background.solution)
        )


class _SeriesAdjoint(Enclosure):
    """On the source's place alone."""

    series: tuple[np.ndarray, np.ndarray, float]

    def on(self, simplices: Simplices) -> np.ndarray:
        return self.series[0]

    def l2(self, simplices: Simplices, factors: np.ndarray | float = 1.0) -> Bound:
        bound = Bound.norm(self.comm, simplices.by_cell(self.series[1]))
        return bound.scaled_to(bound.value + self.series[2]) * largest(self.comm, factors)
