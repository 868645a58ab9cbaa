"""The candidates of a case's [design]."""

from collections.abc import Sequence

from ...errors import InputError
from ...statement.design import Design
from ...units import metres_in
from ..readers.layout import TIMES, name_of
from ..readers.readings import complete_rows
from ..readers.tables import Table
from ..readers.text import quoted
from ..readers.times import Clock
from . import schema
from .case import Case
from .data import readings_table, sensors_in


def design_in(case: Case, dim: int, clock: Clock | None, readings: Sequence[Table]) -> Design:
    """Read the places as a table of sensors without values. `readings` are the data's tables."""
    keys, data = case.keys.design, case.keys.data
    given = {"columns": keys.columns, "sigma": keys.sigma, "encoding": data.encoding}
    own = schema.Data.model_construct(None, **given)
    table = readings_table(case.file(keys.places), own, list("xyz"[:dim]), with_values=False)
    _require_like(table, readings, clock)
    sensors = sensors_in(complete_rows(table, []), own, dim)
    is_of_data = sensors.sigma is None and data.are_to_come
    times = clock.window(keys.times, "design.times") if clock else None
    return Design(
        sensors.points,
        count=keys.count,
        question=keys.question,
        names=sensors.names,
        sigma=data.sigma_number if is_of_data else sensors.sigma,
        times=times,
    )


def _require_like(table: Table, readings: Sequence[Table], clock: Clock | None) -> None:
    """Refuse places in another unit than the readings, and a column that would be misread."""
    units = {x for other in (table, *readings) if metres_in(x := other.units.get("x", ""))}
    if len(set(map(metres_in, units))) > 1:
        raise InputError(
            f"{table.path} and the readings have their places in {' and '.join(sorted(units))}; "
            "give both in the unit of the domain"
        )
    if "%" in table.headings.get("sigma", ""):
        raise InputError(f"{table.path}: a candidate has no reading, so its sigma cannot be in %")
    for heading in (x for x in table.notes if clock and TIMES.fullmatch(name_of(x))):
        raise InputError(
            f"{table.path}: the column {quoted(heading)} has times; give each place once, and "
            "the times as design.times"
        )
