"""Data that are readings at points, or means over small balls."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from adaptivity import Domain
from adaptivity.mesh.chart import converted

from ..errors import InputError
from ..geometry.triangulation import Triangulation
from .covariance import Correlation
from .data import Data, Keep, checked_times, first_appearances, names_to_keep
from .placement import placed
from .point_clouds import as_arrays

Move = Callable[[np.ndarray, Triangulation, Callable[[int], str]], np.ndarray]


class Sensors(Data):
    """Data that are readings at points: the misfit is the Euclidean norm of ``state - values``.

    Parameters
    ----------
    points
        One row of coordinates for each reading. On a site plan they may be in its coordinates, or
        in longitude and latitude. A ``VertexOnlyMesh`` will do too, or a ``Function`` on one,
        which then gives the values as well.
    values
        The readings. For a `PDE` that is observed in several components, each is a row. A row's
        entries then count as separate readings, one after the other.
    sigma
        The deviation of all readings, which implies the noise level ``sigma * sqrt(readings)``.
        One deviation for each reading divides its residual, and implies ``sqrt(readings)``.
    covariance
        In place of `sigma`, the covariance of the errors, with a row for each reading. In time it
        may have one for each place instead, in the order of their first readings; different
        instants are then independent.
    radius
        If positive, a sensor reads the mean over the part of that ball which lies in the domain.
    labels, names
        How messages call each reading, and how ``fit.csv`` and the pictures do.
    keep
        The names of the readings that stay even if the others contradict them, or ``"all"``.
    times
        In a problem in time, the time of each reading, or one for all.

    Examples
    --------
    >>> wells = fdi.Sensors([(0.2, 0.3), (0.7, 0.4)], [0.9, 1.4], sigma=0.1, names=["A", "B"])
    """

    kind = "sensors"

    def __init__(
        self,
        points: Any,
        values: Any = None,
        *,
        sigma: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        radius: float = 0.0,
        labels: list[str] | None = None,
        names: Sequence[str] | None = None,
        keep: Keep = (),
        times: ArrayLike | None = None,
    ) -> None:
        points, values = as_arrays(points, values)
        try:
            self.values, self.points = np.array(values, dtype=float), np.array(points, dtype=float)
        except (TypeError, ValueError):
            raise InputError("sensors need arrays of numbers, the same on every rank") from None
        if self.points.ndim == 1:
            self.points = self.points[:, None]
        self.component = np.zeros(self.values.size, dtype=int)  # of each reading
        if self.values.ndim > 1 and self.values.shape[:1] == self.points.shape[:1]:
            sigma, times, names = self._split_rows(sigma, times, names or labels)
            labels = None if labels is None else names
        if self.values.ndim != 1 or self.points.shape[:-1] != self.values.shape or not len(self):
            raise InputError("sensors need one row of coordinates for each value, and at least one")
        self.sigma = None if sigma is None else np.array(sigma, dtype=float)
        self.times = checked_times(times, len(self))
        if self.times is not None:
            places = self.places[1]
            self.kind = "sensors in time"
            names = [f"sensor {x + 1}" for x in places] if names is None else names
        self.radius, self._labels, self.given = radius, labels, self.points
        self.names = list(map(str, labels or range(1, len(self) + 1) if names is None else names))
        if names is not None and len(self.names) != len(self):
            raise InputError("sensors need one name for each value")
        self.keep, self.used = names_to_keep(keep, self.names), np.ones(len(self), dtype=bool)
        self._require(np.isfinite(self.points).all(axis=1), "has a position that is not finite")
        self._require(np.isfinite(self.values), "has a value that is not finite")
        if self.sigma is not None:
            if self.sigma.shape not in ((), self.values.shape):
                raise InputError("sigma must be one number, or one for each reading")
            self._require((self.sigma > 0) & np.isfinite(self.sigma), "needs a positive sigma")
        if covariance is not None:
            if sigma is not None:
                raise InputError("give either sigma or a covariance, whose diagonal is sigma²")
            places = first_appearances(np.column_stack([self.points, self.component]))[1]
            self.sigma, self.correlation = Correlation.of(covariance, places, self.times)
        if not 0 <= radius < np.inf:
            raise InputError(f"the sensors' radius must be 0 or positive, not {radius}")

    def _split_rows(self, sigma: Any, times: Any, names: Any) -> tuple[Any, Any, list[str]]:
        """Make a reading of each component. Returns each one's deviation, time and name."""
        count, width = len(self.values), self.values[0].size
        if np.shape(sigma) == (count,):
            sigma = np.repeat(sigma, width)
        sigma = np.ravel(sigma) if np.shape(sigma) == self.values.shape else sigma
        times = np.repeat(times, width) if np.size(times) > 1 else times
        names = names or (1 + first_appearances(self.points)[1]).tolist()
        self.points, self.values = self.points.repeat(width, axis=0), self.values.ravel()
        self.component = np.tile(np.arange(width), count)
        return sigma, times, [f"{name}[{index}]" for name in names for index in range(width)]

    def __len__(self) -> int:
        return len(self.values)

    @property
    def count(self) -> int:
        return len(self)

    @property
    def components(self) -> int:
        return int(self.whole.component.max()) + 1

    @property
    def scales(self) -> np.ndarray:
        """The factor on each residual."""
        return np.ones(len(self)) if self.sigma is None or self.sigma.ndim == 0 else 1 / self.sigma

    @property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The first reading at each place, and the number of each reading's place."""
        return first_appearances(self.points)

    def mixing(self, exponent: float = -0.5) -> csr_array:
        assert self.correlation is not None
        whole = self.correlation.mixing(self.used, exponent)
        return whole if self.used.all() else whole[self.used][:, self.used]

    def once_at(self, readings: np.ndarray) -> "Sensors":
        """Return steady sensors without values, at the places of these readings."""
        labels = [*map(self.label, readings)]
        return Sensors(
            self.points[readings], np.zeros(len(readings)), radius=self.radius, labels=labels
        )

    def label(self, index: int) -> str:
        return self._labels[index] if self._labels else f"the sensor in row {index + 1}"

    def name_of(self, reading: int) -> str:
        when = "" if self.times is None else f" at t = {self.times[reading]:g}"
        return self.names[reading] + when

    def within(self, domain: Domain, first_move: Move | None = None) -> "Sensors":
        """Return these sensors, with those that lie just off a curved boundary moved onto it."""
        if (count := self.points.shape[1]) != domain.dim:
            raise InputError(f"the sensors have {count} coordinates, but the domain {domain.dim}")
        sensors, points = copy(self), self.points
        if (chart := domain.chart) is not None:
            points = converted(self.given, chart.system_of(self.given, domain.bounds), chart.mesh)
        grid, each = Triangulation(domain), np.arange(len(self))
        firsts, numbers = (each, each) if self.times is None else self.places

        def label(place: int) -> str:
            return self.label(firsts[place])

        points = points[firsts] if first_move is None else first_move(points[firsts], grid, label)
        sensors.points = placed(points, grid, label)[numbers]
        sensors.given = sensors.points if chart is None else self.given
        return sensors

    def at_points(self, domain: Domain) -> tuple[np.ndarray, np.ndarray]:
        return self.points, self.values

    def without(self, readings: Sequence[int], name: str | None = None) -> "Sensors":
        """Return the sensors without these readings. One `name` may stand for them all."""
        sensors, rest = copy(self), np.delete(np.arange(len(self)), readings).tolist()
        sensors._whole, sensors.used = self.whole, self.used.copy()
        sensors.used[np.flatnonzero(self.used)[list(readings)]] = False
        sensors.left_out = (*self.left_out, *([name] if name else map(self.name_of, readings)))
        sensors.points, sensors.given = self.points[rest], self.given[rest]
        sensors.values, sensors.names = self.values[rest], [self.names[x] for x in rest]
        sensors.times = None if self.times is None else self.times[rest]
        sensors.component = self.component[rest]
        sensors._labels = [*map(self.label, rest)]
        if self.sigma is not None and self.sigma.ndim:
            sensors.sigma = self.sigma[rest]
        return sensors

    def with_values(self, values: np.ndarray) -> "Sensors":
        """Return these sensors with other readings, without a shared sigma or a correlation."""
        sensors = copy(self)
        sensors._whole, sensors.left_out, sensors.used = None, (), np.ones(len(self), dtype=bool)
        sensors.values, sensors.sigma = values, self.table()[1].get("sigma")
        sensors.correlation = None
        return sensors

    def noise(self, domain: Domain) -> float | None:
        return None if self.sigma is None else float(np.linalg.norm(self.sigma * self.scales))

    def table(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        own = self.sigma is not None and self.sigma.ndim == 1
        when = {} if self.times is None else {"t": self.times}
        return self.given, when | {"value": self.values} | (
            {"sigma": 1 / self.scales} if own else {}
        )

    def _require(self, good: np.ndarray, complaint: str) -> None:
        if not good.all():
            raise InputError(f"{self.label(int(good.argmin()))} {complaint}")
