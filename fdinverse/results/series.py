"""Each kind of data in time as plain arrays. A field or a film is shown at its last time."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from firedrake import Function

from ..functions.expression import TIME
from ..geometry.triangulation import Triangulation
from ..statement.data import first_appearances
from .data import Columns, ShownField, ShownImage, ShownSensors, ShownSurvey
from .timeline import INSTANTS

FRAMES = tuple(f"solution-{number:02d}.vtu" for number in range(1, INSTANTS + 1))
HISTORY = "history.csv"


@dataclass(frozen=True, eq=False, kw_only=True)
class ShownSeries(ShownSensors):
    """Sensors in time."""

    kind, files = "sensors in time", ("fit.csv", HISTORY, *FRAMES)
    when = ""  # the words for the time that a picture of the data shows
    times: np.ndarray = None  # type: ignore[assignment]

    @classmethod
    def of(
        cls, data: Any, grid: Triangulation, state: Function, fitted: Any, root: int | None
    ) -> Self:
        shown = super().of(data, grid, state, fitted, root)
        return cls(**vars(shown) | {"times": data.whole.times})

    @property
    def instruments(self) -> np.ndarray:
        return np.unique(super().instruments, axis=0)

    @property
    def are_drawdowns(self) -> bool:
        """Whether the readings are falls of the state that pumping has caused."""
        return False

    def curves(self) -> dict[str, np.ndarray]:
        """Return the rows of each instrument under its name, in the order of their times."""
        firsts, numbers = first_appearances(self._keys())
        order = np.argsort(self.times, kind="stable")
        curves: dict[str, np.ndarray] = {}
        for first in firsts:
            name = self._curve_name(first)
            name += f" ({len(curves) + 1})" * (name in curves)
            curves[name] = order[numbers[order] == numbers[first]]
        return curves

    def description(self) -> str:
        span = f"over t = {self.times.min():g} to {self.times.max():g}"
        return f"{len(self.data):,} readings in {len(self.curves()):,} series {span}, with values"

    def name_at(self, row: int, column: int) -> str:
        return f"{self._curve_name(row)[:40]!r} at t\xa0=\xa0{self.times[row]:.6g}"

    def _keys(self) -> np.ndarray:
        return self.observed

    def _curve_name(self, row: int) -> str:
        return str(self.labels[row])

    def _layout(self) -> Columns:
        return super()._layout() | {TIME: self.times}


@dataclass(frozen=True, eq=False, kw_only=True)
class ShownSurveySeries(ShownSeries, ShownSurvey):
    """A survey in time."""

    kind = "survey in time"

    @property
    def are_drawdowns(self) -> bool:
        is_pumped = (self.strengths < 0).all() and (self.rows[:, [1, 3]] < 0).all()
        return bool(is_pumped and np.median(self.data) < 0)

    def _keys(self) -> np.ndarray:
        return self.rows

    def _curve_name(self, row: int) -> str:
        driven, read = (
            "−".join(self.station_names[x] for x in pair if x >= 0)
            for pair in self.rows[row].reshape(2, 2)
        )
        return read if (self.rows[:, :2] == self.rows[0, :2]).all() else f"{driven} → {read}"


class ShownFieldInTime(ShownField):
    kind, files = "field in time", (HISTORY, *FRAMES)
    when = ", at the end"

    @classmethod
    def of(
        cls, data: Any, grid: Triangulation, state: Function, fitted: Any, root: int | None
    ) -> Self:
        return super().of(data.frozen({TIME: data.last_time}), grid, state, fitted, root)

    def description(self) -> str:
        return "a field that at its last time runs"


class ShownFilm(ShownImage):
    kind, files = "film", (HISTORY, *FRAMES)
    when = ", last frame"

    @classmethod
    def of(
        cls, data: Any, grid: Triangulation, state: Function, fitted: Any, root: int | None
    ) -> Self:
        return super().of(data.last, grid, state, fitted, root)

    def description(self) -> str:
        return f"a film whose last frame has {super().description()}"

    def name_at(self, row: int, column: int) -> str:
        return f"{super().name_at(row, column)} of the last frame"
