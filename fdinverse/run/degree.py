"""The degree of the state."""

from ..statement.image import Image
from ..statement.penalties import Measure
from ..statement.problem import Problem
from ..statement.sensors import Sensors
from ..statement.settings import AUTO, Settings
from .result import Result


def degree_for(problem: Problem, settings: Settings, start: Result | None) -> int:
    if isinstance(settings.degree, int):
        return settings.degree
    if start is not None:
        return start.degree
    if settings.degree == AUTO:
        return 1 if isinstance(problem.penalty, Measure) and not isinstance(problem.data, Sensors) else 2
    # Thousands of pixels ask for more than linear elements can give.
    return 2 if isinstance(problem.data, Image) and not isinstance(problem.penalty, Measure) else 1
