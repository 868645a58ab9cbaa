"""Readings in time as a table of instants and channels, for a model whose instants are steady."""

import numpy as np

from ..discrete.discretisation import Discretisation
from ..errors import InputError
from ..statement.problem import Problem
from ..statement.sensors import Sensors
from ..statement.sources import SpaceTime
from .responses import Responses

_LEAST_FILLED = 0.5  # of the table


class Window:
    """The table. A cell's weight is the factor on its residual, which is 0 in a gap.

    `channels` is the steady problem that reads each place once.
    """

    def __init__(self, problem: Problem) -> None:
        sensors = problem.data
        assert isinstance(sensors, Sensors) and problem.time is not None
        self.problem, self.sensors, whole = problem, sensors, sensors.whole
        self.times, self._instants = np.unique(whole.times, return_inverse=True)
        firsts, self._channels = whole.places
        self.names = [whole.names[x] for x in firsts]
        if len(whole) < _LEAST_FILLED * len(self.times) * len(firsts):
            raise InputError(
                "dipoles need the sensors to be read at the same times, but the readings have "
                f"{len(self.times):,} different ones; round the times, or resample the readings"
            )
        self.channels = problem.frozen.with_data(whole.once_at(firsts))
        first, last = (problem.source or SpaceTime()).window(problem.time.start, problem.time.end)
        self.acts = (first <= self.times) & (self.times <= last)
        if not self.acts.any():
            raise InputError(
                f"no reading lies between t = {first:g} and {last:g}; correct source.during"
            )

        if sensors.correlation and not np.array_equal(sensors.correlation.rows, self._channels):
            raise InputError("dipoles in time take the covariance of the sensors, at one instant")
        self._powers: dict[tuple[bytes, float], np.ndarray] = {}
        squares = sensors.used * whole.scales**2
        self.weights = np.sqrt(self._added(squares))
        # Readings that share a cell count as their mean, and by how they scatter around it.
        self.values = (
            self._added(squares * whole.values) / np.where(self.weights, self.weights, 1) ** 2
        )
        self.scatter = float(squares @ (whole.values - self.readings(self.values)) ** 2)

    def mixed(self, tables: np.ndarray, weights: np.ndarray, exponent: float = -0.5) -> np.ndarray:
        """Decorrelate tables by instant and channel, in the cells that have these `weights`.

        The exponent 1/2 undoes that.
        """
        if (correlation := self.sensors.correlation) is None:
            return tables
        masks, numbers = np.unique(weights > 0, axis=0, return_inverse=True)
        columns = tables.reshape(*weights.shape, tables.size // weights.size)
        found = np.zeros(columns.shape)
        for number, mask in enumerate(masks):
            if (key := (mask.tobytes(), exponent)) not in self._powers:
                self._powers[key] = correlation.power(np.flatnonzero(mask), exponent)
            cells = np.ix_(numbers == number, mask)
            found[cells] = self._powers[key] @ columns[cells]
        return found.reshape(tables.shape)

    def readings(self, table: np.ndarray) -> np.ndarray:
        """Return a table's entry for each of the user's readings."""
        return table[self._instants, self._channels]

    def rows_of(self, channel: int) -> list[int]:
        """Return the readings of a channel among those that are in the fit."""
        return np.flatnonzero(self._channels[self.sensors.used] == channel).tolist()

    def _added(self, values: np.ndarray) -> np.ndarray:
        table = np.zeros((len(self.times), len(self.names)))
        np.add.at(table, (self._instants, self._channels), values)
        return table


class WindowResponses(Responses):
    """The responses of the channels. Its `data` are the whole weighted table, row after row.

    `muted` are the channels that have proved bad so far. All meshes share that list.
    """

    def __init__(self, discrete: Discretisation, window: Window, muted: list[int]) -> None:
        super().__init__(discrete)
        self.window, self.problem, self.muted = window, window.problem, muted
        self.floats = discrete.nullspace.dimension  # 1 if each instant has a level, else 0
        self.levels = self.floats * int(window.weights.any(axis=1).sum())
        self.data = self.weighted(window.values)

    def weighted(self, table: np.ndarray) -> np.ndarray:
        """Return a table as a vector of data, without the level that each instant may have."""
        weights = self.window.weights
        return self.window.mixed(weights * (table - self.level_of(table)[:, None]), weights).ravel()

    def level_of(self, table: np.ndarray) -> np.ndarray:
        weights = self.window.weights
        ones, values = (self.window.mixed(x, weights) for x in (weights, weights * table))
        return self.floats * (ones * values).sum(axis=1) / (ones**2).sum(axis=1).clip(1e-300)
