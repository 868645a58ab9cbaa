"""The sheets of a workbook, as the lines of a table."""

import csv
import io
import math
import warnings
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from ...errors import InputError
from .text import plain, quoted, start_of, suggestion

MAX_BYTES, MAX_CELLS = 100 * 10**6, 10_000_000  # unpacked


def is_workbook(path: Path, limit: int) -> bool:
    start = start_of(path, limit)
    if start.startswith(b"\xd0\xcf\x11\xe0") or (start[:2] == b"PK" and b"opendocument" in start):
        raise InputError(
            f"{path} is an old, locked or OpenDocument workbook; save it as xlsx or CSV"
        )
    return start.startswith(b"PK\3\4")


def sheets_of(path: Path, wanted: str | int | None) -> Iterator[tuple[str, list[str]]]:
    """The name and the tab-separated rows of the wanted sheet, or else of each visible one."""
    import openpyxl  # slow to import

    from adaptivity.readers.content import archive_members

    from ...statement.places import as_input

    with as_input():
        archive_members(path, MAX_BYTES)
    try:
        with open(path, "rb") as file:
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions
                book = openpyxl.load_workbook(
                    file, read_only=True, data_only=True, keep_links=False
                )
            for sheet in _chosen(path, book.worksheets, wanted):
                with warnings.catch_warnings(action="ignore"):
                    lines = list(_lines(path, sheet))
                yield sheet.title, lines
    except InputError:
        raise
    except Exception:  # zipfile, XML and openpyxl have an exception for each way to be damaged
        raise InputError(f"{path} is damaged, or is no xlsx workbook; save it again") from None


def _chosen(path: Path, sheets: list[Any], wanted: str | int | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    named = [sheet for sheet in sheets if plain(sheet.title) == plain(str(wanted))]
    if found := named or [x for number, x in enumerate(sheets, start=1) if number == wanted]:
        return found[:1]
    cure = suggestion(str(wanted), (sheet.title for sheet in sheets))
    raise InputError(f"{path} has no sheet {quoted(wanted)}; {cure}")


def _lines(path: Path, sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # some programs state them wrongly
    count = 0
    for row in sheet.iter_rows(values_only=True):
        # An empty row counts too, so that the limit is reached just after Excel's last row.
        if (count := count + max(len(row), 9)) > MAX_CELLS:
            raise InputError(
                f"{path}: the sheet {quoted(sheet.title)} has more than the limit of "
                f"{MAX_CELLS:,} cells; copy the table into a new workbook"
            )
        cells = list(row)
        while cells and cells[-1] is None:
            cells.pop()
        line = io.StringIO()
        csv.writer(line, delimiter="\t", lineterminator="").writerow(map(_text, cells))
        yield line.getvalue()


def _text(value: Any) -> str:
    """A number is written without a decimal mark, so that it suits any that text cells use."""
    if isinstance(value, float) and math.isfinite(value):
        if value.is_integer():
            return str(int(value))
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else " ".join(str(value).split())
