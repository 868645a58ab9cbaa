"""Tables of readings: find the header, the separator and the columns."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError, warn
from .numbers import is_number, parse_columns
from .text import plain, quoted, read_text, spellings

MAX_BYTES, MAX_ROWS = 250 * 10**6, 5_000_000
_SEPARATORS = ("\t", ";", "|", ",", " ")
_MOST_TITLE_LINES = 200
_UNIT = re.compile(r"\s*[(\[].*[)\]]\s*$")


@dataclass(frozen=True, eq=False)
class Table:
    """Columns by their role, with NaN for missing values, and each row's line in the file."""

    path: Path
    columns: dict[str, np.ndarray]
    lines: np.ndarray

    def row(self, index: int) -> str:
        return f"{self.path}, row {self.lines[index]}"


@dataclass(frozen=True)
class _Layout:
    first_line: int  # of the readings, from 0
    separator: str
    width: int
    places: dict[str, int]


def read_table(
    path: Path,
    roles: Iterable[str],
    names: Mapping[str, str] | None = None,
    optional: Iterable[str] = (),
    decimal: str | None = None,
) -> Table:
    """A role's column has the role's name, unless `names` gives another."""
    text = read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_ROWS + _MOST_TITLE_LINES:
        raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows")
    lines = text.split("\n")
    try:
        layout = _layout(path, lines[:_MOST_TITLE_LINES], list(roles), names or {}, list(optional))
        cells: dict[str, list[str]] = {role: [] for role in layout.places}
        numbers = []
        for number, row in _readings(path, lines, layout):
            numbers.append(number)
            for role, place in layout.places.items():
                cells[role].append(row[place])
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}); check its quotation marks") from None
    if not numbers:
        raise InputError(f"{path} has no readings")
    table = Table(path, {}, np.array(numbers))
    table.columns.update(parse_columns(cells, decimal, table.row))
    for role, values in table.columns.items():
        if (bad := np.isinf(values)).any():
            raise InputError(f"{table.row(int(bad.argmax()))}: {role} is not finite")
    return table


def _split(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _cells(line: str, separator: str) -> list[str]:
    cells = [cell.strip() for cell in next(_split([line[:100_000]], separator), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _layout(
    path: Path, lines: list[str], roles: list[str], names: Mapping[str, str], optional: list[str]
) -> _Layout:
    headers = [
        (index, separator, _cells(line.lstrip("#%"), separator))
        for index, line in enumerate(lines)
        for separator in _SEPARATORS
    ]
    layouts = [
        _Layout(index + 1, separator, len(cells), places)
        for index, separator, cells in headers
        if (places := _places(path, cells, roles, names, optional))
    ]
    if layouts:  # a title may happen to hold the same words
        return next((x for x in layouts if _starts_numbers(lines, x)), layouts[0])

    required = [role for role in roles if role not in optional]
    for index, separator, cells in headers:
        if len(cells) >= len(required) and sum(map(is_number, cells)) >= len(required):
            above = [x for x in headers if x[0] < index and x[1] == separator and x[2]]
            titled = above and len(above[-1][2]) >= len(cells)
            if not titled and not names and len(required) <= len(cells) <= len(roles):
                if lines[index].startswith("#"):
                    continue
                return _Layout(
                    index, separator, len(cells), dict(zip(roles, range(len(cells)), strict=False))
                )
            found = (
                f"its columns are {', '.join(map(quoted, above[-1][2][:30]))}"
                if titled
                else f"it has {len(cells)} columns and no header"
            )
            break
    else:
        first = max(headers[: len(_SEPARATORS)], key=lambda header: len(header[2]))[2]
        found = f"it starts with {', '.join(map(quoted, first[:30]))}" if first else "it is empty"
    wanted = ", ".join(quoted(names.get(role, role)) for role in required)
    raise InputError(
        f"{path} needs the columns {wanted}, but {found}; rename them, or name them in data.columns"
    )


def _starts_numbers(lines: list[str], layout: _Layout) -> bool:
    rows = (_cells(line, layout.separator) for line in lines[layout.first_line :])
    return any(map(is_number, next(filter(None, rows), [])))


def _places(
    path: Path, cells: list[str], roles: list[str], names: Mapping[str, str], optional: list[str]
) -> dict[str, int] | None:
    """The column of each role, if these cells are the header."""
    forms = [[plain(cell) for cell in cells], [plain(_UNIT.sub("", cell)) for cell in cells]]
    matches: dict[str, list[int]] = {}
    for role in dict.fromkeys([*roles, *optional]):
        name = names.get(role, role)
        wanted = spellings(name)
        found = [[i for i, form in enumerate(row) if form in wanted] for row in forms]
        exact = [i for i in found[0] if cells[i] == name]
        if found[0] or found[1]:
            matches[role] = exact or found[0] or found[1]
    rest = [i for i, cell in enumerate(cells) if cell and [i] not in matches.values()]
    if "value" not in {*matches, *names, *optional} and len(rest) == 1:
        matches["value"] = rest  # the only other column, whatever it is called
    if any(
        role not in matches and (role in names or role not in optional)
        for role in [*roles, *optional]
    ):
        return None
    for role, found_at in matches.items():
        if len(found_at) > 1 or list(matches.values()).count(found_at) > 1:
            raise InputError(
                f"{path}: the column {quoted(names.get(role, role))} is ambiguous or used twice; "
                "give each column a name of its own"
            )
    return {role: found_at[0] for role, found_at in matches.items()}


def _readings(path: Path, lines: list[str], layout: _Layout) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds a number where one is wanted, with its line."""
    places, width = list(layout.places.values()), layout.width
    body = (
        "" if line.startswith("#") and line[1:2] in " #" else line
        for line in lines[layout.first_line :]
    )
    reader = _split(body, layout.separator, strict=True)
    for row in reader:
        number = layout.first_line + reader.line_num  # type: ignore[attr-defined]
        if (
            len(row) == width
            and row[places[0]][-1:].isdigit()
            and row[places[1 % len(places)]][-1:].isdigit()
        ):
            yield number, row
            continue
        if not any(cell.strip() for cell in row):
            continue
        short = len(row) < width and layout.separator == " " and width > len(places)
        count, row = len(row), row + [""] * (width - len(row))
        if not any(is_number(row[place]) for place in places):
            if not row[0].startswith("#"):
                warn(f"{path}, row {number} holds no reading and is left out")
        elif short or any(cell.strip() for cell in row[width:]):
            cure = (
                "quote decimal commas, or separate by semicolons"
                if count > width
                else "fill the gap"
            )
            raise InputError(
                f"{path}, row {number} has {count} fields, but the header {width}; {cure}"
            )
        else:
            yield number, row
