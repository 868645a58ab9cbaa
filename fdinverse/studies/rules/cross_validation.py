"""The alpha whose fit best predicts a reading that is left out, for unknown noise."""

import numpy as np

from ...errors import InputError
from ...statement.settings import Settings
from ..trial import Trial, Trials
from .base import Rule
from .ladder import MOST_STEPS, STEP, Ladder

_GAIN = 0.995  # of the score, that a step must reach to count as better
_SETTLED = 0.03  # a finer mesh that changes the score by less keeps its alpha
_LEAST_SPARE = 5, 0.15  # readings, and their share, that the source must leave free
_PATIENCE = 3  # meshes on which the data seem too few


class CrossValidation(Rule):
    """Cross-validation, which leaves few readings out one by one, and gives many one leverage."""

    estimates_noise = True

    def __init__(self, settings: Settings, alpha: float | None, count: int) -> None:
        super().__init__(settings, alpha)
        self._count, self._too_few, self._last_error = count, 0, np.inf
        self._least_spare = max(_LEAST_SPARE[0], _LEAST_SPARE[1] * count)
        if count <= self._least_spare + 1:
            raise self._refusal()

    def choose(self, trials: Trials) -> Trial:
        first, natural = self.alpha is None, trials.discrete.natural_alpha()
        ladder = Ladder(trials, self.alpha or STEP**2 * natural, natural, first)
        scores = ladder.scores

        def error(step: float) -> float:
            return score.error if (score := ladder.score(step)) else np.inf

        best, settled = 0, abs(error(0) - self._last_error) < _SETTLED * error(0)
        # Smaller alphas are the slower ones, so on a finer mesh a larger one is tried first.
        rises = not (first or settled) and _GAIN * error(1) < error(0)
        for step in range(0, 0 if rises or (settled and not self._too_few) else -MOST_STEPS, -1):
            best = step if error(step) < _GAIN * error(best) else best
            # The first sweep looks past a plateau, and past a small rise.
            ended = (score := scores[step]) is not None and score.spare < self._least_spare / 4
            if ended or best - step > (3 if first else 0):
                break
        while error(best) == np.inf and best < MOST_STEPS:  # no fit can be had this far down
            best += 1
        # Of alphas that predict alike, the largest gives the plainest source.
        while (
            not settled
            and best < MOST_STEPS
            and _GAIN * error(best + 1) < min(map(error, [*scores]))
        ):
            best += 1
        self._last_error = error(best)
        if (score := scores[best]) is None:
            raise InputError("cross-validation finds no alpha that works; give alpha or noise")
        self._too_few = self._too_few + 1 if score.spare < self._least_spare else 0
        if self._too_few >= _PATIENCE:
            raise self._refusal()
        while score.spare < self._least_spare and error(best + 1) < np.inf:
            score, best = scores[best + 1] or score, best + 1
        self.alpha, self.sigma = ladder.alpha(best), score.misfit / np.sqrt(max(score.spare, 1))
        self.noise = self.sigma * np.sqrt(self._count)
        return trials.assessed(self.alpha)

    def settle(self, trials: Trials, trial: Trial) -> Trial:
        if self._too_few:
            raise self._refusal()
        return trial

    def keeps(self, trial: Trial) -> bool:
        return not self._too_few

    def shortfall(self, trial: Trial) -> float:
        """Require the mesh's error to be small beside the misfit, so that it cannot pass
        for noise.
        """
        floor = max(trial.solution.discrete.negligible_cost**0.5, 1e-140)
        shortfall = self.against_noise(trial, max(trial.solution.misfit, floor))
        return shortfall if self.keeps(trial) else max(shortfall, 10.0)

    def _refusal(self) -> InputError:
        return InputError(
            f"the {self._count:,} readings are too few to estimate their noise by "
            "cross-validation: the fit that predicts them best can follow nearly all of them. "
            "Give data.sigma or data.noise, or alpha, or try a smoother penalty"
        )
