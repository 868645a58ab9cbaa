"""The alpha at which a resistivity survey is fitted as closely as its first, smooth fit was."""

import numpy as np

from ...inversions.resistivity import ResistivityProblem
from ...inversions.sketch import Sketch
from ...statement.settings import Settings
from ..trial import Trial, Trials
from .base import Rule

_TOLERANCE = 0.3  # the default, since the choice of alpha moves the cost by more
_OF_NOISE = 0.2  # the most by which the mesh may change the readings
_SLACK = 0.05  # of the aim for the squared misfit
_MOST_TRIALS = 8
_FIRST_SLOPE, _SLOPES = 0.3, (0.1, 2.0)  # of the squared misfit over alpha, in their logarithms
_LONGEST_STEP, _FARTHEST = np.log(4), np.log(30)  # from the last alpha, and from the first


class Occam(Rule):
    noise: float

    def __init__(self, settings: Settings, noise: float) -> None:
        super().__init__(settings, None)
        self.noise, self.tolerance = noise, settings.tolerance or _TOLERANCE
        self._aim: float | None = None  # the misfit

    def choose(self, trials: Trials) -> Trial:
        discrete = trials.discrete
        assert isinstance(discrete, ResistivityProblem)
        if self._aim is None or self._aim > 1.05 * self.noise:  # a finer mesh may fit better
            sketch = discrete.first_sketch if self._aim is None else discrete.sketch_again()
            self._aim = self.noise * sketch.chi_squared**0.5
            self.alpha = _equivalent_alpha(discrete, sketch)
        if discrete.fits_at_rest(self._aim):
            return trials.assessed(None)
        self.alpha = _searched(trials, self.alpha or 1.0, self._aim)
        return trials.assessed(self.alpha)

    def shortfall(self, trial: Trial) -> float:
        """Require that the states' errors stay below the data's, and the tolerance of the cost."""
        assessment, solution = trial.assessment, trial.solution
        assert assessment.change is not None
        allowed = _OF_NOISE * max(self.noise, solution.misfit)
        of_states = float(assessment.change @ assessment.change) / allowed**2
        if solution.discrete.grid.dim == 3 and not self.settings.tolerance:
            return of_states  # the interval overstates what a finer unknown would gain there
        scale = max(assessment.certificate.upper, self.noise**2 / 2)  # exact data cost nothing
        return max(of_states, assessment.certificate.width / (self.tolerance * scale))


def _searched(trials: Trials, first: float, aim: float) -> float:
    """Return the alpha whose misfit comes nearest to the aim, by the secant method."""
    alpha, slope, excesses = first, _FIRST_SLOPE, dict[float, float]()
    while len(excesses) < _MOST_TRIALS and abs(np.log(alpha / first)) <= _FARTHEST:
        solution = trials.optimum(alpha).solution
        excess = 2 * np.log(solution.misfit / aim or 1e-9)
        for last in list(excesses)[-1:]:
            slope = np.clip((excess - excesses[last]) / np.log(alpha / last), *_SLOPES)
        excesses[alpha] = excess
        is_bracketed = min(excesses.values()) < 0 < max(excesses.values())
        is_near = min(map(abs, excesses.values())) < _SLACK * (1 + is_bracketed)
        if is_near or (excess > 0 and not solution.is_converged):
            break
        alpha *= float(np.exp(np.clip(-excess / slope, -_LONGEST_STEP, _LONGEST_STEP)))
    return min(excesses, key=lambda x: abs(excesses[x]))


def _equivalent_alpha(discrete: ResistivityProblem, sketch: Sketch) -> float:
    """Return the alpha at which the penalty holds the sketch back as hard as the data pull it."""
    penalty, space = discrete.penalty, discrete.space
    norm = penalty.norm(space.load(space.source(discrete.values_of(sketch))), penalty.weight)
    resistance = (penalty.value(1.01 * norm, 1.0) - penalty.value(0.99 * norm, 1.0)) / 0.02
    return sketch.pull / resistance if resistance > 0 else discrete.natural_alpha()
