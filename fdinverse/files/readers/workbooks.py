"""The sheets of a workbook, as the lines of a table."""

import csv
import io
import math
import re
import warnings
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from ...errors import InputError
from .text import plain, quoted, start_of, suggestion

MAX_BYTES, MAX_CELLS = 100 * 10**6, 10_000_000  # unpacked
_FORMULA = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br="(\w+)"[^>]*(?<!/)>\s*<(?:\w+:)?f\b')
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\b[^>]*?\bref="(\w+:\w+)"')
_UNCOMPUTED = "a formula without a result; open and save the workbook"


def is_workbook(path: Path, limit: int) -> bool:
    start = start_of(path, limit)
    if start.startswith(b"\xd0\xcf\x11\xe0") or (start[:2] == b"PK" and b"opendocument" in start):
        raise InputError(
            f"{path} is an old, locked or OpenDocument workbook; save it as xlsx or CSV"
        )
    return start.startswith(b"PK\3\4")


def sheets_of(path: Path, wanted: str | int | None) -> Iterator[tuple[str, list[str]]]:
    """Yield the name and the tab-separated rows of the wanted sheet, or of each visible one."""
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
            for sheet in _chosen(path, book, wanted):
                with warnings.catch_warnings(action="ignore"):
                    lines = list(map(_line, _shown_rows(path, sheet)))
                yield sheet.title, lines
    except InputError:
        raise
    except Exception:  # zipfile, XML and openpyxl have an exception for each way to be damaged
        raise InputError(f"{path} is damaged, or is no xlsx workbook; save it again") from None


def as_shown(cell: str) -> str:
    """Undo the notation of `_text` for a cell that is a name, such as the well 1.1."""
    return f"{Decimal(cell):f}" if re.fullmatch(r"-?\d+e-0\d\d", cell) else cell


def _chosen(path: Path, book: Any, wanted: str | int | None) -> list[Any]:
    """Return the wanted sheets. A number counts the tabs, including those that hold a chart."""
    sheets, tabs = book.worksheets, [book[name] for name in book.sheetnames]
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if named := [sheet for sheet in sheets if plain(sheet.title) == plain(str(wanted))]:
        return named[:1]
    cure = suggestion(str(wanted), (sheet.title for sheet in sheets))
    if not isinstance(wanted, int) or not 0 < wanted <= len(tabs) or tabs[wanted - 1] not in sheets:
        raise InputError(f"{path} has no sheet {quoted(wanted)} with cells; {cure}")
    if any(tab.sheet_state != "visible" for tab in tabs[:wanted]):
        raise InputError(f"{path} has hidden sheets, so give data.sheet as a name; {cure}")
    return [tabs[wanted - 1]]


def _shown_rows(path: Path, sheet: Any) -> list[list[str]]:
    """Return what each cell shows. A cell that is merged with those below shows in all of them."""
    from openpyxl.utils import range_boundaries

    sheet.reset_dimensions()  # some programs state them wrongly
    rows, count = [], 0
    for row in sheet.iter_rows():
        # An empty row counts too, so that the limit is reached just after Excel's last row.
        if (count := count + max(len(row), 9)) > MAX_CELLS:
            raise InputError(
                f"{path}: the sheet {quoted(sheet.title)} has more than the limit of "
                f"{MAX_CELLS:,} cells; copy the table into a new workbook"
            )
        rows.append([_text(cell) for cell in row])

    def show(text: str, row: int, column: int) -> None:
        rows[row - 1] += [""] * (column - len(rows[row - 1]))
        rows[row - 1][column - 1] = text

    # In its mode for large files, openpyxl tells of neither formulas nor merged cells.
    with sheet._get_source() as source:
        markup = source.read()
    formulas = [range_boundaries(x.decode())[:2] for x in _FORMULA.findall(markup)]
    if all(rows[row - 1][column - 1] in ("", "0") for column, row in formulas):
        for column, row in formulas:  # a program wrote them, and no spreadsheet has run them
            show(_UNCOMPUTED, row, column)
    for column, top, _, bottom in (range_boundaries(x.decode()) for x in _MERGED.findall(markup)):
        for row in range(top + 1, min(bottom, len(rows)) + 1):
            show("".join(rows[top - 1][column - 1 : column]), row, column)
    return rows


def _line(cells: list[str]) -> str:
    while cells and not cells[-1]:
        cells.pop()
    csv.writer(line := io.StringIO(), delimiter="\t", lineterminator="").writerow(cells)
    return line.getvalue()


def _text(cell: Any) -> str:
    """Spell a cell. A number gets no decimal mark, so that it suits any that text cells use."""
    if type(value := cell.value) not in (int, float) or not math.isfinite(value):
        return "" if value is None else " ".join(str(value).split())
    number, form = Decimal(repr(value)), re.sub(r'"[^"]*"|\\.', "", cell.number_format)
    percent, (whole, _, places) = "%" * ("%" in form), form.partition(".")
    number = (number * 100 if percent else number).normalize()
    if (
        places
        and not places.strip("0")
        and Decimal(padded := f"{number:.{len(places)}f}") == number
    ):
        number = Decimal(padded)
    sign, digits, exponent = number.as_tuple()
    if int(exponent) >= 0:
        return f"{int(number):0{1 if whole.strip('0') else len(whole)}d}{percent}"
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent:04d}{percent}"
