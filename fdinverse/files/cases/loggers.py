"""Data in time from users' files: sensors in a long or a wide table, and stacks of images."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...printing import listed
from ...statement.data import Data
from ...statement.film import Film
from ...statement.sensors import Sensors
from ...statement.stations import Stations
from ..readers.flags import is_flag
from ..readers.layout import NoSuchTable, name_of
from ..readers.rasters import read_raster, read_stack
from ..readers.readings import complete_rows
from ..readers.spreads import Spread
from ..readers.tables import Table, read_table
from ..readers.text import quoted
from ..readers.times import Clock
from . import schema
from .data import checked_clock, checked_keys, data_in, readings_table, sensors_in
from .survey import station_finder, station_table, stations_in

MOST_READINGS = 200_000


def read_sensors(
    path: str | Path,
    dim: int = 2,
    *,
    time: Mapping[str, Any] | None = None,
    stations: str | Path | None = None,
    **keys: Any,
) -> Data:
    """Return the `Sensors` in a table or a workbook, as docs/files.md describes them.

    Parameters
    ----------
    path
        A file with the columns x, y (and z), value, and perhaps sigma.
    dim
        The number of coordinates.
    time
        For readings in time, the keys of a case's ``[time]``, such as ``{"unit": "d"}``.
    stations
        In time, a table of the sensors' names and places, if the readings give only the names.
    **keys
        Keys of a case's ``[data]``, such as ``columns``, ``sheet``, ``sigma`` or ``missing``.

    Examples
    --------
    >>> from fdinverse import problems
    >>> len(fdi.read_sensors(problems.path("leak").with_suffix(".csv"), sigma=0.01))
    16
    """
    data = checked_keys(keys, sensors=str(path))
    if (clock := checked_clock(time, data)) is None:
        if stations is not None:
            raise InputError("stations apply to readings in time; give `time` too")
        return data_in(Path(path), data, dim)
    return sensors_in_time(
        Path(path), None if stations is None else Path(stations), data, dim, clock
    )


def sensors_in_time(
    path: Path,
    places: Path | None,
    keys: schema.Data,
    dim: int,
    clock: Clock,
    with_values: bool = True,
    on_table: Callable[[Table], None] = lambda _: None,
) -> Sensors:
    """Read sensors. Each row has its position, or else the table of `places` has their names."""
    axes, in_time = list("xyz"[:dim]), keys.at is None
    if places is None:
        try:
            on_table(table := readings_table(path, keys, axes, with_values, in_time=in_time))
        except NoSuchTable as error:
            raise InputError(
                f"{error}. A table with a column for each sensor needs stations.file"
            ) from None
        table = clock.timed(complete_rows(table, keys.missing_numbers), keys.at)
    else:
        on_table(listing := station_table(places, Spread(dim), keys.encoding))
        stations = stations_in(listing, schema.Stations(), dim)
        try:
            table, names = _wide(path, keys, stations, clock, with_values, on_table)
        except NoSuchTable:
            table, names = _long(path, keys, stations, clock, with_values, on_table)
        table.columns.update(
            zip(axes, stations.given[[*map(stations.names.index, names)]].T, strict=True)
        )
        return _limited(sensors_in(table, keys, dim, names), path)
    return _limited(sensors_in(table, keys, dim), path)


def _limited(sensors: Sensors, path: Path) -> Sensors:
    if len(sensors) > MOST_READINGS:
        raise InputError(
            f"{path} has {len(sensors):,} readings, more than the limit of {MOST_READINGS:,} in "
            "time; thin or average them"
        )
    return sensors


def _wide(
    path: Path,
    keys: schema.Data,
    stations: Stations,
    clock: Clock,
    with_values: bool,
    on_table: Callable[[Table], None],
) -> tuple[Table, list[str]]:
    """Return a logger's table with a row for each reading, and each row's sensor."""
    roles = {f"the sensor {name}": name for name in stations.names}
    named = {"t": keys.columns.t} if keys.columns and keys.columns.t else {}
    blanks = [code for code in keys.missing or () if isinstance(code, str)]
    table = read_table(
        path, [], named, (), keys.decimal, blanks, keys.sheet, (), keys.encoding, True, roles
    )
    if keys.sigma_column:
        raise InputError(f"{path} has a column for each sensor, so data.sigma must be a number")
    if others := [x for x in table.unused if x not in table.times and not is_flag(name_of(x))]:
        warn(
            f"{path}: no station is called {listed(map(quoted, others), 8)}, so such a column is "
            "ignored"
        )
    if len(units := set(table.units.values()) - {""}) > 1:
        raise InputError(f"{path} has sensors in {listed(sorted(units))}; give all in one unit")
    table = clock.timed(table, keys.at)
    times, columns = table.columns["t"], {x: y for x, y in table.columns.items() if x != "t"}
    on_table(replace(table, units={"value": next(iter(units), "")}))
    rows = np.tile(np.arange(len(times)), len(columns))
    values = np.concatenate([*columns.values()]) if with_values else np.ones(len(rows))
    names = np.repeat([roles[x] for x in columns], len(times))
    long = replace(
        table.select(rows), columns={"t": times[rows], "value": values}, texts={"name": names}
    )
    if np.isnan(values).all():
        raise InputError(f"{path} has no readings")
    long = complete_rows(
        long.select(~np.isnan(values)), keys.missing_numbers
    )  # gaps are usual here
    return long, long.texts["name"].tolist()


def _long(
    path: Path,
    keys: schema.Data,
    stations: Stations,
    clock: Clock,
    with_values: bool,
    on_table: Callable[[Table], None],
) -> tuple[Table, list[str]]:
    try:
        on_table(table := readings_table(path, keys, [], with_values, in_time=keys.at is None))
    except NoSuchTable:
        table = None
    if table is None or not table.labels:
        raise InputError(
            f"{path} needs a column t, time or date, and then one for each sensor, called as in "
            f"stations.file ({listed(map(quoted, stations.names), 5)}), or the columns 'name' and "
            "'value'"
        )
    table = clock.timed(complete_rows(table, keys.missing_numbers), keys.at)
    station = station_finder(stations)
    cells = [table.labels[line] for line in table.lines.tolist()]
    known = {cell: station(cell) for cell in set(cells)}
    for row in (index for index, cell in enumerate(cells) if known[cell] not in stations.names):
        raise InputError(
            f"{table.row(row)} names the unknown sensor {quoted(cells[row])}. The stations are "
            f"{listed(stations.names, 12)}"
        )
    return table, [str(known[cell]) for cell in cells]


def film_in(path: Path, keys: schema.Data, clock: Clock) -> Film:
    """Read a stack of images, or one image that was taken at `data.at`."""
    if keys.at is None and keys.times is None:
        raise InputError("in time, an image needs data.at, and a stack of them data.times")
    if keys.keep is not None:
        raise InputError(
            "data.keep does not apply to images in time, of which no pixel is left out"
        )
    if keys.times is None:
        raster = read_raster(path, keys.decimal, keys.missing, keys.encoding)
        raster = replace(raster, values=raster.values[None])
        times = [clock.moment(keys.at, "data.at")]
    else:
        raster, times = read_stack(path, keys.missing), clock.window(keys.times, "data.times") or []
    extent, crs = (raster.extent, raster.crs) if keys.extent is None else (keys.extent, None)
    place = {"region": keys.region, "boundary": keys.boundary}
    return Film(
        raster.values, times, extent, **place, sigma=keys.sigma_number, crs=crs, name=path.name
    )
