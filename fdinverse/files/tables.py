"""Tables of readings, as columns of numbers."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..errors import InputError, listed, warn
from .layout import (
    COMMENT,
    MARK,
    MOST_TITLE_LINES,
    Layout,
    Wanted,
    find_layout,
    name_of,
    split,
    unit_of,
)
from .numbers import is_number, parse_columns, readings
from .text import quoted, read_text

MAX_BYTES, MAX_ROWS = 250 * 10**6, 5_000_000
_TRAILING = re.compile(rf"(?!%\s*$){MARK}")  # "5 %" is no number with a comment
_TOTALS = {"total", "totals", "sum", "mean", "average", "median", "summe", "gesamt", "mittelwert"}
_LABELS = re.compile(
    r"(.*_)?(id|no|nr|num|number|index|idx|name|label|code|key|row|fid|objectid|station|sensor|"
    r"well|site|point|node|channel|date|time|timestamp|year|unnamed:_0)\.?|#"
)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns by their role, with NaN for missing values, and each row's line in the file."""

    path: Path
    columns: dict[str, np.ndarray]
    lines: np.ndarray
    headings: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    unused: tuple[str, ...] = ()  # the other headings

    def row(self, index: int) -> str:
        return f"{self.path}, row {self.lines[index]}"

    def rows(self, mask: np.ndarray) -> str:
        return _rows(self.path, self.lines[mask].tolist())

    def select(self, mask: np.ndarray) -> "Table":
        columns = {role: values[mask] for role, values in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[mask])


def read_table(
    path: Path,
    roles: Iterable[str],
    names: Mapping[str, str] | None = None,
    optional: Iterable[str] = (),
    decimal: str | None = None,
    blanks: Collection[str] = (),
) -> Table:
    """A role's column has the role's name, unless `names` gives another.

    `blanks` are more words for a missing value.
    """
    text = read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_ROWS + MOST_TITLE_LINES:
        raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows")
    lines = text.split("\n")
    try:
        layout = find_layout(path, lines, Wanted(list(roles), names or {}, list(optional)))
        cells: dict[str, list[str]] = {role: [] for role in layout.places}
        headings = {role: layout.headings[place] for role, place in layout.places.items()}
        numbers, units = [], {role: unit_of(heading) for role, heading in headings.items()}
        for number, row in _readings(path, _uncommented(path, lines, layout), layout, units):
            numbers.append(number)
            for role, place in layout.places.items():
                cells[role].append(row[place])
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}); check its quotation marks") from None
    if not numbers:
        raise InputError(f"{path} has no readings")
    if words := {word.strip().casefold() for word in blanks}:
        cells = {
            k: ["" if x.strip().casefold() in words else x for x in v] for k, v in cells.items()
        }
    if layout.guessed and not _are_readings(headings["value"], cells["value"]):
        raise InputError(
            f"{path} has no column 'value', and {quoted(headings['value'])} does not look like "
            "readings; if it holds them, name it in data.columns.value"
        )
    unused = (x for i, x in enumerate(layout.headings) if x and i not in layout.places.values())
    table = Table(path, {}, np.array(numbers), headings, units, tuple(unused))
    table.columns.update(parse_columns(cells, decimal, table.row))
    for role, values in table.columns.items():
        if (bad := np.isinf(values)).any():
            raise InputError(f"{table.row(int(bad.argmax()))}: {role} is not finite")
    return table


def _are_readings(heading: str, cells: list[str]) -> bool:
    """Not the rows' names, their numbers or their errors."""
    cells, name = [cell.strip() for cell in cells[:1000]], name_of(heading)
    if name == "sigma":
        return False
    if _LABELS.fullmatch(name):
        return any(is_number(cell) and not cell.isdecimal() for cell in cells)
    counts = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 10]
    return len(counts) < max(len(cells), 3) or set(np.diff(counts)) != {1}


def _rows(path: Path, numbers: list[int]) -> str:
    return f"{path}, row{'s' * (len(numbers) > 1)} {listed(numbers)}"


def _uncommented(path: Path, lines: list[str], layout: Layout) -> list[str]:
    """The lines below the header, with comments blanked."""
    body, last = lines[layout.first_line :], max(layout.places.values())
    marked = [i for i, line in enumerate(body) if not line[:1].isdigit() and COMMENT.match(line)]
    # A first column of names may hold "#12".
    unclear = [
        i
        for i in marked
        if 0 not in layout.places.values()
        and re.match(r'\s*"?#\w', body[i])
        and len(row := next(split([body[i]], layout.separator))) > last
        and all(is_number(row[place]) for place in layout.axes)
    ]
    if unclear and len(marked) == sum(bool(line.strip(" \t,;|")) for line in body):
        marked = sorted(set(marked) - set(unclear))
    elif unclear:
        rows = _rows(path, [layout.first_line + i + 1 for i in unclear])
        warn(f"{rows}: a row that starts with # is a comment, and is left out")
    for i in marked:
        body[i] = ""
    return body


def _readings(
    path: Path, body: list[str], layout: Layout, units: dict[str, str]
) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds a number where one is wanted, with its line. Notes a row of units."""
    places, width = list(layout.places.values()), len(layout.headings)
    first, second, last = places[0], places[1 % len(places)], max(places)
    reader, begun = split(body, layout.separator, strict=True), False
    for row in reader:
        number = layout.first_line + reader.line_num  # type: ignore[attr-defined]
        if row and row[0].strip(" :").casefold() in _TOTALS:
            warn(f"{path}, row {number} is a {quoted(row[0])} of the others, and is left out")
            continue
        usual = len(row) == width and row[first][-1:].isdigit() and row[second][-1:].isdigit()
        if usual and row[last][-1:].isdigit() and not _TRAILING.search(row[last]):
            begun = True
            yield number, row
            continue
        row = _without_remark(row, last, width)
        if not any(cell.strip() for cell in row):
            continue
        short = len(row) < width and layout.separator == " " and width > len(places)
        count, row = len(row), row + [""] * (width - len(row))
        if not begun and _are_units(row, layout):
            for role, place in layout.places.items():
                units[role] = units[role] or row[place].strip(" ()[]")
        elif not any(is_number(row[place]) for place in places):
            warn(f"{path}, row {number} holds no reading and is left out")
        elif short or any(cell.strip() for cell in row[width:]):
            cure = "fill the gap" if count < width else "give each column one heading"
            if count > width and layout.separator == ",":
                cure += ", and quote decimal commas or separate by semicolons"
            raise InputError(
                f"{path}, row {number} has {count} fields, but the header {width}; {cure}"
            )
        else:
            begun = True
            yield number, row


def _without_remark(row: list[str], last: int, width: int) -> list[str]:
    """Cut at a comment that follows the last column in use."""
    for place in (last, *range(max(width - 1, last + 1), len(row))):
        rest = " ".join(row[place:])
        if place < len(row) and (mark := _TRAILING.search(rest)) and mark.start() < len(row[place]):
            kept = row[:place] + [row[place][: mark.start()]]
            return kept if place >= width - 1 else (kept + row[place + 1 :])[:width]
    return row


def _are_units(row: list[str], layout: Layout) -> bool:
    """No position, and no number but the 1 of a quantity without a dimension."""
    cells = [row[place].strip() for place in layout.places.values()]
    positions = [row[place].strip() for place in layout.axes]
    if any(re.match(r"[-+.]*\d", cell) for cell in positions):
        return False
    numbers = [cell for cell in cells if is_number(cell)]
    return not numbers or (set(numbers) == {"1"} and not any(map(readings, positions)))
