"""The rule for fits without an alpha: of parameters alone, and of a few places in time."""

from ...errors import InputError
from ...fitting.coordinates import signal_of
from ...fitting.standard_errors import deviation_of
from ...statement.penalties import Measure
from ...statement.problem import Problem
from ...statement.settings import Settings
from ...statement.sources import History, SpaceTime
from ..trial import Trial
from .base import Rule

# The mesh may change the readings by so many deviations in all. That moves the fit by at most as
# many standard errors, and parameters are corrected for it.
_SHIFT = 0.5
_EXACT = 0.01  # times the tolerance: the share of the signal below which no error matters


def has_alpha(problem: Problem, settings: Settings) -> bool:
    """Return whether a penalty holds the unknown back. Points in time are fitted freely."""
    is_chosen = settings.alpha is not None or settings.rule is not None
    if not problem.sought.has_alpha:
        if is_chosen:
            raise InputError("parameters alone have no alpha and no rule for it; leave that out")
        return False
    source = None if problem.is_general else problem.source
    if source is None or isinstance(source, History) or not isinstance(problem.penalty, Measure):
        return True
    if isinstance(source, SpaceTime) and (is_chosen or problem.parameters):
        raise InputError(
            "places with a history each are fitted freely, in a known model; leave alpha, its rule "
            "and parameters out"
        )
    return not isinstance(source, SpaceTime) and (
        is_chosen or not settings.refit or bool(problem.parameters)
    )


class Unpenalised(Rule):
    def __init__(self, settings: Settings, noise: float | None) -> None:
        super().__init__(settings, None)
        self.noise = noise

    def shortfall(self, trial: Trial) -> float:
        solution, error = trial.solution, trial.assessment.certificate.state_error
        deviation = deviation_of(solution, self.noise, len(solution.discrete.stated.parameters))[0]
        usual = max(trial.shortfall(self.tolerance), error / (_SHIFT * deviation or 1e-300))
        return min(
            usual, error / (_EXACT * self.tolerance * signal_of(solution.discrete) or 1e-300)
        )
