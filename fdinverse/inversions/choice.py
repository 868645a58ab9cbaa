"""Which discrete problem goes with each kind of unknown."""

from typing import Any

from adaptivity import Domain

from ..statement.problem import Problem
from ..statement.survey import Survey
from .base import DiscreteProblem
from .coefficient import CoefficientProblem
from .general.problem import GeneralProblem
from .imperfect import ImperfectSourceProblem
from .resistivity import ResistivityProblem, is_resistivity
from .source import SourceProblem
from .survey import SurveyProblem
from .transient.choice import in_time


def discrete_problem(
    problem: Problem, domain: Domain | None = None, **options: Any
) -> DiscreteProblem:
    """Put a problem on a mesh, by default on its first. `Discretisation` has the options."""
    if problem.is_general:
        return GeneralProblem(problem, domain, **options)
    if problem.model.error:
        return ImperfectSourceProblem(problem, domain, **options)
    if problem.time is not None:
        return in_time(problem.sought)(problem, domain, **options)
    if problem.frozen.unknown is None:
        return SourceProblem(problem, domain, **options)
    if is_resistivity(problem):
        return ResistivityProblem(problem, domain, **options)
    kind = SurveyProblem if isinstance(problem.data, Survey) else CoefficientProblem
    return kind(problem, domain, **options)
