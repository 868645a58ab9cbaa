"""Res2DInv's general array format, in which each reading lists its electrodes' positions."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.half_space import uniform_transfers
from .field_file import FieldFile, unreadable
from .numbers import is_number, parse_columns
from .tables import Table
from .text import quoted

_GENERAL, _ALONG_SURFACE = 11, 2  # the code of the array, and that of distances along a tape
_ARRAYS = {
    1: "Wenner", 2: "pole-pole", 3: "dipole-dipole", 4: "Wenner beta", 5: "Wenner gamma",
    6: "pole-dipole", 7: "Wenner-Schlumberger", 8: "equatorial dipole", 12: "crosshole",
    13: "crosshole", 15: "gradient",
}  # fmt: skip
_HEADER_LINES = 20
_ROLES = {"4": [0, 1, 2, 3], "3": [0, 2, 3], "2": [0, 2]}  # of the electrodes that a row lists
_HARMLESS = re.compile(r"global coordinates", re.IGNORECASE)  # begins a section that we can skip


def is_res2dinv(lines: list[str]) -> bool:
    """Return whether a title, a spacing, the code of an array and a count begin the lines."""
    spacing, array, count = ([x.strip(" \t,;") for x in lines[1:4]] + [""] * 3)[:3]
    if not (is_number(spacing) and array in map(str, (_GENERAL, *_ARRAYS)) and count.isdecimal()):
        return False
    # A single column of positions may begin alike, also in the unified format.
    has_rows = any(len(re.split(r"[\s;,]+", x.strip())) > 2 for x in lines[4:_HEADER_LINES])
    return has_rows and (
        array == str(_GENERAL) or not lines[0].partition("#")[0].strip().isdecimal()
    )


class _Lines:
    """The lines after the title, without the empty ones."""

    def __init__(self, path: Path, lines: list[str]) -> None:
        self.path, self.number = path, 1
        self._rest = [(n, x.strip(" \t,;\x1a")) for n, x in enumerate(lines, start=1)][:0:-1]
        self._rest = [x for x in self._rest if x[1]]

    @property
    def upcoming(self) -> str:
        return self._rest[-1][1] if self._rest else ""

    def __iter__(self) -> Iterator[str]:
        while self._rest:
            yield self.text("")

    def text(self, what: str) -> str:
        if not self._rest:
            raise InputError(f"{self.path} ends before {what}")
        self.number, line = self._rest.pop()
        return line

    def whole(self, what: str, choices: range = range(10**9)) -> int:
        if not ((line := self.text(what)).isdecimal() and int(line[:10]) in choices):
            raise InputError(
                f"{self.path}, row {self.number} should give {what}, but is {quoted(line)}"
            )
        return int(line)

    def cells(self, what: str) -> list[str]:
        """Split a line. Commas part the cells too, unless they are decimal marks."""
        line = self.text(what)
        words = re.split(r"[\s;]+", line)
        has_decimal_commas = len(words) > 1 and not any(x.endswith(",") or "." in x for x in words)
        return words if has_decimal_commas else re.split(r"[\s;,]+", line)


def read_res2dinv(path: Path, text: list[str]) -> FieldFile:
    lines = _Lines(path, text)
    lines.text("the spacing")
    if (array := lines.whole("the array")) != _GENERAL:
        raise unreadable(
            path, f"in Res2DInv's {_ARRAYS[array]} format, with the array code {array}"
        )
    lines.whole("the kind of array")
    if not lines.upcoming.isdecimal():
        lines.text("the heading of the type of measurement")
    kind = ("rhoa", "r")[lines.whole("the type of measurement, 0 or 1", range(2))]
    count, ruler = (
        lines.whole("the number of readings"),
        lines.whole("the type of x, 0 to 2", range(3)),
    )
    has_polarisation = lines.whole("whether there are IP data, 0 or 1", range(2))
    for what in ("the IP data's name", "their unit", "their times") * has_polarisation:
        lines.text(what)
    if has_errors := lines.upcoming.casefold().startswith("error"):
        for what in ("the heading of the errors", "the heading of their type"):
            lines.text(what)
        lines.whole("the type of the errors, 0", range(1))
    data, positions = _readings(lines, count, kind, (1 + has_polarisation) * has_errors)
    if kind == "rhoa" and ruler == _ALONG_SURFACE:  # the meter knew only the tape's distances
        rows = np.where(np.isnan(positions[:, :, 0]), -1, np.arange(4 * count).reshape(-1, 4))
        with np.errstate(divide="ignore"):
            data.columns["k"] = 1 / uniform_transfers(positions[:, :, :1].reshape(-1, 1), rows)
    profile = _topography(lines)
    return FieldFile.of_positions(
        data, _placed(path, positions, ruler, profile), "xz", _points(profile)
    )


def _readings(lines: _Lines, count: int, kind: str, error: int) -> tuple[Table, np.ndarray]:
    """Return the readings and their positions. The error lies so many cells after the value."""
    rows, numbers = [], []
    for index in range(count):
        cells = lines.cells(f"reading {index + 1:,} of {count:,}")
        roles = _ROLES.get(cells[0], [])
        if not roles or len(cells) < 2 * len(roles) + 2 + error:
            raise InputError(
                f"{lines.path}, row {lines.number} should be reading {index + 1:,} of {count:,}: "
                "2, 3 or 4, so many positions x z, and a value; but it is "
                f"{quoted(' '.join(cells))}"
            )
        row = [""] * 8 + [cells[2 * len(roles) + 1 + x] for x in (0, error)]
        for place, role in enumerate(roles):
            row[2 * role : 2 * role + 2] = cells[2 * place + 1 : 2 * place + 3]
        rows.append(row)
        numbers.append(lines.number)
    if not rows:
        raise InputError(f"{lines.path} has no readings")
    table = Table(lines.path, {}, np.array(numbers), {kind: kind})
    names = [*(axis + role for role in "ABMN" for axis in "xz"), kind, "err"]
    parsed = parse_columns(
        dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)), None, table.row
    )
    table.columns[kind] = values = parsed[kind]
    if error:
        table.columns["err"] = parsed["err"] / np.where(values != 0, np.abs(values), np.inf)
    return table, np.column_stack([parsed[x] for x in names[:8]]).reshape(-1, 4, 2)


def _topography(lines: _Lines) -> np.ndarray | None:
    """Return rows of the distance along the surface, x and the height, if a list follows."""
    if "topograph" in lines.upcoming.casefold():
        lines.text("")
    profile, ruler = None, int(lines.upcoming) if lines.upcoming in ("1", "2") else 0
    if ruler:
        lines.text("")
        count, numbers, rows = lines.whole("the number of heights", range(2, 10**5)), [], []
        for index in range(count):
            rows.append(lines.cells(f"height {index + 1:,} of {count:,}"))
            numbers.append(lines.number)
            if len(rows[-1]) != 2:
                raise InputError(f"{lines.path}, row {lines.number} should give x and a height")
        cells = dict(zip(("x", "height"), map(list, zip(*rows, strict=True)), strict=True))
        x, heights = parse_columns(
            cells, None, Table(lines.path, {}, np.array(numbers)).row
        ).values()
        profile = _measured(lines.path, x, heights, ruler)
        if lines.upcoming.isdecimal():
            lines.text("")  # the number of the height at which the first electrode stands
    for line in lines:
        if _HARMLESS.match(line):
            break
        if re.sub(r"[0.,;\s]", "", line):
            raise InputError(
                f"{lines.path}, row {lines.number}: {quoted(line)} follows the readings. Check "
                "their count. Fixed regions and water layers are not read; give them in a case "
                "file"
            )
    return profile


def _measured(path: Path, x: np.ndarray, heights: np.ndarray, ruler: int) -> np.ndarray:
    """Return rows of the distance along the surface, the horizontal one and the height."""
    x, firsts = np.unique(x, return_index=True)
    steps, rises = np.diff(x), np.diff(heights := heights[firsts])
    if not np.isfinite([x, heights]).all():
        raise InputError(f"{path}: a point of its topography is missing")
    if ruler != _ALONG_SURFACE:
        return np.column_stack([x[0] + np.append(0, np.hypot(steps, rises).cumsum()), x, heights])
    for place in x[1:][np.abs(rises) >= steps][:1]:
        raise InputError(f"{path}: near x = {place:g} the height changes by more than the distance")
    return np.column_stack([x, x[0] + np.append(0, np.sqrt(steps**2 - rises**2).cumsum()), heights])


def _placed(
    path: Path, positions: np.ndarray, ruler: int, profile: np.ndarray | None
) -> np.ndarray:
    """Return the true positions, with the heights of the list unless the rows have their own."""
    x, z = positions.reshape(-1, 2).T
    has_heights, known = np.nanmax(z) > np.nanmin(z), ~np.isnan(x + z)
    if profile is None and ruler == _ALONG_SURFACE and has_heights:
        profile = _measured(path, x[known], z[known], ruler)
    if profile is None:
        return positions
    marks = profile[:, 0 if ruler == _ALONG_SURFACE else 1]
    level = np.interp(x, marks, profile[:, 1] - marks) + x
    heights = z if has_heights else np.interp(x, marks, profile[:, 2])
    return np.column_stack([level, heights]).reshape(positions.shape)


def _points(profile: np.ndarray | None) -> np.ndarray | None:
    return (
        None
        if profile is None
        else np.column_stack([profile[:, 1], 0 * profile[:, 1], profile[:, 2]])
    )
