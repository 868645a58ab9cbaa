"""Dates and times of day as loggers and people write them. dateutil reads all but their order."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime

from dateutil import parser

from ...errors import InputError
from .text import quoted

ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}

_NUMERIC = re.compile(r"(?<![\d:.\-/])(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?![\d:])")
_DEFAULTS = datetime(2000, 1, 1), datetime(2004, 3, 3)  # they show what a text has left out
_CENTURY = 50  # years after the start, in which a year of two digits is taken to lie


def parse_dates(
    cells: Sequence[str], order: str | None, year: int | None, where: Callable[[int], str]
) -> list[datetime]:
    """Return the dates. Where numbers leave the order of day and month open, all cells decide it.

    `year` is that of the start, if it is known. `where` names the place of a cell.
    """
    found = {x: _NUMERIC.search(x) for x in dict.fromkeys(cells)}
    numeric = {cell: match for cell, match in found.items() if match}
    readings = {name: _in_order(numeric, name, year) for name in ([order] if order else ORDERS)}
    possible = {name: texts for name, texts in readings.items() if None not in texts.values()}
    if not possible:
        misses = ([x for x, text in texts.items() if text is None] for texts in readings.values())
        cell = min(misses, key=len)[0]
        how = f"in the order {order}" if order else "in the order of the others"
        raise InputError(
            f"{where(cells.index(cell))}: {quoted(cell)} is no date {how}, near the start"
        )
    first, *others = possible.values()
    for cell in (x for other in others for x in numeric if other[x] != first[x]):
        raise InputError(
            f"{where(cells.index(cell))}: the date {quoted(cell)} could be "
            f"{' or '.join(possible)}; set data.dates to one of those, or write dates as 2024-01-31"
        )
    zones: set[str] = set()
    dates = {x: _parsed(first.get(x) or x, zones) for x in found}
    for cell in (x for x, date in dates.items() if date is None):
        raise InputError(
            f"{where(cells.index(cell))}: {quoted(cell)} is no time or date that we can read; "
            "write it as a number, or as 2024-01-31 14:30"
        )
    if len(zones) > 1 or len({date.tzinfo is None for date in dates.values() if date}) > 1:
        raise InputError(
            f"{where(0)}: the dates are in different time zones; give each its offset, such as "
            "+02:00"
        )
    return [dates[x] for x in cells]  # type: ignore[misc]


def _in_order(
    numeric: dict[str, re.Match[str]], order: str, start: int | None
) -> dict[str, str | None]:
    """Return each cell with its date spelled as 2024-01-31, or None if it is none in this order."""
    texts: dict[str, str | None] = {}
    for cell, match in numeric.items():
        fields = match[1], match[3], match[4]
        year, month, day = (fields[index] for index in ORDERS[order])
        number, texts[cell] = int(year), None
        if len(year) == 2:
            earliest = (start or 2001) - 1
            number = earliest + (number - earliest) % 100
            if number > earliest + _CENTURY:
                continue
        if len(year) > 1 and len(day) <= 2 and 1 <= int(month) <= 12 and 1 <= int(day) <= 31:
            date = f"{number}-{int(month):02d}-{int(day):02d}"
            texts[cell] = cell[: match.start()] + date + cell[match.end() :]
    return texts


def _parsed(text: str, zones: set[str]) -> datetime | None:
    """Return a whole date, or None. The names of zones that have no offset are noted."""

    def offset(name: str | None, seconds: int | None) -> int | None:
        zones.update([name] if name and seconds is None else [])
        return seconds

    try:
        return datetime.fromisoformat(text)  # many times as fast
    except ValueError:
        pass
    try:
        first, second = (parser.parse(text, default=x, tzinfos=offset) for x in _DEFAULTS)
    except (ValueError, OverflowError):
        return None
    return first if first == second else None
