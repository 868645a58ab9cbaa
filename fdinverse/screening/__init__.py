"""Before the fit, find the readings that no plausible source explains (docs/fit.md)."""

from ..errors import NotConverged
from ..inversions.resistivity import is_resistivity
from ..statement.models import Diffusion
from ..statement.problem import Problem, given_noise
from ..statement.settings import Settings
from ..statement.survey import Survey
from . import electrodes, few, many, spikes, surveys
from .samples import Samples

_FEWEST, _MOST_FEW = 8, 300  # readings


def screened(problem: Problem, settings: Settings) -> tuple[Problem, tuple[str, ...]]:
    """Return the problem without its wrong readings, and the names of all suspects.

    A suspect that the data's `keep` names stays in the problem.
    """
    data, noise = problem.data, given_noise(problem, settings)
    if is_resistivity(problem):
        return electrodes.screened(problem)
    if isinstance(data, Survey):
        survey, suspects = surveys.screened(problem, noise)
        return problem.with_data(survey) if survey is not data else problem, suspects
    # A grid without a noise level may be an exact function, whose spikes are meant.
    samples = Samples.of(problem, noise) if data.count or noise else None
    if samples is None or len(samples.values) < _FEWEST:
        return problem, data.left_out
    try:
        wrong = (few if len(samples.values) <= _MOST_FEW else many).wrong_readings(samples)
    except NotConverged:  # the fit itself knows how to deal with an equation that nearly floats
        return problem, data.left_out
    suspects = (*data.left_out, *map(data.name_of, wrong))
    if unwanted := [reading for reading in wrong if not data.keeps(data.name_of(reading))]:
        problem = problem.with_data(data.without(unwanted))
    return problem, suspects


def screened_without_model(problem: Problem) -> tuple[Problem, tuple[str, ...]]:
    """Screen the data of a model that is not yet known, or that is one in time.

    A reading in time is then judged by its neighbours in its own curve.
    """
    if isinstance(problem.data, Survey):
        surveys.require_model_signs(problem)
    # Without a capacity, a state may truly jump out of its curve and back.
    data, is_smooth = problem.data, isinstance(problem.model, Diffusion) and problem.model.stores
    wrong = spikes.wrong_readings(data) if is_smooth else []
    suspects = (*data.left_out, *map(data.name_of, wrong))
    if unwanted := [row for row in wrong if not spikes.is_kept(data, row)]:
        problem = problem.with_data(data.without(unwanted))
    return problem, suspects
