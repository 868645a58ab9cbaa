"""A matrix of numbers in a text file, among header lines, labels and dead pixels."""

import csv
import re
from collections import Counter
from collections.abc import Collection
from itertools import chain, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError, warn
from ...statement.settings import MAX_PIXELS
from .layout import COMMENT, MARK, split, unwrapped
from .numbers import is_number, parse_columns, readings
from .rows import name_rows
from .tables import MAX_BYTES
from .text import read_text

_MOST_LINES, _LONGEST_LINE = 100_000, 2_000_000
_SEPARATORS = ("\t", ";", "|", " ", ",")  # a comma may be a decimal mark, so it comes last
_REMARK = re.compile(rf"(?<=\d)\s+{MARK}(\s.*)?$")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_matrix(
    path: Path, decimal: str | None, blanks: Collection[str], encoding: str | None
) -> tuple[np.ndarray, list[str]]:
    """Return a matrix, and the lines above it. Missing values and `blanks` become NaN."""
    text = read_text(path, MAX_BYTES, encoding)
    if text.count("\n") > _MOST_LINES:
        raise too_large(path)
    lines, words = unwrapped(text.split("\n")), {word.strip().casefold() for word in blanks}
    if max(map(len, lines)) > _LONGEST_LINE:
        raise too_large(path)
    kept = [
        (number, _REMARK.sub("", line) if re.search("[#%!/]", line) else line)
        for number, line in enumerate(lines, start=1)
        if line.strip(" ") and not COMMENT.match(line)
    ]
    try:
        separator = separator_of([line for _, line in kept], words)
        widest = _cells(max((x for _, x in kept), key=len, default=" "), separator, words)
        if len(widest) * len(kept) > 1.1 * MAX_PIXELS:
            raise too_large(path)
        rows = [
            _Row(n, _cells(x, separator, words)) for n, x in kept if x.strip() or separator == "\t"
        ]
    except csv.Error as error:
        raise InputError(f"{path} is not a matrix ({error}); check its quotation marks") from None
    rows = _without_labels(_with_margins(path, _block(path, rows), rows))
    width, cells = len(rows[0].cells), list(chain.from_iterable(row.cells for row in rows))

    def place(index: int) -> str:
        return f"{path}, row {rows[index // width].line}, column {index % width + 1}"

    values = parse_columns({"the pixel": cells}, decimal or _mark(path, cells), place)["the pixel"]
    if (bad := np.isinf(values)).any():
        raise InputError(f"{place(int(bad.argmax()))}: the pixel is not finite; leave it empty")
    return _without_axes(path, values.reshape(-1, width)), lines[: rows[0].line - 1]


def too_large(path: Path) -> InputError:
    cure = "crop it, or average neighbouring pixels"
    limit = f"{MAX_PIXELS:,} pixels, or as text {_MOST_LINES:,} lines"
    return InputError(f"{path} has more than the limit of {limit}; {cure}")


def _cells(line: str, separator: str, words: set[str]) -> list[str]:
    cells = [cell.strip() for cell in next(split([line], separator))]
    return ["nan" if x.casefold() in words else x for x in cells] if words else cells


def _probes(cells: list[str]) -> list[str]:
    """Return a few of the cells that are not empty, avoiding the first, which may be a label."""
    filled = list(filter(None, cells[1:])) or list(filter(None, cells))
    return filled[:: len(filled) // 8 + 1]


def _holds_pixels(cells: list[str]) -> bool:
    probes = _probes(cells)
    return 2 * sum(bool(readings(cell)) for cell in probes) > len(probes)


def separator_of(lines: list[str], words: set[str]) -> str:
    """Return the separator that finds the most numbers in the lines with the most digits."""
    starts = (line[:2_000] for line in lines[:1_000])
    sample = sorted(starts, key=lambda line: sum(map(line.count, "0123456789")))[-3:]

    def share(separator: str) -> float:
        rows = (_cells(line, separator, words) for line in sample)
        cells = [cell for row in rows if row[1:] for cell in row[: max(len(row) - 1, 2)] if cell]
        return round(sum(bool(readings(cell)) for cell in cells) / max(len(cells), 1), 1)

    shares = {separator: share(separator) for separator in _SEPARATORS}
    shares[" "] *= not any(re.search(r"\d,\s", line) for line in sample)
    return next((x for x in _SEPARATORS[:3] if shares[x] >= 0.5), max(" ,", key=shares.__getitem__))


def _block(path: Path, rows: list[_Row]) -> list[_Row]:
    """Return the rows from the first to the last one of pixels."""
    filled = {row.line: sum(map(bool, row.cells)) for row in rows}
    numeric = [row for row in rows if _holds_pixels(row.cells)]
    if not numeric:
        raise InputError(f"{path} holds no rows of numbers; save the pixels' values as a matrix")
    sizes: Counter[int] = Counter()
    for row in numeric:
        sizes[len(row.cells)] += filled[row.line]
    width, fullest = sizes.most_common(1)[0][0], max(filled[row.line] for row in numeric)
    labelled = 2 * sum(not readings(row.cells[0]) for row in numeric) > len(numeric)

    def is_setting(row: _Row) -> bool:
        """Return whether a row is a setting, such as "Emissivity;0,95" or "640 512"."""
        if readings(row.cells[0]):
            return len(row.cells) <= 3 and 2 * len(row.cells) < width
        return 2 * filled[row.line] <= fullest + 1 or (len(row.cells) != width and not labelled)

    lines = [row.line for row in numeric if not is_setting(row)] or [numeric[0].line]
    block = [row for row in rows if lines[0] <= row.line <= lines[-1]]
    used = _used(block)
    for line, cells in block:
        if filled[line] > 1 and not any(map(readings, _probes(cells))):
            raise InputError(f"{path}, row {line} holds text among the pixels; keep one image")
        if any(cells[width:]) or len(cells) < min(width, used):
            raise InputError(
                f"{path}, row {line} has {len(cells)} fields, but most rows {width}; "
                "keep one image, and write a dead pixel as NaN"
            )
    return [_Row(line, (cells + [""] * width)[:width]) for line, cells in block]


def _with_margins(path: Path, block: list[_Row], rows: list[_Row]) -> list[_Row]:
    """Count the empty rows and columns around a block as pixels only if a mask empties many."""
    width, first, last = len(block[0].cells), block[0].line, block[-1].line
    if empty := [row.line for row in block if not any(row.cells)]:
        warn(f"{name_rows(path, empty)}: an empty row counts as a row of dead pixels")
    masked = sum(row.cells[1:-1].count("") for row in block) > 0.15 * width * len(block)

    def is_empty(row: _Row) -> bool:
        return len(row.cells) == width and not any(row.cells)

    above = list(takewhile(is_empty, (row for row in reversed(rows) if row.line < first)))
    below = list(takewhile(is_empty, (row for row in rows if row.line > last)))
    if masked:
        if above or below or _used(block) < width:
            size = f"{width:,} by {len(above + block + below):,}"
            warn(f"{path}: its empty margins count as dead pixels, which makes {size} in all")
        return [*above[::-1], *block, *below]
    if (above or below) and len(above + block + below) == len(rows):  # else they part it from text
        lines = sorted(row.line for row in above + below)
        warn(f"{name_rows(path, lines)}: an empty row is left out; write dead pixels as NaN")
    used = _used(block)
    if used < width:
        warn(f"{path}: the empty fields at each row's end are left out; write dead pixels as NaN")
    return [_Row(line, cells[:used]) for line, cells in block]


def _used(rows: list[_Row]) -> int:
    """Return the number of columns, up to the last one that holds something."""
    return max(len("\0".join(row.cells).rstrip("\0").split("\0")) for row in rows)


def _without_labels(rows: list[_Row]) -> list[_Row]:
    """Drop a first column of text, such as "Frame 1" and then nothing."""
    firsts = [row.cells[0] for row in rows]
    all_text = any(firsts) and not any(readings(cell) for cell in firsts if cell)
    if all_text and len(rows[0].cells) > 1:
        return [_Row(line, cells[1:]) for line, cells in rows]
    if not readings(firsts[0]) and all(map(is_number, firsts[1:])):  # the corner between two axes
        rows[0].cells[0] = "" if _even(_floats(rows[0].cells[1:])) else firsts[0]
    return rows


def _floats(cells: list[str]) -> np.ndarray:
    return np.array([next(iter(readings(cell).values()), np.nan) for cell in cells])


def _mark(path: Path, cells: list[str]) -> str | None:
    """Return a comma as the decimal mark if all numbers are like 25,991.

    Cameras group no digits.
    """
    commas = {cell for cell in cells if "," in cell}
    if not commas or any(len(readings(cell)) == 1 for cell in chain(commas, cells)):
        return None
    warn(
        f"{path}: the comma in {min(commas)!r} is read as a decimal mark; "
        'if it groups thousands, set data.decimal = "."'
    )
    return ","


def _even(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) > 2 and bool(np.all(np.abs(steps - steps.mean()) < 1e-3 * abs(steps.mean())))


def _without_axes(path: Path, values: np.ndarray) -> np.ndarray:
    """Drop a first row or column that counts the pixels, or gives their places."""
    if min(values.shape) < 2:
        return values
    corner = np.isnan(values[0, 0]) and _even(values[0, 1:]) and _even(values[1:, 0])

    def counts(first: np.ndarray, second: np.ndarray) -> bool:
        numbers = first[1:] - np.arange(len(first) - 1)
        return _even(first[1:]) and set(numbers) in ({0}, {1}, {2}) and not _even(second[1:])

    row, column = (int(corner or counts(*x[:2])) for x in (values, values.T))
    if row or column:
        which = " and ".join(["row"] * row + ["column"] * column)
        warn(f"{path}: the numbers in its first {which} label the pixels, and are left out")
    return values[row:, column:]
