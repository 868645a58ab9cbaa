"""From the times in tables and keys to the problem's t."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...units import seconds_in
from .dates import parse_dates
from .layout import name_of, unit_of
from .numbers import is_number, parse_columns, readings
from .tables import Table
from .text import quoted

_TIME_OF_DAY = re.compile(r"(?i)(\d{1,4}):(\d\d)(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?")
_DATES = re.compile(r"(.*_)?(date|datetime|timestamp|datum)(_.*)?")
_ANY_DAY = date(2000, 1, 1)  # of times of day that have no date
_SERIAL_OF_1970, _NEAR = 25_569, 3_650  # days
_UNITS = '"s", "min", "h", "d" or "a"'


@dataclass(frozen=True)
class Clock:
    """The unit of t, its `start` and `end`, and perhaps the date `origin` at which it is 0."""

    unit: str | None = None
    origin: datetime | None = None
    order: str | None = None  # of day and month
    decimal: str | None = None
    start: float = 0.0
    end: float | None = None

    @classmethod
    def of(
        cls, start: Any, end: Any, unit: str | None, order: str | None, decimal: str | None
    ) -> "Clock":
        clock = cls(unit, None, order, decimal)
        if isinstance(start, float):
            clock = replace(clock, start=start)
        else:
            clock = replace(
                clock, origin=clock._dates([_text(start)], lambda _: "time.start", _ANY_DAY)[0]
            )
        return replace(clock, end=clock.moment(end, "time.end"))

    def moment(self, value: Any, key: str) -> Any:
        """Return the t of a key's number or date, or None if it has none."""
        if value is None or isinstance(value, float):
            return value
        return float(self._since_origin([_text(value)], lambda _: key)[0])

    def window(self, values: Sequence[Any] | None, key: str) -> list[float] | None:
        return None if values is None else [self.moment(x, key) for x in values]

    def timed(self, table: Table, at: Any = None) -> Table:
        """Return readings with a column "t", and without those that lie outside the time."""
        times = (
            self.times_in(table)
            if at is None
            else np.full(len(table.lines), self.moment(at, "data.at"))
        )
        end = np.inf if self.end is None else self.end
        times = np.where(np.abs(times - end) < 1e-12 * np.abs(times), end, times)
        reasons = {
            "has no time": np.isnan(times),
            "is before time.start": times < self.start,
            "is after time.end": times > end,
        }
        if not (kept := ~np.any([*reasons.values()], axis=0)).any():
            span = (
                f"from t = {np.nanmin(times):g} to {np.nanmax(times):g}"
                if np.isfinite(times).any()
                else "without times"
            )
            raise InputError(
                f"{table.path} has its readings {span}, so none is between time.start and the end; "
                "check them and time.unit"
            )
        for reason, rows in reasons.items():
            if rows.any():
                warn(f"{table.rows(rows)}: the reading {reason}, and is left out")
        return replace(table, columns=table.columns | {"t": times}).select(kept)

    def times_in(self, table: Table) -> np.ndarray:
        """Return each row's t, or NaN if its time is missing."""
        headings = self._chosen(table)
        columns = [table.notes[x].tolist() for x in headings]
        rows = [
            row
            for row, cells in enumerate(zip(*columns, strict=True))
            if not any(map(_is_missing, cells))
        ]
        cells = [" ".join(x[row] for x in columns) for row in rows]
        times = np.full(len(table.lines), np.nan)

        def where(index: int) -> str:
            return table.row(rows[index])

        if cells and _kind(headings[0], cells) == "number":
            numbers = parse_columns(
                {"the time": cells}, self.decimal or _decimal_mark(table, cells), where
            )["the time"]
            for index in np.flatnonzero(np.isinf(numbers))[:1]:
                raise InputError(f"{where(index)}: the time is not finite")
            times[rows] = numbers * self._factor(table, headings[0], np.nanmin(numbers))
        elif cells:
            times[rows] = self._since_origin(cells, where)
        return times

    def _chosen(self, table: Table) -> list[str]:
        """Return the column that gives the times, or those of the date and of the time of day."""
        kinds: dict[str, list[str]] = {"number": [], "date": [], "clock": []}
        for heading in table.times:
            if cells := [x for x in table.notes[heading].tolist() if not _is_missing(x)]:
                kinds[_kind(heading, cells)].append(heading)
        dated = kinds["date"] + kinds["clock"]
        chosen = dated if dated and (self.origin or not kinds["number"]) else kinds["number"]
        if len(chosen) > 1 and [len(kinds["date"]), len(kinds["clock"]), len(chosen)] != [1, 1, 2]:
            raise InputError(
                f"{table.path} has times in the columns {' and '.join(map(quoted, chosen))}; name "
                "the one that is meant in data.columns.t"
            )
        return chosen or [table.times[0]]

    def _factor(self, table: Table, heading: str, first: float) -> float:
        """Return the factor from a column's unit to that of t, given its `first` time."""
        column, unit = f"{table.path}: the column {quoted(heading)}", unit_in(heading)
        is_coded = name_of(heading) != "t" and self._is_code_of_origin(first)
        if (is_coded or _DATES.fullmatch(name_of(heading))) and not unit:
            raise InputError(
                f"{column} holds numbers, and not dates; write them as 2024-01-31, or call the "
                "column t if they count from the start"
            )
        if not unit:
            return 1.0
        if (seconds := seconds_in(unit)) is None:
            raise InputError(f"{column} is in {quoted(unit)}, which is none of {_UNITS}")
        if self.unit is None and seconds != 1:
            raise InputError(
                f"{column} is in {unit}; set time.unit to the unit of time in the model's numbers: "
                f"{_UNITS}"
            )
        return seconds / (seconds_in(self.unit or "s") or 1.0)

    def _is_code_of_origin(self, number: float) -> bool:
        """Return whether a spreadsheet or Unix stores a date near the origin as this number."""
        if self.origin is None:
            return False
        days = (self.origin.date() - date(1970, 1, 1)).days
        return min(abs(number - _SERIAL_OF_1970 - days), abs(number / 86_400 - days)) < _NEAR

    def _since_origin(self, cells: list[str], where: Callable[[int], str]) -> np.ndarray:
        if self.unit is None:
            raise InputError(
                f"{where(0)}: {quoted(cells[0])} is no number; for dates and clock times, set "
                f"time.unit to {_UNITS}"
            )
        unit, clocks = seconds_in(self.unit) or 1.0, [_TIME_OF_DAY.fullmatch(x) for x in cells]
        if self.origin is None:
            return _stopwatch(cells, clocks, where) / unit
        if self.origin.date() == _ANY_DAY and not all(clocks):
            raise InputError(f"{where(0)}: the readings have dates, so time.start needs one too")
        dates, origin = self._dates(cells, where, self.origin.date()), self.origin
        zone = min(dates).tzinfo or origin.tzinfo  # a date without a zone is in that of the others
        origin = origin.replace(tzinfo=origin.tzinfo or zone)
        seconds = np.array(
            [(x.replace(tzinfo=x.tzinfo or zone) - origin).total_seconds() for x in dates]
        )
        if all(clocks) and (np.diff(seconds) < -12 * 3600).any():
            raise InputError(
                f"{where(int(np.diff(seconds).argmin()) + 1)}: the clock seems to pass midnight; "
                "give each time its date"
            )
        return seconds / unit

    def _dates(self, cells: list[str], where: Callable[[int], str], day: date) -> list[datetime]:
        """Parse dates. A time of day alone lies on the given day."""
        cells = [f"{day} {x}" if _TIME_OF_DAY.fullmatch(x) else x for x in cells]
        return parse_dates(cells, self.order, self.origin and self.origin.year, where)  # type: ignore[arg-type]


def unit_in(heading: str) -> str:
    """Return the unit of a column of times, as in "t (min)", "t_min" or "minutes"."""
    word = name_of(heading).rpartition("_")[2]
    return unit_of(heading) or word * bool(seconds_in(word) or word.startswith("month"))


def _stopwatch(cells: list[str], clocks: list[Any], where: Callable[[int], str]) -> np.ndarray:
    """Return the seconds of times such as 0:05:30, which must count from the start."""
    if all(x and x[3] and not x[5] for x in clocks) and min(int(x[1]) for x in clocks) == 0:
        return np.array(
            [3600 * int(x[1]) + 60 * int(x[2]) + float(x[3][1:].replace(",", ".")) for x in clocks]
        )
    odd = next((index for index, x in enumerate(cells) if not is_number(x)), 0)
    raise InputError(
        f"{where(odd)}: {quoted(cells[odd])} is no number; for dates and clock times, give "
        "time.start as the date and time at which t is 0, such as 2024-01-31T08:00:00"
    )


def _kind(heading: str, cells: list[str]) -> str:
    sample = cells[:: len(cells) // 50 + 1]
    is_compact = _DATES.fullmatch(name_of(heading)) and all(
        re.fullmatch(r"(19|20)\d{6}(\d{4}|\d{6})?", x) for x in sample
    )
    if not is_compact and 2 * sum(map(is_number, sample)) > len(sample):
        return "number"
    return "clock" if all(map(_TIME_OF_DAY.fullmatch, sample)) else "date"


def _decimal_mark(table: Table, cells: list[str]) -> str | None:
    """Return the mark that the table's other numbers use, unless the times show their own."""
    return (
        None if any(len(readings(x)) == 1 for x in cells if "," in x or "." in x) else table.decimal
    )


def _is_missing(cell: str) -> bool:
    return bool(readings(cell)) and not is_number(cell)


def _text(value: Any) -> str:
    return value.isoformat() if isinstance(value, date | time) else str(value).strip()
