"""Trials in which the parameters are fitted too."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

from ..errors import InputError
from ..fitting.coordinates import Coordinates, Differences
from ..fitting.parameters import ParameterFit, ParameterFitter, Solved, solution_of
from ..fitting.standard_errors import estimates
from ..inversions.base import DiscreteProblem, Optimum, Solution
from ..optimisers.gauss_newton import Descent
from ..optimisers.goal import Goal
from ..results.certificate import Assessment
from ..results.findings import Finding, Found
from ..results.parameters import FoundParameters
from ..statement.problem import given_noise
from .trials import TrialRunner

_STEPS_AT_ONCE = 4  # of Gauss-Newton, before the forward map may adapt to where they have led
_SHARE = 0.03  # of the tolerance, that a field's parameters may leave of the cost


class ParameterTrials(TrialRunner):
    @cached_property
    def _fits(self) -> WeakKeyDictionary[Solution, ParameterFit]:
        return WeakKeyDictionary()

    @cached_property
    def _differences(self) -> Differences:
        problem = self.discrete.stated
        if 0 < problem.data.count <= len(problem.parameters) - bool(self._rule.noise):
            raise InputError(
                f"{problem.data.count} readings cannot fix {len(problem.parameters)} parameters "
                "and their errors; give more readings, or fewer parameters"
            )
        return Differences(Coordinates(problem.parameters))

    def findings(
        self, found: Found, solution: Solution, assessment: Assessment
    ) -> tuple[Finding, ...]:
        problem, rule = solution.discrete.stated, self._rule
        noise, is_alone = given_noise(problem, rule.settings), not problem.sought.has_alpha
        change = assessment.change if is_alone else None
        parameters = estimates(self._fits[solution], solution, noise, rule.sigma, change)
        return (FoundParameters(**vars(parameters)),) if is_alone else (found, parameters)

    def _minimised(self, alpha: float, goal: Goal) -> Optimum:
        inner = replace(goal, tolerance=goal.tolerance / 10)
        return self._fitted(lambda x: x.minimiser(alpha, inner), _SHARE * self._rule.tolerance)

    def _resting(self) -> Solution:
        return self._fitted(lambda x: x.at_rest(), None)

    def _fitted(self, solve: Callable[[DiscreteProblem], Solved], tolerance: float | None) -> Any:
        def polled(discrete: DiscreteProblem) -> Solved:
            self._poll()
            return solve(discrete)

        coordinates = Coordinates(self.discrete.stated.parameters)
        fitter = ParameterFitter(coordinates, self._differences, polled, tolerance)
        found, fit = fitter.best(self.discrete, _STEPS_AT_ONCE)
        self.discrete, self._fits[solution_of(found)] = solution_of(found).discrete, fit
        return found

    def _is_unfinished(self, solution: Solution) -> bool:
        return self._fits[solution].status is Descent.OUT_OF_STEPS

    def _assessment(self, solution: Solution) -> Assessment:
        """Lower the interval by what further steps of the parameters could still gain."""
        assessment, fit = super()._assessment(solution), self._fits[solution]
        gain = fit.decrease * (fit.status is Descent.CONVERGED)
        lower = max(
            assessment.certificate.lower - min(gain, _SHARE * self._rule.tolerance * solution.cost),
            0.0,
        )
        return replace(assessment, certificate=replace(assessment.certificate, lower=lower))
