"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Callable, Mapping

import numpy as np

from ...errors import InputError, warn
from .text import quoted

_MISSING = re.compile(
    r"|#?n/?a|n\.a\.|<na>|null|none|missing|\\n|--?|[?.]"
    r"|[+-]?(nan(\(\w*\))?|1[.,]#([qs]nan|ind)0*)"  # as C libraries print it
    r"|#(div/0|value|ref|num)!|#name\?",  # a spreadsheet's failed formula
    re.IGNORECASE,
)
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2014\xa0\u202f\u2009\u2019dD", "---   'ee")
_FULL_WIDTH = re.compile("[\uff0b-\uff19]")
_SPACED = re.compile(r"(?<=\d)[ '](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}  # by decimal mark


def readings(cell: str) -> dict[str, float]:
    """Return the cell's value under each decimal mark that makes a number of it."""
    if _MISSING.fullmatch(cell.strip()):
        return {".": np.nan, ",": np.nan}
    cell = unicodedata.normalize("NFKC", cell) if _FULL_WIDTH.search(cell) else cell
    cell = cell.translate(_TYPOGRAPHY).strip().removeprefix('="').strip("'\"")  # marked as text
    cell, values = _SPACED.sub("", cell), {}
    for mark, other in (".,", ",."):
        if _GROUPED[mark].fullmatch(cell) if other in cell else _PLAIN.fullmatch(cell):
            values[mark] = float(cell.replace(other, "").replace(",", "."))
    return values


def is_number(cell: str) -> bool:
    return any(not np.isnan(value) for value in readings(cell).values())


def parse_columns(
    columns: Mapping[str, list[str]], decimal: str | None, row: Callable[[int], str]
) -> dict[str, np.ndarray]:
    """Parse cells, with NaN for missing ones. `1,234` follows the decimal mark that others show."""
    plain = None
    if decimal != ",":
        try:
            if not any(re.search("[,_]", "".join(cells)) for cells in columns.values()):
                plain = {name: np.array(cells, dtype=float) for name, cells in columns.items()}
        except ValueError:
            pass
    if decimal is None:
        _require_clear_points(columns, row)
    if plain is not None:
        return plain
    known = {name: {x: readings(x) for x in dict.fromkeys(xs)} for name, xs in columns.items()}
    marks = {name: {min(x) for x in xs.values() if len(x) == 1} for name, xs in known.items()}
    everywhere = set().union(*marks.values())
    parsed = {}
    for name, cells in columns.items():
        shown = {decimal} if decimal else marks[name] or everywhere
        values, warned = {}, False
        for cell, options in known[name].items():
            differ = len(options) == 2 and abs(options["."] - options[","]) > 0
            if not options or (decimal and decimal not in options):
                place = row(cells.index(cell))
                raise InputError(f"{place}: {name} is {quoted(cell)}, which is not a number")
            value = options[min(shown, default=".")] if differ else next(iter(options.values()))
            # Only other columns show the mark, and this one is not read the plain way.
            borrowed = not decimal and not marks[name] and ("," in cell or shown == {","})
            if differ and (len(shown) == 2 or (borrowed and not warned)):
                either = f"{options[',']:g} or {options['.']:g}"
                doubt = f"{row(cells.index(cell))}: {quoted(cell)} may be {either}"
                if len(shown) != 1:
                    raise InputError(f'{doubt}; set data.decimal to "," or "."')
                warn(f"{doubt}; it is read as {value:g}, unless you set data.decimal")
                warned = True
            values[cell] = value
        parsed[name] = np.array([values[cell] for cell in cells])
    return parsed


def _require_clear_points(columns: Mapping[str, list[str]], row: Callable[[int], str]) -> None:
    """Refuse 1.199 among whole numbers such as 995, where the point may well group thousands."""
    cells = (cell for column in columns.values() for cell in column)
    if any(len(readings(cell)) == 1 for cell in cells if "." in cell or "," in cell):
        return  # that cell shows the decimal mark
    for column in columns.values():
        dotted = [cell for cell in column if "." in cell and is_number(cell)]
        whole = [abs(int(x)) for x in column if re.fullmatch(r"\s*[+-]?[1-9]\d{0,2}\s*", x)]
        if dotted and whole and np.median(whole) > 10 * min(abs(readings(x)["."]) for x in dotted):
            options = readings(cell := dotted[0])
            raise InputError(
                f"{row(column.index(cell))}: {quoted(cell)} may be {options[',']:g} or "
                f'{options["."]:g}; set data.decimal to "," or "."'
            )
