"""Judge the rows and stations of a resistivity survey by a fit that wrong rows do not bend."""

import warnings

import numpy as np

from ..inversions.resistivity import REFERENCE, ResistivityProblem
from ..inversions.sketch import Sketch
from ..inversions.trust import failing_stations
from ..statement.problem import Problem
from ..statement.survey import Survey
from .signs import require_signs

_FEWEST = 12  # rows
_OF_MESH = 0.3  # the largest share of a wrong row's residual that the mesh may explain
_WRONG = 6.0  # deviations of a row's prediction


def screened(problem: Problem) -> tuple[Problem, tuple[str, ...]]:
    """Return the problem without its wrong rows and stations, and the names of all suspects."""
    discrete = ResistivityProblem(problem, degree=2)
    survey, at = discrete.survey, discrete.at_prior
    with warnings.catch_warnings(action="ignore"):  # the run gives them; only a refusal counts here
        discrete.observed.review(discrete.support, discrete.equation.dirichlet)
    for values, name in ((survey.values, "the survey"), (survey.before, "the reference")):
        if values is not None:
            require_signs(values, at.as_given, name)
    sketch, suspects = discrete.first_sketch, []
    is_wrong = (sketch.surprises > _WRONG) & (survey.count >= _FEWEST)
    if is_wrong.any():  # the mesh may be at fault
        at = at.forward.at(discrete.values_of(sketch))
        errors = sum(
            s * (fine.readings - own.readings) for s, own, fine in discrete.comparisons(at)
        )
        is_wrong &= np.abs(errors) < _OF_MESH * np.abs(at.residual)
    for name, rows in _wrong(survey, is_wrong):
        suspects.append(name)
        if not survey.keeps(name) and len(unwanted := rows[~survey.protected[rows]]):
            survey = survey.without(unwanted.tolist(), name)
    cleaned = problem.with_data(survey.with_uniform(discrete.uniform_readings()))
    # A wrong station may have had rows that the sketch trusted, and that have bent it.
    if (sketch.surprises[survey.doubted & ~discrete.survey.doubted] > _WRONG).all():
        cleaned.once(Sketch, lambda: sketch)
    if survey.before is not None:
        cleaned.once(REFERENCE, lambda: discrete.reference_sketch)
    return cleaned, tuple(dict.fromkeys([*survey.left_out, *suspects]))


def _wrong(survey: Survey, is_wrong: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Return the name and the rows of each station that fails, and then of the rest."""
    stations = failing_stations(survey.rows, is_wrong | survey.doubted)
    found = [
        (survey.stations.titles[x], np.flatnonzero((survey.rows == x).any(axis=1)))
        for x in stations
    ]
    rest = np.flatnonzero(is_wrong & ~np.isin(survey.rows, stations).any(axis=1))
    return found + [(survey.name_of(int(x)), np.array([x])) for x in rest]
