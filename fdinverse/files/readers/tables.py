"""Tables of readings, as columns of numbers."""

import csv
import re
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from .flags import is_flag
from .layout import (
    MOST_TITLE_LINES,
    TIMES,
    NoSuchTable,
    Wanted,
    find_layout,
    name_of,
    unit_of,
    unwrapped,
)
from .numbers import is_number, parse_columns, readings
from .rows import name_rows, reading_rows, uncommented
from .text import quoted, read_text
from .workbooks import as_shown, is_workbook, sheets_of

MAX_BYTES, MAX_ROWS = 250 * 10**6, 5_000_000
_LABELS = re.compile(
    r"(.*_)?(id|no|nr|num|number|index|idx|name|label|code|key|row|fid|objectid|station|sensor|"
    r"well|site|point|node|channel|date|time|timestamp|year|unnamed:_0)\.?|#"
)
_GUARDED = re.compile(r"^'(?= *[=+\-@])")  # the apostrophe that keeps a name from being a formula


class Origins(NamedTuple):
    """Which `rows` of a file are left, of the `total` that it has."""

    rows: np.ndarray
    total: int


@dataclass(frozen=True, eq=False)
class Table:
    """Columns by their role, with NaN for missing values, and each row's line in the file."""

    path: Path
    columns: dict[str, np.ndarray]
    lines: np.ndarray
    headings: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    unused: tuple[str, ...] = ()  # the other headings
    labels: dict[int, str] = field(default_factory=dict)  # the rows' names, by line
    texts: dict[str, np.ndarray] = field(default_factory=dict)  # the columns that hold names
    notes: dict[str, np.ndarray] = field(default_factory=dict)  # times and flags, by heading
    times: tuple[str, ...] = ()  # the headings of the times, if they were asked for
    decimal: str | None = None  # the mark that its numbers show
    origins: Origins | None = None  # of its rows, once some have been selected

    @property
    def names(self) -> list[str]:
        """Each row's own name, or else its number."""
        return [self.labels.get(line) or f"row {line}" for line in self.lines.tolist()]

    def row(self, index: int) -> str:
        return f"{self.path}, row {self.lines[index]}"

    def rows(self, mask: np.ndarray) -> str:
        return name_rows(self.path, self.lines[mask].tolist())

    def select(self, mask: np.ndarray) -> "Table":
        columns = {role: values[mask] for role, values in self.columns.items()}
        texts = {role: names[mask] for role, names in self.texts.items()}
        notes = {heading: cells[mask] for heading, cells in self.notes.items()}
        rows, count = self.origins or (np.arange(len(self.lines)), len(self.lines))
        selected = replace(self, lines=self.lines[mask], origins=Origins(rows[mask], count))
        return replace(selected, columns=columns, texts=texts, notes=notes)


def read_table(
    path: Path,
    roles: Iterable[str],
    names: Mapping[str, str] | None = None,
    optional: Iterable[str] = (),
    decimal: str | None = None,
    blanks: Collection[str] = (),
    sheet: str | int | None = None,
    texts: Collection[str] = (),
    encoding: str | None = None,
    in_time: bool = False,
    any_of: Mapping[str, str] | None = None,
) -> Table:
    """Read the columns of some roles. Each has its role's name, unless `names` gives another.

    `blanks` are more words for a missing value. A workbook gives this sheet, or else the first
    that has the columns. The roles in `texts` hold names. For `in_time` and `any_of`, see `Wanted`.
    """
    wanted = Wanted(list(roles), names or {}, list(optional), texts, in_time, any_of or {})
    if is_workbook(path, MAX_BYTES):
        return _from_sheets(path, wanted, decimal, blanks, sheet)
    if sheet is not None:
        raise InputError(f"{path} is no workbook, and has no sheets; leave data.sheet out")
    text = read_text(path, MAX_BYTES, encoding)
    if text.count("\n") > MAX_ROWS + MOST_TITLE_LINES:
        raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows")
    return _from_lines(path, text.split("\n"), wanted, decimal, blanks)


def _from_sheets(
    path: Path,
    wanted: Wanted,
    decimal: str | None,
    blanks: Collection[str],
    sheet: str | int | None,
) -> Table:
    """Read the first sheet that has the columns. One without a header is the last resort."""
    headless, refusals = [], []
    for title, lines in sheets_of(path, sheet):
        named = path.with_name(f"{path.name}, sheet {title.replace('/', ' ')!r}")
        if not any("\t" in line for line in lines):  # each row was pasted into one cell
            lines = [
                next(csv.reader([line], delimiter="\t"), [""])[0] if line else "" for line in lines
            ]
        try:
            with warnings.catch_warnings(action="ignore"):
                has_header = any(find_layout(named, unwrapped(lines or [""]), wanted).headings)
            if has_header:
                return _from_lines(named, lines, wanted, decimal, blanks, in_workbook=True)
            headless.append((named, lines))
        except NoSuchTable as refusal:
            refusals.append((len(lines), refusal))
    if headless:
        return _from_lines(*headless[0], wanted, decimal, blanks, in_workbook=True)
    raise max(refusals, key=lambda x: x[0], default=(0, InputError(f"{path} has no sheets")))[1]


def _from_lines(
    path: Path,
    lines: list[str],
    wanted: Wanted,
    decimal: str | None,
    blanks: Collection[str],
    in_workbook: bool = False,
) -> Table:
    lines, labels = unwrapped(lines), {}

    def as_name(cell: str) -> str:
        return _GUARDED.sub("", as_shown(cell.strip()) if in_workbook else cell.strip())

    try:
        layout = find_layout(path, lines, wanted)
        label = layout.label
        cells: dict[str, list[str]] = {role: [] for role in layout.places}
        headings = {role: layout.headings[place] for role, place in layout.places.items()}
        unused = {x: i for i, x in enumerate(layout.headings) if i not in layout.places.values()}
        notes: dict[str, list[str]] = {
            x: []
            for x in unused
            if is_flag(name_of(x)) or TIMES.fullmatch(name_of(x)) or x in layout.times
        }
        numbers, units = [], {role: unit_of(heading) for role, heading in headings.items()}
        for number, row in reading_rows(path, uncommented(path, lines, layout), layout, units):
            numbers.append(number)
            if label is not None:
                labels[number] = as_name(row[label])
            for heading, column in notes.items():
                column.append(row[unused[heading]].strip())
            for role, place in layout.places.items():
                cells[role].append(row[place])
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}); check its quotation marks") from None
    if not numbers:
        raise NoSuchTable(f"{path} has no readings")
    texts = {x: np.array([*map(as_name, cells.pop(x))]) for x in wanted.texts if x in cells}
    if words := {word.strip().casefold() for word in blanks}:
        for column in cells.values():
            column[:] = ["" if x.strip().casefold() in words else x for x in column]
    if layout.guessed and not _are_readings(headings["value"], cells["value"]):
        raise InputError(
            f"{path} has no column 'value', and {quoted(headings['value'])} does not look like "
            "readings; if it holds them, name it in data.columns.value"
        )
    others, noted = tuple(filter(None, unused)), {x: np.array(y) for x, y in notes.items()}
    table = Table(path, {}, np.array(numbers), headings, units, others, labels, texts, noted)
    if layout.times:
        marks = {
            min(x) for column in cells.values() for x in map(readings, column[:200]) if len(x) == 1
        }
        table = replace(table, times=layout.times, decimal=min(marks) if len(marks) == 1 else None)
    in_percent = {
        role: np.char.endswith(np.char.strip(column), "%")
        for role, column in cells.items()
        if (in_workbook or role == "sigma") and "%" in "".join(column)
    }
    cells |= {role: [x.rstrip(" %\xa0") for x in cells[role]] for role in in_percent}
    table.columns.update(parse_columns(cells, decimal, table.row))
    _apply_percents(table, in_percent)
    for role, values in table.columns.items():
        if (bad := np.isinf(values)).any():
            raise InputError(f"{table.row(int(bad.argmax()))}: {role} is not finite")
    return table


def _apply_percents(table: Table, in_percent: dict[str, np.ndarray]) -> None:
    """Scale the cells that show a percentage. As a sigma, 2% is that share of a plain value."""
    for role, rows in in_percent.items():
        if "%" not in table.units[role]:
            table.columns[role][rows] /= 100
            if role == "sigma" and "value" in table.columns.keys() - in_percent.keys():
                table.columns[role][rows] *= np.abs(table.columns["value"][rows])


def _are_readings(heading: str, cells: list[str]) -> bool:
    """Return whether a column may hold readings, and not the rows' names, numbers or errors."""
    cells, name = [cell.strip() for cell in cells[:1000]], name_of(heading)
    if name == "sigma":
        return False
    if _LABELS.fullmatch(name):
        return any(is_number(cell) and not cell.isdecimal() for cell in cells)
    counts = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 10]
    return len(counts) < max(len(cells), 3) or set(np.diff(counts)) != {1}
