"""A few point sources in time, each with a history, a known schedule, or an initial impulse."""

from functools import cached_property
from typing import Any

import numpy as np

from adaptivity.parallel import summed

from ...evolution.evolution import Evolution
from ...evolution.first_steps import first_steps
from ...evolution.instants import last_time_of
from ...evolution.run import Run
from ...evolution.steps import Steps
from ...evolution.trajectories import Trajectory
from ...geometry.internals import as_function
from ...geometry.points import locate
from ...results.findings import Found, FoundDensity
from ...results.snapshot import Functions
from ...statement.settings import Settings
from ...statement.sources import InitialState, SpaceTime
from .base import InTime
from .pattern import capacities_at, scheduled_signal

_KNOTS = 48  # about the most of a history
_SMOOTH = 0.1  # of the time in which a source may act: the length over which a history is smooth


class PlacesProblem(InTime):
    """The problem of point sources. A source's `signals` have one factor each.

    A history is linear between its `knots`.
    """

    @cached_property
    def steps(self) -> Steps:
        return self._first_steps

    @cached_property
    def _first_steps(self) -> Steps:
        return first_steps(self.stated, _KNOTS if self.has_histories else 0)

    @property
    def has_histories(self) -> bool:
        return isinstance(self.stated.source, SpaceTime)

    @cached_property
    def knots(self) -> np.ndarray:
        knots, source = self._first_steps.knots, self.stated.source
        assert source is not None
        first, last = source.window(knots[0], last_time_of(self.stated))
        knots = knots[(first <= knots) & (knots <= last)]
        while len(knots) < _KNOTS / 3:
            knots = Steps(knots).halved(1).knots
        return knots

    def signals(self, evolution: Evolution) -> np.ndarray:
        """Return a column for each factor of one source."""
        steps = evolution.steps
        if isinstance(self.stated.source, InitialState):
            return steps.impulse[:, None]
        if not self.has_histories:
            return scheduled_signal(self.stated.source, evolution)[:, None]
        times, units = steps.samples.times, np.eye(len(self.knots))
        return steps.projection @ np.transpose(
            [np.interp(times, self.knots, x, 0, 0) for x in units]
        )

    @cached_property
    def roughness(self) -> np.ndarray:
        """The rows whose products with a history's values have its H1 norm. A weight has none."""
        if not self.has_histories:
            return np.empty((0, 1))
        lengths, slopes = np.diff(self.knots), np.diff(np.eye(len(self.knots)), axis=0)
        smooth = _SMOOTH * np.ptp(self.knots) * slopes / np.sqrt(lengths)[:, None]
        return np.vstack([np.diag(np.sqrt(self._durations)), smooth])

    @property
    def _durations(self) -> np.ndarray:
        return np.convolve(np.diff(self.knots), [0.5, 0.5])

    def to_weights(self, positions: np.ndarray) -> np.ndarray:
        """Return, for each source, the row that turns its factors into its weight."""
        if self.has_histories:
            return np.tile(self._durations, (len(positions), 1))
        if not isinstance(self.stated.source, InitialState):
            return np.ones((len(positions), 1))
        points = locate(self.grid, positions)
        own = np.bincount(
            points.numbers, capacities_at(self.simulation.evolution)[points.cells], len(positions)
        )
        return 1 / summed(self.comm, own)[:, None]

    def run_of(self, positions: np.ndarray, factors: np.ndarray) -> Run:
        def drive(evolution: Evolution) -> Trajectory:
            loads = [self._load(x[None], np.ones(1), evolution.space) for x in positions]
            shapes = np.reshape(loads, (len(positions), len(evolution.free))).T
            return Trajectory.of(shapes, self.signals(evolution) @ factors.T)

        return PlacesRun(self, drive, positions, factors)

    def _load(self, positions: np.ndarray, weights: np.ndarray, space: Any) -> np.ndarray:
        points = locate(self.grid, positions)
        return points.tested(weights[points.numbers], space)

    def described(self, solution: Any, noise: float | None) -> tuple[Found, Functions]:
        run, space = solution.at, self.grid.space("CG", 1)
        weights = (self.to_weights(run.positions) * run.factors).sum(axis=1)
        source = as_function(space.dual(), self._load(run.positions, weights, space), "source")
        history = None
        if self.has_histories and len(weights):
            history = np.column_stack([self.knots, run.factors.T])
        return FoundDensity(), self.functions(run, source, history=history)

    def review(self, settings: Settings) -> None:
        super().review(settings)
        self.observed.sees_diracs_in(self.support)


class PlacesRun(Run):
    def __init__(
        self, discrete: PlacesProblem, drive: Any, positions: np.ndarray, factors: np.ndarray
    ) -> None:
        super().__init__(discrete.simulation, drive)
        self.positions, self.factors = positions, factors
