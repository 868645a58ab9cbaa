"""The degree of the state."""

from ..errors import warn
from ..results.result import Result
from ..statement.field import Field
from ..statement.image import Image
from ..statement.models import Diffusion
from ..statement.penalties import L2, Ball, Measure
from ..statement.problem import Problem
from ..statement.settings import AUTO, Settings

_FINE = {1: 50_000, 2: 100_000, 3: 20_000}  # vertices of a first mesh that may do as it is


def degree_for(problem: Problem, settings: Settings, start: Result | None) -> int:
    if problem.is_general:
        if isinstance(settings.degree, int) and not isinstance(problem.model, Diffusion):
            warn("the elements of your own form stay as they are, whatever the degree says")
        return settings.degree if isinstance(settings.degree, int) else 2
    if _is_estimated_by_cubics(problem):
        if settings.degree == 3:
            warn(
                "the states of this problem have the degree 2 at most; cubics estimate their error"
            )
        return 1 if settings.degree == 1 else 2
    if isinstance(settings.degree, int):
        return settings.degree
    if start is not None:
        return start.degree
    # Thousands of pixels ask for more than linear elements can give.
    if isinstance(problem.data, Image):
        return 1 if isinstance(problem.penalty, Measure) else 2
    # The paper's residual estimators are those of linear elements.
    return 1 if settings.estimator == "residual" else _soonest(problem)


def first_mesh_degree(problem: Problem) -> int:
    """Return the degree of `reduced_functional`, which is the least unless one is asked for."""
    if (
        not (problem.is_general or _is_estimated_by_cubics(problem))
        and problem.settings.degree == AUTO
    ):
        return 1
    return degree_for(problem, problem.settings, None)


def _is_estimated_by_cubics(problem: Problem) -> bool:
    return problem.time is not None or problem.frozen.unknown is not None


def _soonest(problem: Problem) -> int:
    """Return the highest degree whose gain the rest of the problem does not undo
    (docs/method.md).
    """
    domain, data, penalty = problem.domain, problem.data, problem.penalty
    is_grid = isinstance(data, Field) and data.grid is not None
    if domain.vertices > _FINE[domain.dim] or (is_grid and isinstance(penalty, Measure)):
        return 1
    if domain.dim == 3 and isinstance(data, Field) and isinstance(penalty, Ball):
        return 1
    is_smooth = isinstance(data, Field) and not is_grid and domain.geometry is None
    is_free = not penalty.nonnegative and penalty.bounds is None
    return 3 if is_smooth and isinstance(penalty, L2) and is_free else 2
