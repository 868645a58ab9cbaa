"""Fits on one mesh at alphas a fixed factor apart, each with its degrees of freedom."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...errors import InputError, NotConverged
from ...fitting.curves import is_bent, serial_correlation
from ...inversions.base import Optimum
from ..trial import Trials

STEP, MOST_STEPS = 10**0.5, 26
LEAST_SPARE = 20  # errors that a fit must leave, if its misfit is to tell the noise
TOO_SMALL = 2.0  # the factor by which that noise may exceed the stated one
_SAME_SHARE, _SAME_VARIANCE = 1e-6, 1e-3  # two fits are the same if their squares differ by less
_LOOK_BELOW = 2  # steps
_PROBES = 3  # random errors, from which the degrees of freedom of a fit to many readings follow


class Score(NamedTuple):
    error: float  # the mean square error with which the other readings predict each one
    freedom: float  # how many independent errors the fit follows
    spare: float  # how many it leaves
    misfit: float
    residual: np.ndarray
    is_correlated: bool = False  # whether successive residuals in time are alike, ...
    is_bent: bool = False  # ... and whether a coefficient bends to that error of the model


@dataclass
class Ladder:
    """The fits. Step 0 has the alpha `start`, and `natural` is one that suits the
    problem's scale.
    """

    trials: Trials
    start: float
    natural: float
    is_first: bool  # whether no alpha has worked yet, so that a refusal is the problem's fault
    scores: dict[float, Score | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.start = min(self.start, self.trials.discrete.penalty.largest_alpha() / 1.01)
        self._too_small = 0.0
        self._all: dict[float, Score | None] = {}

    def alpha(self, step: float) -> float:
        return self.start * STEP**step

    def score(self, step: float) -> Score | None:
        """Return None where no fit can be had."""
        if step not in self.scores:
            self.scores[step] = self._unless_bent(step)
        return self.scores[step]

    def distinct(self, variance: float) -> dict[float, Score]:
        """Return the scores, but for those whose misfit hardly falls below a larger alpha's.

        Such a fit is no better, and rounding may spoil the count of its degrees of freedom.
        """
        found, least = {}, np.inf
        for step in sorted(self.scores, reverse=True):
            if (score := self.scores[step]) and score.misfit**2 < least:
                found[step] = score
                least = (1 - _SAME_SHARE) * score.misfit**2 - _SAME_VARIANCE * variance
        return found

    def _unless_bent(self, step: float) -> Score | None:
        """Return a step's score, unless its fit and those of the next smaller alphas are bent."""
        found = self._tried(step) if self.alpha(step) > self._too_small else None
        if found is None or not found.is_bent:
            return found
        below = (self._tried(step - x) for x in range(1, _LOOK_BELOW + 1))
        if any(x and not x.is_bent for x in below):
            return found
        self._too_small = self.alpha(step)
        return None

    def _tried(self, step: float) -> Score | None:
        if step not in self._all:
            self._all[step] = self._scored(self.alpha(step))
        return self._all[step]

    def _scored(self, alpha: float) -> Score | None:
        try:
            optimum = self.trials.optimum(alpha)
            if not optimum.solution.is_converged and alpha < self.natural:
                self._too_small = alpha  # a coefficient has run to extremes
                return None
            if serial_correlation(optimum.solution) is None:
                return _score_of(optimum)
            bends = not optimum.solution.discrete.is_linear and is_bent(optimum)
            return _score_of(optimum)._replace(is_correlated=True, is_bent=bends)
        except NotConverged:  # the end of double precision
            return None
        except InputError:
            if self.is_first and alpha <= self.natural:
                raise
            return None  # a ball this small has no feasible source


def _score_of(optimum: Optimum) -> Score:
    """Score a fit by cross-validation. A reading's leverage is how far the fit follows it."""
    solution = optimum.solution
    discrete, misfit, residual = solution.discrete, solution.misfit, solution.residual
    observed, count = discrete.observed, discrete.problem.data.independent
    if discrete.has_few_readings:
        ones = observed.ones
        level = discrete.nullspace.dimension * ones**2 / (ones @ ones or 1.0)
        leverages = level + optimum.influence(np.eye(len(ones)))
        error = float(np.sum((residual / np.maximum(1 - leverages, 1e-9)) ** 2)) / count
        freedom = float(leverages.sum())
        return Score(error, freedom, max(count - freedom, 1e-9), misfit, residual)
    random = np.random.default_rng(0)
    probes = [discrete.random_errors(residual, random) for _ in range(_PROBES)]
    freedom = discrete.nullspace.dimension + float(optimum.influence(probes).mean())
    spare = max(count - freedom, 1e-9)
    return Score(count * (misfit / spare) ** 2, freedom, spare, misfit, residual)
