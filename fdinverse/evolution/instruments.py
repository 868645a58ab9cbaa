"""Sensors and surveys in time."""

from dataclasses import replace

import numpy as np

from ..discrete.discretisation import Discretisation
from ..errors import InputError
from ..geometry.internals import Space
from ..observations.sensors import SensorsObservation
from ..observations.survey import SurveyObservation
from ..quadrature.projection import LEAST_EFFORT
from ..statement.data import Data, first_appearances
from ..statement.models import Diffusion, is_at_rest
from ..statement.schedules import Schedule
from ..statement.sensors import Sensors
from ..statement.survey import ABSENT, Survey
from .readouts import Observer, Readout, observer_of
from .steps import Steps
from .trajectories import Trajectory

MOST_PLACES, MOST_EXPERIMENTS = 500, 100


@observer_of.register(Sensors)
class SensorsInTime(Observer):
    def __init__(self, sensors: Sensors, discrete: Discretisation) -> None:
        firsts, self._chosen = sensors.whole.places
        if len(firsts) > MOST_PLACES:
            raise InputError(
                f"the readings have {len(firsts):,} places, more than the limit of {MOST_PLACES} "
                "in time; give the frames of a camera as data.image"
            )
        self._sensors, once = sensors, sensors.whole.once_at(firsts)
        self._observed = SensorsObservation(once, discrete.grid, LEAST_EFFORT)
        self._probes: dict[Space, np.ndarray] = {}

    def readout(self, steps: Steps, space: Space, shapes: np.ndarray) -> Readout:
        plain = self._readout(self._sensors, self._chosen[self._sensors.used], space)
        return _decorrelated(plain, self._sensors)

    def fitted(self, state: Trajectory, steps: Steps, space: Space) -> np.ndarray:
        whole, comm = self._sensors.whole, self._observed.simplices.comm
        return self._readout(whole, self._chosen, space).read(state, steps, comm) / whole.scales

    def _readout(self, sensors: Sensors, chosen: np.ndarray, space: Space) -> Readout:
        observed, scales = self._observed, sensors.scales
        if space not in self._probes:
            units = np.eye(len(observed.values))
            self._probes[space] = np.transpose([observed.adjoint(x, space) for x in units])
        rows = sensors.times, np.zeros(len(sensors), dtype=int), sensors.values * scales
        return Readout(self._probes[space], chosen[:, None], scales[:, None], *rows)


@observer_of.register(Survey)
class SurveyInTime(Observer):
    """A survey, with an experiment for each drive.

    If the model is at rest without a drive, rows that differ in strength share an experiment.
    """

    def __init__(self, survey: Survey, discrete: Discretisation) -> None:
        assert isinstance(discrete.observed, SurveyObservation)
        self._survey = survey
        self._stations = discrete.observed.stations
        model = discrete.stated.model
        assert isinstance(model, Diffusion)
        dim, initial = discrete.grid.dim, model.initial.parts if model.initial else []
        rests = is_at_rest(model, model.boundary, dim) and all(x.vanishes(dim) for x in initial)
        kept = survey.strengths != 0 if rests else survey.strengths
        keys = np.column_stack([survey.rows[:, :2], kept])
        self._firsts, self._numbers = first_appearances(keys)
        self.experiments = len(self._firsts)
        strengths = survey.strengths[self._firsts][self._numbers]
        self._ratios = np.where(
            strengths != 0, survey.strengths / np.where(strengths, strengths, 1), 1
        )
        if self.experiments > MOST_EXPERIMENTS:
            raise InputError(
                f"the survey has {self.experiments:,} different drives, more than the limit of "
                f"{MOST_EXPERIMENTS} in time; give each test one strength, and its changes as "
                "stations.schedule"
            )

    def readout(self, steps: Steps, space: Space, shapes: np.ndarray) -> Readout:
        return _decorrelated(self._readout(self._survey.scales, space), self._survey)

    def fitted(self, state: Trajectory, steps: Steps, space: Space) -> np.ndarray:
        return self._readout(np.ones(len(self._ratios)), space).read(
            state, steps, self._stations.comm
        )

    def _readout(self, scales: np.ndarray, space: Space) -> Readout:
        survey, readers = self._survey, self._survey.rows[:, 2:]
        read = np.unique(readers[readers != ABSENT])
        factors = (readers != ABSENT) * np.outer(self._ratios * scales, [1, -1])
        rows = survey.times, self._numbers, survey.values * scales
        probes = self._stations.loads(space)[:, read]
        return Readout(probes, np.searchsorted(read, readers), factors, *rows)

    def drives(self, steps: Steps, space: Space) -> Trajectory:
        survey, loads, count = self._survey, self._stations.loads(space), self.experiments
        (into, out), strengths = survey.rows[self._firsts, :2].T, survey.strengths[self._firsts]
        factors = [survey.schedules.get(x, Schedule())(steps.samples.times) for x in into.tolist()]
        signals = strengths * (steps.projection @ np.transpose(factors))
        shapes = loads[:, into] - (out != ABSENT) * loads[:, out]
        return Trajectory(shapes, signals[:, :, None] * np.eye(count))


def _decorrelated(readout: Readout, data: Data) -> Readout:
    if data.correlation is None:
        return readout
    return replace(readout, values=data.decorrelated(readout.values), mixing=data.mixing())
