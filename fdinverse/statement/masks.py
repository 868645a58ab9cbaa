"""Grids that have no values outside the place where they are observed."""

import numpy as np

from adaptivity.errors import format_point
from adaptivity.parallel import joined

from ..errors import InputError, warn
from ..functions.grid import Grid
from ..geometry.points import closest, locate
from ..geometry.simplices import Simplices


def unmasked(values: Grid, observed: Simplices, name: str, is_coefficient: bool = False) -> Grid:
    """With its NaN filled in, since cells on the rim need values from beyond it."""
    holes, grid = np.isnan(values.values), observed.grid
    if not holes.any():
        return values
    positions = np.column_stack([x[i] for x, i in zip(values.axes, np.nonzero(holes), strict=True)])
    cells, points = observed.holders, locate(grid, positions)
    inside = points.numbers[cells[points.cells] & (points.outside < 1e-9)]
    within = positions[np.sort(joined(grid.comm, inside))]
    if len(within) and grid.domain.geometry is not None and not holes.all():
        within = within[~_under_a_curve(within, Simplices(grid, cells))]
    if len(within) or holes.all():
        place = format_point(grid.domain.to_user((*within, *positions)[0]))
        cure = "fill it" if is_coefficient else "fill it, or give the table as sensors"
        raise InputError(f"{name} has a hole, with no value at {place}; {cure}")
    if not is_coefficient:
        warn(
            f"{name} has no value at {len(positions):,} points outside the observed region; "
            "along its rim, the nearest values stand in for them"
        )
    return values.filled(holes)


def _under_a_curve(positions: np.ndarray, cells: Simplices) -> np.ndarray:
    """Whether each may lie between a facet of the rim and the curve that it stands for."""
    grid = cells.grid
    held = np.repeat(1.0 * cells.mask[:, None], grid.dim + 1, axis=1)
    rim = joined(grid.comm, Simplices(grid, (held > 0) & (grid.both_sides(held) < 1.5)).corners)
    feet, facets = closest(rim, positions)
    widths = np.linalg.norm(np.ptp(rim[facets], axis=1), axis=1)
    return np.linalg.norm(feet - positions, axis=1) < 0.15 * widths
