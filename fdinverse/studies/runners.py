"""Who solves the trials of each kind of problem."""

from ..statement.problem import Problem
from ..statement.settings import Settings
from .parameters import ParameterTrials
from .places import PlaceTrials
from .rules.unpenalised import has_alpha
from .trials import TrialRunner


def runner_for(problem: Problem, settings: Settings) -> type[TrialRunner]:
    if problem.parameters:
        return ParameterTrials
    return TrialRunner if has_alpha(problem, settings) else PlaceTrials
