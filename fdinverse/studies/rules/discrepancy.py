"""The discrepancy principle, with the accuracy conditions of the paper's Proposition 2.1."""

import numpy as np

from ...errors import InputError, NotConverged
from ...inversions.base import DiscreteProblem, Solution
from ...proofs.answers.ranges import Ranges
from ...statement.settings import Settings
from ..trial import Trial, Trials
from .base import Rule, too_small_noise
from .ladder import LEAST_SPARE, MOST_STEPS, TOO_SMALL, Ladder

_MOST_TRIALS = 40  # on one mesh
_LONGEST_STEP = np.log(30)
_OVERFIT = 0.3  # of the errors: a fit that follows so many may be one of the noise


class Discrepancy(Rule):
    """The rule that moves alpha while the certificate, or a settled misfit, shows it to be off."""

    noise: float
    _last_mesh = False
    _harmless = 0.0  # an alpha whose fit follows so few errors that no finer mesh will overfit
    _coarser_misfit = _drift = np.inf  # the last mesh's misfit, and how far refining has moved it

    def __init__(self, settings: Settings, alpha: float | None, noise: float) -> None:
        super().__init__(settings, alpha)
        self.noise, tau = noise, settings.band
        self.low, self.high = tau[0] * noise, tau[1] * noise
        self.target = float(np.sqrt(self.low * self.high))
        self._slope = 1.0  # of log misfit over log alpha
        # Each mesh's vertices and least misfit, or None once the band is within reach.
        self._least: list[tuple[int, float]] | None = []

    def choose(self, trials: Trials) -> Trial:
        if trials.discrete.fits_at_rest(self.high):
            return trials.assessed(None)
        if self.alpha is None:
            self.alpha = trials.discrete.alpha_towards(self.target, trials.discrete.natural_alpha())
        trial = trials.assessed(self.alpha)
        self._drift = abs(trial.solution.misfit - self._coarser_misfit)
        trial = self._search(trials, trial)
        self._coarser_misfit = trial.solution.misfit
        if self.keeps(trial) and self.alpha != self._harmless:
            self._refuse_fit_of_noise(trials)
        return trial

    def _refuse_fit_of_noise(self, trials: Trials) -> None:
        """Refuse a noise level that is reached only by fitting noise, as a smoother fit
        then shows.
        """
        discrete, count = trials.discrete, trials.discrete.problem.data.independent
        if not self.alpha or count < 2 * LEAST_SPARE or not discrete.is_linear:
            return
        ladder, step = Ladder(trials, self.alpha, self.alpha, is_first=False), 0
        if (best := ladder.score(0)) is None or best.freedom < _OVERFIT * count:
            is_resolved = best and best.freedom < _OVERFIT * min(
                count / 2, discrete.grid.domain.vertices
            )
            self._harmless = self.alpha if is_resolved else 0.0
            return
        while step < MOST_STEPS and (above := ladder.score(step + 1)):
            if above.misfit / above.spare >= best.misfit / best.spare:
                break
            best, step = above, step + 1
        factor = best.misfit * np.sqrt(count / best.spare) / self.noise
        if step and best.spare >= LEAST_SPARE and factor > TOO_SMALL * self.settings.band[0]:
            raise too_small_noise(discrete, self.noise, best.misfit, best.residual, factor)

    def _search(self, trials: Trials, trial: Trial) -> Trial:
        tried: list[tuple[float, float]] = []
        accuracy = (self.accuracy_tau(trials.discrete) - 1) * self.noise  # c_1 δ
        while len(tried) < _MOST_TRIALS:
            misfit = trial.solution.misfit
            error = min(trial.assessment.certificate.state_error, 2 * self._drift)
            if misfit <= self.high:
                self._least = None
            if self.low <= misfit <= self.high:
                return trial
            excess = np.log(max(misfit / self.target, 1e-3))
            tried.append((np.log(trial.solution.alpha or 1.0), excess))
            if misfit > self.high:
                undecided = error > max(misfit - self.target, accuracy)
                flat = len(tried) > 1 and abs(tried[-1][1] - tried[-2][1]) < 0.01 * max(excess, 1)
                doubtful = flat or bool(self._least) or (undecided and self._last_mesh)
                reachable = not doubtful or self._within_reach(trials, trial)
                if not reachable or (undecided and not self._last_mesh):
                    return trial
            self.alpha = min(
                float(np.exp(self._next(tried))), trials.discrete.penalty.largest_alpha()
            )
            trial = trials.assessed(self.alpha)
        raise InputError(
            f"no alpha gives a misfit between {self.low:.4g} and {self.high:.4g}: the last was "
            f"{trial.solution.misfit:.4g}, at alpha = {self.alpha:.3g}; "
            "check the noise level, or give alpha"
        )

    def settle(self, trials: Trials, trial: Trial) -> Trial:
        self._last_mesh = True
        return trial if self.keeps(trial) or self._least else self._search(trials, trial)

    def shortfall(self, trial: Trial) -> float:
        shortfall = self.against_noise(trial, self.noise)
        return shortfall if self.keeps(trial) else max(shortfall, 10.0)

    def missing(self, trial: Trial) -> str:
        if self.keeps(trial):
            return super().missing(trial)
        solution = trial.solution
        culprits = solution.discrete.culprits(solution.residual)
        band = f"the misfit is not yet between {self.low:.4g} and {self.high:.4g}"
        return band + culprits * (solution.misfit > self.high)

    def keeps(self, trial: Trial) -> bool:
        return trial.solution.alpha is None or self.low <= trial.solution.misfit <= self.high

    def _next(self, tried: list[tuple[float, float]]) -> float:
        """Return a secant step in the logarithms, kept inside the bracket once there is one."""
        above, below = [p for p in tried if p[1] > 0], [p for p in tried if p[1] < 0]
        if above and below:
            (right, high), (left, low) = min(above), max(below)
            return left + (right - left) * np.clip(low / (low - high), 0.2, 0.8)
        position, excess = tried[-1]
        if len(tried) > 1:
            self._slope = np.clip((excess - tried[-2][1]) / (position - tried[-2][0]), 0.02, 5)
        return position - np.clip(excess / self._slope, -_LONGEST_STEP, _LONGEST_STEP)

    def _within_reach(self, trials: Trials, trial: Trial) -> bool:
        """Return whether a smaller alpha reaches the band on this mesh.

        Raise if no mesh will help.
        """
        if self._least is None:
            return True
        best = self._best_fit(trials, trial)
        if (least := best.misfit) <= self.high:
            self._least = None
            return True
        discrete = trials.discrete
        vertices = discrete.grid.domain.vertices
        coarser = [misfit for count, misfit in self._least if 3 * count <= vertices]
        resolved = discrete.unresolved < 0.01 * (least**2 - self.high**2)
        settled = resolved and coarser and abs(coarser[-1] - least) < 0.05 * (least - self.high)
        if settled or self._is_impossible(discrete):
            raise too_small_noise(discrete, self.noise, least, best.residual, least / self.noise)
        self._least.append((vertices, least))
        return False

    def _is_impossible(self, discrete: DiscreteProblem) -> bool:
        """Return whether it is proved that no source of the given sign and bounds
        reaches the band.
        """
        if discrete.readings is None or not discrete.is_plain:
            return False
        ranges = Ranges(discrete, {}, self.high, self.settings.estimator == "certified")
        end = ranges.contradiction
        return (
            end is not None
            and end.bound > 0
            and not (end.gap.assumptions | ranges.proof.assumptions)
        )

    def _best_fit(self, trials: Trials, trial: Trial) -> Solution:
        best = trial.solution
        for alpha in trials.discrete.natural_alpha() * 0.01 ** np.arange(1, 7):
            if alpha >= (trial.solution.alpha or np.inf):
                continue
            try:
                found = trials.optimum(alpha).solution
            except NotConverged:  # the end of double precision
                break
            best = min(best, found, key=lambda solution: solution.misfit)
            if best.misfit <= self.high or not found.is_converged:
                break
        return best
