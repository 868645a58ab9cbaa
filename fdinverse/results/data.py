"""Each kind of data as plain arrays, beside what the state gives for them."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from firedrake import Function

from adaptivity.errors import format_point
from adaptivity.mesh.piece import MeshArrays
from adaptivity.parallel import joined

from ..geometry import bernstein
from ..geometry.patches import Patch
from ..geometry.triangulation import Triangulation
from ..statement.field import Field
from ..statement.image import Image
from ..statement.sensors import Sensors
from ..statement.survey import ROLES

Columns = dict[str, Any]
SHOWN: dict[str, type["ShownData"]] = {}  # by the `kind` of the data


@dataclass(frozen=True, eq=False, kw_only=True)
class ShownData:
    """The data and their fit. `fitted` and `used` have the shape of `data`.

    A checkpoint stores the fields under these names.
    """

    kind: ClassVar[str]
    files: ClassVar[tuple[str, ...]] = ()  # the names of the tables that it writes
    noun: ClassVar[str] = "reading"
    are_read: ClassVar[bool] = True  # else they only stand for data that are still to come
    colours: ClassVar[str] = "viridis"

    data: np.ndarray
    observed: np.ndarray  # a mask over the cells or the facets, or else the sensors' positions
    fitted: np.ndarray
    used: np.ndarray  # whether each value counts in the fit
    sigmas: np.ndarray | None = None  # the deviation of all readings, or of each

    def __init_subclass__(cls) -> None:
        SHOWN[cls.kind] = cls

    @classmethod
    def of(
        cls, data: Any, grid: Triangulation, state: Function, fitted: Any, root: int | None
    ) -> Self:
        """Collect the data and their `fitted` readings. With a root, only that rank gets cells."""
        raise NotImplementedError

    @property
    def readings(self) -> np.ndarray | None:
        """The readings that the state gives, as `Result.fitted` has them."""
        return self.fitted

    @property
    def instruments(self) -> np.ndarray | None:
        """The points at which the data were taken, if there are such."""
        return None

    @property
    def weighted_residuals(self) -> np.ndarray:
        """Each residual in its deviations, if they are known. Readings left out are NaN."""
        sigmas = 1.0 if self.sigmas is None else np.reshape(self.sigmas, (-1, 1))
        return np.where(self.used, (self.data - self.fitted) / sigmas, np.nan)

    def corners(self, mesh: MeshArrays) -> np.ndarray:
        """Return the corners of the observed simplices; a sensor is one with a single corner."""
        return Patch.on(mesh, mesh.cells, self.observed).corners

    def samples(self, mesh: MeshArrays, values: np.ndarray) -> np.ndarray:
        """Return the values that a picture shows of an array in the shape of the data."""
        return values

    def surveyed(self, mesh: MeshArrays) -> np.ndarray:
        """Return which cells the data are meant to see."""
        return np.ones(len(mesh.cells), dtype=bool)

    def tables(self) -> dict[str, Columns]:
        return {}

    def description(self) -> str:
        """Return the kind and the amount of the data, in words."""
        raise NotImplementedError

    def name_at(self, row: int, column: int) -> str:
        raise NotImplementedError

    def fit_sentence(self, unit: str) -> str:
        """Return how far off a typical reading is, and which is the worst. `unit` follows each."""
        errors, weighted = np.abs(self.data - self.fitted), np.abs(self.weighted_residuals)
        worst = np.unravel_index(np.nanargmax(weighted), errors.shape)
        typical = np.sqrt(np.mean(errors[self.used] ** 2))
        deviations = "" if self.sigmas is None else f", or {weighted[worst]:.2g} deviations"
        return (
            f" A typical {self.noun} is off by {typical:.2g}{unit}, and the worst, "
            f"{self.name_at(*map(int, worst))}, by {errors[worst]:.2g}{unit}{deviations}."
        )


class ShownField(ShownData):
    """A field, whose `data` hold a polynomial of the state's degree on each observed simplex."""

    kind = "field"

    @classmethod
    def of(
        cls, data: Field, grid: Triangulation, state: Function, fitted: Any, root: int | None
    ) -> Self:
        simplices, degree = data.place.on(grid), state.ufl_element().degree()
        points = bernstein.lattice(simplices.dim, degree) @ simplices.corners
        values = data.values(points.reshape(-1, grid.dim)).reshape(points.shape[:2])
        values = joined(grid.comm, values @ bernstein.from_values(simplices.dim, degree), root)
        traces = simplices.trace(state) @ bernstein.interpolation(
            simplices.dim, bernstein.CUBIC, degree
        )
        mask, traces = (joined(grid.comm, x, root) for x in (simplices.mask, traces))
        return cls(data=values, observed=mask, fitted=traces, used=~np.isnan(values))

    @property
    def readings(self) -> None:
        return None

    def samples(self, mesh: MeshArrays, values: np.ndarray) -> np.ndarray:
        return Patch(self.corners(mesh), values).samples

    def description(self) -> str:
        return "a field"

    def fit_sentence(self, unit: str) -> str:
        return ""


@dataclass(frozen=True, eq=False, kw_only=True)
class ShownImage(ShownData):
    kind, noun, colours = "image", "pixel", "inferno"

    extent: np.ndarray  # two corners, in the user's coordinates

    @classmethod
    def of(
        cls, data: Image, grid: Triangulation, state: Function, fitted: Any, root: int | None
    ) -> Self:
        values, mask = data.whole.values, joined(grid.comm, data.place.on(grid).mask, root)
        fitted = 0 * values if fitted is None else fitted
        extent = data.user_extent(grid.domain)
        return cls(data=values, observed=mask, fitted=fitted, used=data.used, extent=extent)

    def description(self) -> str:
        (rows, columns), (low, high) = self.data.shape, map(format_point, self.extent)
        count = np.count_nonzero(~np.isnan(self.data))
        return f"{columns:,} by {rows:,} pixels between {low} and {high}, of which {count:,} count,"

    def name_at(self, row: int, column: int) -> str:
        return f"in row {row + 1}, column {column + 1}"


@dataclass(frozen=True, eq=False, kw_only=True)
class ShownSensors(ShownData):
    """Sensors, whose `data` are a column with a row for each reading."""

    kind = "sensors"
    files: ClassVar[tuple[str, ...]] = ("fit.csv",)

    labels: np.ndarray  # the readings' names
    places: np.ndarray  # their positions as the user gave them

    @classmethod
    def of(
        cls, data: Sensors, grid: Triangulation, state: Function, fitted: Any, root: int | None
    ) -> Self:
        whole, columns = data.whole, _columns(data.whole.values, fitted, data.used)
        return cls(
            **columns, observed=whole.points, labels=np.array(whole.names), places=whole.given
        )

    @property
    def readings(self) -> np.ndarray:
        return self.fitted[:, 0]

    @property
    def instruments(self) -> np.ndarray:
        return self.observed

    def corners(self, mesh: MeshArrays) -> np.ndarray:
        return self.observed[:, None]

    def tables(self) -> dict[str, Columns]:
        values, sigmas = self.data[:, 0], "" if self.sigmas is None else self.sigmas
        columns = {"value": values, "fitted": self.readings, "residual": values - self.readings}
        columns |= {"sigma": np.broadcast_to(sigmas, len(values)), "used": 1 * self.used[:, 0]}
        return {"fit.csv": {"label": self.labels, **self._layout(), **columns}}

    def description(self) -> str:
        return f"{len(self.data):,} readings"

    def name_at(self, row: int, column: int) -> str:
        return repr(str(self.labels[row])[:40])

    def _layout(self) -> Columns:
        """Return the columns that say where each reading was taken."""
        return axis_columns(self.places)


@dataclass(frozen=True, eq=False, kw_only=True)
class ShownSurvey(ShownSensors):
    """A survey, each of whose rows is shown at its station m."""

    kind = "survey"

    stations: np.ndarray  # their positions
    station_names: np.ndarray
    rows: np.ndarray  # for each reading the stations a, b, m and n, or -1
    strengths: np.ndarray
    before: np.ndarray | None = None  # the reference's readings

    @classmethod
    def of(
        cls, data: Any, grid: Triangulation, state: Function, fitted: Any, root: int | None
    ) -> Self:
        stations, readers = data.stations, data.rows[:, 2]
        return cls(
            **_columns(data.values, fitted, ~data.doubted),
            observed=stations.points[readers],
            labels=data.names,
            places=stations.given[readers],
            stations=stations.points,
            station_names=np.array(stations.names),
            rows=data.rows,
            strengths=data.strengths,
            before=data.before,
        )

    @property
    def instruments(self) -> np.ndarray:
        return self.stations

    def surveyed(self, mesh: MeshArrays) -> np.ndarray:
        """Return the cells around the stations, since a survey's domain may reach far
        beyond them.
        """
        low, high = self.stations.min(axis=0), self.stations.max(axis=0)
        centres, margin = mesh.points[mesh.cells].mean(axis=1), (high - low).max() / 4
        return ((low - margin <= centres) & (centres <= high + margin)).all(axis=1)

    def description(self) -> str:
        reference = "" if self.before is None else " with a reference"
        return f"{super().description()} at {len(self.stations):,} stations{reference},"

    def _layout(self) -> Columns:
        stations = station_columns(self.station_names, self.rows)
        return stations | super()._layout() | {"strength": self.strengths}


def _columns(values: np.ndarray, fitted: np.ndarray | None, used: np.ndarray) -> dict[str, Any]:
    fitted = 0 * values if fitted is None else fitted
    return {"data": values[:, None], "fitted": fitted[:, None], "used": used[:, None]}


def axis_columns(points: np.ndarray) -> Columns:
    return dict(zip("xyz", points.T, strict=False))


def station_columns(names: Any, rows: np.ndarray) -> Columns:
    return dict(zip(ROLES, np.append(names, "")[rows.T], strict=True))
