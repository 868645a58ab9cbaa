"""The labels of a case. What it leaves out comes from the headers of its tables."""

from collections.abc import Sequence

from ...statement.labels import Labels
from ...units import metres_in
from ..readers.layout import name_of
from ..readers.tables import Table
from ..readers.times import Clock, unit_in
from . import schema

_LONGEST = 60


def labels_of(given: schema.Words, tables: Sequence[Table]) -> Labels:
    found = {}
    for table in tables:
        if metres_in(unit := table.units.get("x", "")):
            found["length"] = unit
        heading, unit = table.headings.get("value", ""), table.units.get("value", "").strip("-")
        words = heading.replace(unit, "").strip(" ()[]/") if unit else heading
        words = "" if name_of(words) == "value" else words
        if state := (words + f" ({unit})" * bool(unit)).strip()[:_LONGEST]:
            found["state"] = state
    return Labels(**found | given.model_dump(exclude_none=True))


def unit_of_time(clock: Clock, tables: Sequence[Table]) -> str | None:
    units = (unit_in(heading) for table in tables for heading in table.times)
    return clock.unit or next(filter(None, units), None)
