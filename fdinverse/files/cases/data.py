"""A case's data from its table."""

import numpy as np

from ...errors import warn
from ...functions.coefficients import Coefficient
from ...statement.field import Field
from ...statement.sensors import Sensors
from ..readers.layout import name_of
from ..readers.readings import complete_rows, deviations, grid_of, warn_of_mixed_lengths
from ..readers.tables import Table, read_table
from ..readers.text import quoted
from . import schema
from .case import Case


def table_of(case: Case, dim: int, with_values: bool = True) -> Table | None:
    """None if the data need none. Without values, a table gives only the sensors' places."""
    keys = case.keys.data
    if (name := keys.sensors or (keys.grid if with_values else None)) is None:
        return None
    names = keys.columns.model_dump(exclude_none=True) if keys.columns else {}
    names |= {"sigma": keys.sigma_column} if keys.sigma_column else {}
    one_sigma = bool(keys.grid or keys.sigma_number)
    roles = [*"xyz"[:dim], "value"]
    optional = ["sigma"] * (not one_sigma) + ["value"] * (not with_values)
    words = [code for code in keys.missing or () if isinstance(code, str)]
    table = read_table(case.file(name), roles, names, optional, keys.decimal, words)
    warn_of_mixed_lengths(table)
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


def data_of(keys: schema.Data, table: Table, dim: int) -> Field | Sensors:
    codes = None if keys.missing is None else [x for x in keys.missing if not isinstance(x, str)]
    sigma: np.ndarray | float | None = keys.sigma_number
    if keys.grid is not None:
        grid = Coefficient(grid_of(table, dim, codes), name=f"the grid in {table.path.name}")
        return Field(grid, sigma=keys.sigma_number, region=keys.region, boundary=keys.boundary)
    table = complete_rows(table, codes)
    if "sigma" in table.columns:
        sigma = deviations(table)
        if keys.noise is not None:
            warn(
                f"{table.path}: the column {quoted(table.headings['sigma'])} divides each "
                f"residual, so data.noise = {keys.noise:g} counts in sigmas, not in the readings' "
                f"unit; without it, the column implies the level {len(table.lines) ** 0.5:.3g}"
            )
    points = np.column_stack([table.columns[axis] for axis in "xyz"[:dim]])
    labels = [f"the sensor in {table.path.name}, row {line}" for line in table.lines.tolist()]
    values, radius = table.columns["value"], keys.radius or 0.0
    return Sensors(points, values, sigma=sigma, radius=radius, labels=labels)
