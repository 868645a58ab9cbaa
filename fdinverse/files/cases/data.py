"""Data from users' files, as a case's [data] or Python's keywords describe them."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ...errors import InputError, warn
from ...functions.coefficients import Coefficient
from ...statement.data import Data
from ...statement.field import Field
from ...statement.image import Image
from ...statement.sensors import Sensors
from ..readers.layout import name_of
from ..readers.rasters import read_raster
from ..readers.readings import complete_rows, deviations, grid_of, require_one_length_unit
from ..readers.tables import Table, read_table
from ..readers.text import quoted
from ..readers.times import Clock
from . import schema
from .complaints import complaint
from .covariance import covariance_for


def read_image(path: str | Path, **keys: Any) -> Data:
    """Return the `Image` in a text matrix, an npy file or a raster such as a TIFF.

    Parameters
    ----------
    path
        The file.
    **keys
        Keys of a case's ``[data]``, such as ``extent``, ``boundary``, ``sigma`` or ``missing``.

    Examples
    --------
    >>> np.save("camera.npy", np.full((3, 4), 20.0))
    >>> fdi.read_image("camera.npy", extent=[[0, 0], [4, 3]], sigma=0.05).count
    12
    """
    return data_in(Path(path), checked_keys(keys, image=str(path)), 2)


def data_in(
    path: Path,
    keys: schema.Data,
    dim: int,
    with_values: bool = True,
    on_table: Callable[[Table], None] = lambda _: None,
    at: float | None = None,
) -> Data:
    """Read the data in a file. Without values, a table gives only the sensors' places.

    In time, a grid is the state `at` that time.
    """
    if keys.image is not None:
        return image_in(path, keys)
    on_table(table := readings_table(path, keys, list("xyz"[:dim]), with_values))
    codes = keys.missing_numbers
    if keys.grid is None:
        return sensors_in(complete_rows(table, codes), keys, dim)
    grid = Coefficient(grid_of(table, dim, codes), name=f"the grid in {path.name}")
    place = {"region": keys.region, "boundary": keys.boundary}
    return Field(grid, sigma=keys.sigma_number, **place, keep=keys.keep or (), at=at)


def checked_keys(keys: dict[str, Any], **file: str) -> schema.Data:
    if "noise" in keys:
        raise InputError("noise is a keyword of solve; give it there, or give sigma")
    plain = {
        key: np.asarray(x).tolist() if isinstance(x, tuple | np.ndarray) else x
        for key, x in keys.items()
    }
    plain |= {key: str(x) for key, x in keys.items() if isinstance(x, Path)}
    try:
        return schema.Data.model_validate(
            {key: x for key, x in plain.items() if x is not None} | file
        )
    except ValidationError as error:
        raise InputError(complaint(error)) from None


def checked_clock(time: Mapping[str, Any] | None, keys: schema.Data) -> Clock | None:
    try:
        return None if time is None else clock_of(schema.Time.model_validate(dict(time)), keys)
    except ValidationError as error:
        raise InputError(complaint(error)) from None


def clock_of(time: schema.Time, keys: schema.Data) -> Clock:
    return Clock.of(time.start, time.end, time.unit, keys.dates, keys.decimal)


def image_in(path: Path, keys: schema.Data) -> Image:
    raster = read_raster(path, keys.decimal, keys.missing, keys.encoding)
    extent, crs = (raster.extent, raster.crs) if keys.extent is None else (keys.extent, None)
    given = {"region": keys.region, "boundary": keys.boundary, "keep": keys.keep or ()}
    return Image(raster.values, extent, **given, sigma=keys.sigma_number, crs=crs, name=path.name)


def readings_table(
    path: Path,
    keys: schema.Data,
    places: list[str],
    with_values: bool,
    spare: Collection[str] = (),
    texts: Collection[str] = (),
    in_time: bool = False,
) -> Table:
    """Read a table with the readings and the columns `places`, of which `spare` may be missing."""
    names = keys.columns.model_dump(exclude_none=True) if keys.columns else {}
    names |= {"sigma": keys.sigma_column} if keys.sigma_column else {}
    one_sigma = bool(keys.grid or keys.sigma_number)
    roles = [*places, "value"]
    optional = [*spare] + ["sigma"] * (not one_sigma) + ["value"] * (not with_values)
    words = [code for code in keys.missing or () if isinstance(code, str)]
    table = read_table(
        path, roles, names, optional, keys.decimal, words, keys.sheet, texts, keys.encoding, in_time
    )
    require_one_length_unit(table)
    for heading in (x for x in table.unused if one_sigma and name_of(x) == "sigma"):
        reason = "a grid takes one sigma" if keys.grid else "data.sigma is a number"
        warn(f"{table.path}: the column {quoted(heading)} is ignored, since {reason}")
    if "sigma" in table.columns and np.isnan(table.columns["sigma"]).all() and "sigma" not in names:
        heading = quoted(table.headings.pop("sigma"))
        warn(f"{table.path}: the column {heading} is empty, and ignored")
        del table.columns["sigma"]
    if not with_values:
        table.columns["value"] = np.ones(len(table.lines))
    return table


def sensors_in(
    table: Table, keys: schema.Data, dim: int, called: list[str] | None = None
) -> Sensors:
    sigma: np.ndarray | float | None = keys.sigma_number
    if "sigma" in table.columns and keys.covariance is None:
        sigma = deviations(table)
        if keys.noise is not None:
            warn(
                f"{table.path}: the column {quoted(table.headings['sigma'])} divides each "
                f"residual, so data.noise = {keys.noise:g} counts in sigmas, not in the readings' "
                f"unit; without it, the column implies the level {len(table.lines) ** 0.5:.3g}"
            )
    points = np.column_stack([table.columns[axis] for axis in "xyz"[:dim]])
    lines = table.lines.tolist()
    labels = [f"the sensor in {table.path.name}, row {line}" for line in lines]
    names = table.names
    times = table.columns.get("t")
    own: dict[str, Any] = {"radius": keys.radius or 0.0, "keep": keys.keep or ()}
    own["covariance"] = covariance_for(table, keys, called or names, in_order=called is None)
    if called is None and (times is None or _name_places(names, points)):
        called = names
    values = table.columns["value"]
    return Sensors(points, values, sigma=sigma, labels=labels, names=called, times=times, **own)


def _name_places(names: list[str], points: np.ndarray) -> bool:
    """Return whether rows in time carry their sensors' names, and not numbers of their own."""
    return len(set(names)) <= 2 * len(np.unique(points, axis=0))
