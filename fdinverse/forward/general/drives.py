"""The runs that data need. A nonlinear model has no superposition, so each drive has its own."""

import numpy as np

from ...geometry.internals import Space
from ...observations.survey import SurveyObservation, incidence
from ...statement.data import first_appearances
from ...statement.schedules import Schedule
from ...statement.survey import Survey
from .stages import Drive


def runs_of(data: Survey) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row of each run of a survey, and the run of each row."""
    return first_appearances(np.column_stack([data.rows[:, :2], data.strengths]))


def drives_of(observed: object, space: Space) -> list[Drive]:
    if not isinstance(observed, SurveyObservation):
        return [Drive()]
    survey, firsts = observed.survey, runs_of(observed.survey)[0]
    pairs = survey.rows[firsts, :2]
    loads = incidence(pairs, len(survey.stations)) @ observed.stations.loads(space).T
    return [
        Drive(strength * load, survey.schedules.get(int(station), Schedule()))
        for strength, load, station in zip(
            survey.strengths[firsts], loads, pairs[:, 0], strict=True
        )
    ]
