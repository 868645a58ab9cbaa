"""From a table to sensors or to a grid."""

import numpy as np

from ..coefficients import Grid, format_point
from ..errors import InputError, warn
from .tables import Table


def complete_rows(table: Table) -> Table:
    """Without the rows whose reading is missing."""
    missing = np.isnan(table.columns["value"])
    if missing.all():
        raise InputError(f"{table.path} has no readings")
    if missing.any():
        rows = table.lines[missing].tolist()
        listed = ", ".join(map(str, rows[:50])) + (
            f" and {len(rows) - 50} more" if rows[50:] else ""
        )
        warn(
            f"{table.path}, row{'s' * (len(rows) > 1)} {listed}: "
            "the reading is missing and left out"
        )
    kept = {role: values[~missing] for role, values in table.columns.items()}
    return _require_all(Table(table.path, kept, table.lines[~missing]), "fill it in")


def grid_of(table: Table, dim: int) -> Grid:
    _require_all(table, "a grid can have no hole; fill it, or give the table as sensors")
    axes, places = zip(*(_axis(table.columns[name]) for name in "xyz"[:dim]), strict=True)
    shape, values = tuple(map(len, axes)), table.columns["value"]
    if min(shape) < 2 or np.prod(shape, dtype=float) > 4 * len(values):
        raise InputError(
            f"{table.path} is not a tensor grid: its {len(values):,} rows have "
            f"{' by '.join(map(str, shape))} different coordinates; give it as sensors"
        )
    grid, rows = np.full(shape, np.nan), np.zeros(shape, dtype=int)
    grid[places], rows[places] = values, table.lines
    if (clash := grid[places] != values).any():
        first = int(clash.argmax())
        raise InputError(
            f"{table.row(first)} and row {rows[places][first]} give one point two values; keep one"
        )
    if np.isnan(grid).any():
        hole = np.argwhere(np.isnan(grid))[0]
        point = np.array([axis[index] for axis, index in zip(axes, hole, strict=True)])
        raise InputError(
            f"{table.path}: the grid has a hole, with no row for the point {format_point(point)}; "
            "fill it, or give the table as sensors"
        )
    return Grid(axes, grid)


def _axis(coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different coordinates, up to rounding, and each row's index among them."""
    values, places = np.unique(coordinates, return_inverse=True)
    gaps = np.diff(values)
    distinct = np.append(True, gaps > 1e-6 * gaps.max(initial=0))
    return values[distinct], (np.cumsum(distinct) - 1)[places]


def _require_all(table: Table, cure: str) -> Table:
    for role, values in table.columns.items():
        if (missing := np.isnan(values)).any():
            raise InputError(f"{table.row(int(missing.argmax()))}: {role} is missing; {cure}")
    return table
