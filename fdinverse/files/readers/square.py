"""A square matrix of numbers, whose rows and columns may have names."""

import csv
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...statement.covariance import MOST_ROWS
from .layout import COMMENT, split, unwrapped
from .matrices import separator_of
from .numbers import is_number, parse_columns
from .rasters import read_array
from .tables import MAX_BYTES
from .text import read_text
from .workbooks import is_workbook, sheets_of


def read_square(
    path: Path, decimal: str | None, encoding: str | None
) -> tuple[np.ndarray, list[str] | None]:
    """Return the matrix in a text file, a workbook or an npy file, and its names if it has any."""
    if path.suffix.lower() == ".npy":
        return read_array(path), None
    if is_workbook(path, MAX_BYTES):
        lines, decimal = next(iter(sheets_of(path, None)), ("", []))[1], None
    else:
        lines = unwrapped(read_text(path, MAX_BYTES, encoding).split("\n"))
    lines = [x for x in lines if x.strip(" \t,;") and not COMMENT.match(x) and x[:4] != "sep="]
    if not 0 < len(lines) <= MOST_ROWS + 1:
        raise InputError(f"{path} must hold a square matrix with 1 to {MOST_ROWS:,} rows")
    try:
        rows = [_cells(x) for x in split(lines, separator_of(lines, set()))]
    except csv.Error as error:
        raise InputError(f"{path} is not a matrix ({error}); check its quotation marks") from None
    has_header = not all(map(is_number, rows[0][1:])) or not rows[0][0] or len(rows) > len(rows[-1])
    header, rows = (rows[0], rows[1:]) if has_header else ([], rows)
    size = len(rows)
    has_labels = size > 1 and not any(is_number(row[0]) for row in rows)
    for number, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]) or len(row) - size not in (has_labels, 1):
            raise InputError(
                f"{path} is no square matrix: it has {size:,} rows, but row {number} has "
                f"{len(row) - has_labels:,} entries; write both of its halves, and nothing else"
            )
    if not size:
        raise InputError(f"{path} holds no rows of numbers")
    names, labels = header[-size:], [row[0] for row in rows if len(row) > size]
    order = _order(names or labels, labels or names, path) or slice(None)

    def place(index: int) -> str:
        return f"{path}, row {index // size + 1}, column {index % size + 1} of the matrix"

    cells = [cell for row in rows for cell in row[-size:]]
    values = parse_columns({"the entry": cells}, decimal, place)["the entry"]
    return values.reshape(size, size)[:, order], labels or names or None


def _order(columns: list[str], rows: list[str], path: Path) -> list[int] | None:
    """Return the column that has each row's name, or None if they are in one order."""
    columns, rows = ([x.casefold() for x in names] for names in (columns, rows))
    if columns == rows:
        return None
    if sorted(columns) != sorted(set(rows)):
        raise InputError(f"{path} must give its rows and its columns the same names, once each")
    return [*map(columns.index, rows)]


def _cells(row: list[str]) -> list[str]:
    """Return a row without blanks around its cells, and without empty ones at its end."""
    return "\0".join(x.strip() for x in row).rstrip("\0").split("\0")
