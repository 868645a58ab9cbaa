"""A survey from its files: the stations, the rows, and a reference."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...statement.limits import MOST_ROWS
from ...statement.stations import NEEDS_KIND, POINT, Stations
from ...statement.survey import ROLES, Survey
from ..readers.meters import read_field_file
from ..readers.numbers import is_number, readings
from ..readers.readings import complete_rows, deviations, require_cells
from ..readers.spreads import Spread
from ..readers.tables import Table, read_table
from ..readers.text import plain, quoted
from ..readers.times import Clock
from . import schema
from .covariance import covariance_for
from .data import checked_clock, checked_keys, readings_table
from .electrodes import (
    default_errors,
    electrodes_in,
    renumbered,
    table_of_places,
    without_short_circuits,
)

_NOBODY = {"", "0", "-", "--", "inf", "none", "null", "na", "n/a", "nan"}


def read_survey(
    path: str | Path,
    stations: str | Path | None = None,
    dim: int = 2,
    *,
    width: float | None = None,
    contact: float | None = None,
    kind: str | None = None,
    time: Mapping[str, Any] | None = None,
    schedule: str | Path | None = None,
    **keys: Any,
) -> Survey:
    """Return the `Survey` in a table, or in a file of pyGIMLi, Res2DInv or Syscal.

    Parameters
    ----------
    path
        The rows, with the columns a, b, m, n, value, and perhaps strength and sigma.
    stations
        A table of names and positions. The files of those programs bring their own.
    dim
        The number of coordinates.
    width, contact, kind
        As for `Stations`, in place of the table's columns.
    time, schedule
        For a survey in time, the keys of a case's ``[time]``, such as ``{"unit": "d"}``, and a
        table of the drives' changes.
    **keys
        Keys of a case's ``[data]``, such as ``reference``, ``sigma`` or ``relative``.

    Examples
    --------
    >>> from fdinverse import problems
    >>> folder = problems.path("pumping").parent
    >>> tests = fdi.read_survey(folder / "pumping.csv", folder / "pumping-wells.csv")
    """
    reference = keys.pop("reference", None)
    files = {"survey": str(path)} | ({} if reference is None else {"reference": str(reference)})
    own = schema.Stations.model_construct(
        file=stations and str(stations),
        width=width,
        contact=contact,
        kind=kind,
        schedule=schedule and str(schedule),
    )
    data = checked_keys(keys, **files)
    return survey_in(Path, data, own, dim, clock=checked_clock(time, data))


def survey_in(
    file: Callable[[str], Path],
    keys: schema.Data,
    station_keys: schema.Stations,
    dim: int,
    with_values: bool = True,
    on_table: Callable[[Table], None] = lambda _: None,
    clock: Clock | None = None,
) -> Survey:
    """Read a survey. Without values, read only what each row drives and reads.

    With a `clock`, it is a survey in time.
    """
    spread = Spread(dim, station_keys.kind == POINT)
    places, table = _tables(file(keys.survey or ""), keys, spread, with_values, clock)
    own_places = places  # a meter's file has them, and they are electrodes
    if station_keys.file is not None:
        places = station_table(file(station_keys.file), spread, keys.encoding)
    if places is None:
        raise InputError("a survey's table needs stations.file, which gives each station's place")
    on_table(places)
    on_table(table)
    stations, reference = stations_in(places, station_keys, dim), None
    if own_places and dim == 2 and stations.kind is None and not stations.widths.all():
        raise InputError(f"{table.path.name} holds the readings of electrodes, but {NEEDS_KIND}")
    if keys.reference is not None and with_values:
        earlier_places, earlier = _tables(file(keys.reference), keys, spread, True)
        if own_places and earlier_places:
            earlier = renumbered(earlier, earlier_places, own_places)
        sigma = deviations(earlier) if "sigma" in earlier.columns else None
        reference = _survey(earlier, stations, sigma=sigma)
    is_stated = keys.sigma_number or keys.noise or keys.relative
    errors = {
        "sigma": deviations(table) if "sigma" in table.columns else keys.sigma_number,
        "relative": keys.relative if is_stated else table.columns.get("relative"),
        "relative_to_change": keys.relative_to_change if with_values else None,
    }
    if keys.covariance is not None:
        errors = {"covariance": covariance_for(table, keys, table.names, in_order=True)}
    if spread.are_points and not is_stated and all(x is None for x in errors.values()):
        errors["relative"] = default_errors(table, is_said=with_values)
    scatter, keep = bool(keys.scatter and with_values), keys.keep or ()
    in_time: dict[str, Any] = {"times": table.columns.get("t")}
    if clock is not None and station_keys.schedule is not None:
        in_time["schedule"] = _schedule(file(station_keys.schedule), keys, stations, clock)
    return _survey(
        table, stations, reference=reference, scatter=scatter, keep=keep, **errors, **in_time
    )


def _schedule(path: Path, keys: schema.Data, stations: Stations, clock: Clock) -> dict[str, Any]:
    table = read_table(
        path, ["a", "factor"], optional=["value"], texts=["a"], encoding=keys.encoding, in_time=True
    )
    table.columns["t"] = clock.times_in(table)
    require_cells(table, ["t", "factor"])
    rows = np.column_stack([table.columns["t"], table.columns["factor"]])
    station = station_finder(stations)
    names = np.array([station(x) or x for x in table.texts["a"].tolist()])
    return {name: rows[names == name] for name in dict.fromkeys(names.tolist())}


def _tables(
    path: Path, keys: schema.Data, spread: Spread, with_values: bool, clock: Clock | None = None
) -> tuple[Table | None, Table]:
    places = None
    if (field := read_field_file(path, keys.encoding)) is not None:
        places, table = field.tables(spread, with_values)
    else:
        in_time = clock is not None and keys.at is None
        roles = [*ROLES, "strength"]
        table = readings_table(path, keys, roles, with_values, ["b", "n"], ROLES, in_time)
    if len(table.lines) > MOST_ROWS:
        raise InputError(f"{path} has more than the limit of {MOST_ROWS:,} rows")
    if places is not None and spread.are_points:
        table = without_short_circuits(table)
    table = complete_rows(table, keys.missing_numbers)
    return places, table if clock is None else clock.timed(table, keys.at)


def station_table(path: Path, spread: Spread, encoding: str | None) -> Table:
    if spread.are_points:
        return spread.stations(electrodes_in(path, encoding))
    if (field := read_field_file(path, encoding)) is not None:
        return spread.stations(field.places)
    return table_of_places(path, "xyz"[: spread.dim], encoding)


def stations_in(table: Table, keys: schema.Stations, dim: int) -> Stations:
    require_cells(table, axes := list("xyz"[:dim]))
    lines = table.lines.tolist()
    names = [table.labels.get(line, str(row)) for row, line in enumerate(lines, start=1)]
    if "" in names:
        raise InputError(f"{table.row(names.index(''))}: the station has no name")
    labels = [
        f"the station {quoted(x)} in {table.path.name}, row {y}"
        for x, y in zip(names, lines, strict=True)
    ]
    own = {
        x: table.columns.get(x) if getattr(keys, x) is None else getattr(keys, x)
        for x in ("width", "contact", "radius")
    }
    return Stations(
        np.column_stack([table.columns[x] for x in axes]),
        names=names,
        labels=labels,
        kind=keys.kind,
        **own,
    )


def station_finder(stations: Stations) -> Callable[[str], str | None]:
    """Return a function that gives the name which a cell means, or None if it means no station."""
    spellings = [_spelling(name) for name in stations.names]
    alike = {
        x: name
        for x, name in zip(spellings, stations.names, strict=True)
        if spellings.count(x) == 1
    }

    def station(cell: str) -> str | None:
        if cell in stations.names:
            return cell
        spelling = _spelling(cell)
        return alike.get(spelling, None if {spelling, cell} & _NOBODY else cell)

    return station


def _survey(table: Table, stations: Stations, **more: Any) -> Survey:
    station = station_finder(stations)
    known = {
        cell: station(cell) for column in table.texts.values() for cell in set(column.tolist())
    }
    roles: dict[str, Any] = {
        role: [known[x] for x in table.texts[role].tolist()] if role in table.texts else None
        for role in ROLES
    }
    if known.get("0", "") is None and stations.names[-1] not in known.values():
        for role in (x for x in "am" if "0" in table.texts[x]):
            raise InputError(
                f"{table.row(table.texts[role].tolist().index('0'))} has 0 as {role}, so its "
                "stations seem to count from 0; count them from 1, since 0 stands for none"
            )
    lines = table.lines.tolist()
    return Survey(
        stations,
        table.columns["value"],
        **roles,
        strength=table.columns["strength"],
        labels=[f"{table.path.name}, row {line}" for line in lines],
        names=table.names,
        **more,
    )


def _spelling(name: str) -> str:
    """Return a name in one spelling, since a spreadsheet turns 01 into 1 or 1.0."""
    return f"{next(iter(readings(name).values())):.15g}" if is_number(name) else plain(name)
