"""A grid where it is used: it must cover that place, and may have gaps outside it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adaptivity.errors import format_point
from adaptivity.mesh.chart import converted
from adaptivity.parallel import bounding_box, joined

from ..errors import InputError, warn
from ..functions.grid import Grid
from ..geometry.points import closest, locate
from ..geometry.simplices import Simplices

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class PlacedGrid:
    grid: Grid  # without gaps
    systems: tuple[str, str]  # the mesh's coordinate system, and the grid's

    @classmethod
    def on(
        cls, place: Simplices, grid: Grid, name: str, crs: str | None = None, is_data: bool = True
    ) -> "PlacedGrid":
        systems = _systems(place, grid, crs)
        bounds = bounding_box(place.comm, converted(place.corners, *systems))
        grid.require_cover(bounds, name, "the observed region" if is_data else "its region")
        return cls(_unmasked(grid, place, name, systems, is_data), systems)

    @property
    def spacing(self) -> float:
        """The geometric mean of the grid's steps, in the mesh's unit."""
        axes = self.grid.axes
        centre, steps = np.array([(x.mean(), np.diff(x).mean()) for x in axes]).T
        ends = converted(np.vstack([centre, centre + np.diag(steps)]), *self.systems[::-1])
        return float(abs(np.linalg.det(ends[1:] - ends[0])) ** (1 / len(axes)))

    def on_mesh(self, function: Function) -> Function:
        """Return a function of the grid's coordinates as a function of the mesh's."""
        if self.systems[0] == self.systems[1]:
            return function
        return lambda points: function(converted(np.array(points, dtype=float), *self.systems))


def _systems(place: Simplices, grid: Grid, crs: str | None) -> tuple[str, str]:
    """Return the coordinate systems of the mesh and of the grid.

    A grid that names none may be in the mesh's own, in the user's, or in one that sensors use.
    """
    domain = place.grid.domain
    box = np.array([[axis[end] for axis in grid.axes] for end in (0, -1)])
    if (chart := domain.chart) is None or len(grid.axes) != 2:
        return "", ""
    for system, (low, high) in ((chart.mesh, place.bounds), (chart.user, domain.user_box)):
        shared = np.minimum(high, box[1]) - np.maximum(low, box[0])
        if crs is None and (shared >= 0.3 * (high - low)).all():
            crs = system
    return chart.mesh, crs or chart.system_of(box.mean(axis=0)[None], domain.bounds)


def _unmasked(
    values: Grid, observed: Simplices, name: str, systems: tuple[str, str], is_data: bool
) -> Grid:
    """Return the grid with its NaN filled in, since cells on the rim need values from beyond it."""
    holes, grid = np.isnan(values.values), observed.grid
    if not holes.any():
        return values
    positions = np.column_stack([x[i] for x, i in zip(values.axes, np.nonzero(holes), strict=True)])
    positions = converted(positions, *systems[::-1])
    cells, points = observed.holders, locate(grid, positions)
    inside = points.numbers[cells[points.cells] & (points.outside < 1e-9)]
    within = positions[np.sort(joined(grid.comm, inside))]
    if len(within) and grid.domain.geometry is not None and not holes.all():
        within = within[~_under_a_curve(within, Simplices(grid, cells))]
    if len(within) or holes.all():
        place = format_point(grid.domain.to_user((*within, *positions)[0]))
        cure = "fill it, or give the table as sensors" if is_data else "fill it"
        raise InputError(f"{name} has a hole, with no value at {place}; {cure}")
    if is_data:
        warn(
            f"{name} has no value at {len(positions):,} points outside the observed region; "
            "along its rim, the nearest values stand in for them"
        )
    return values.filled(holes)


def _under_a_curve(positions: np.ndarray, cells: Simplices) -> np.ndarray:
    """Return whether each position may lie between a facet of the rim and the true curve."""
    rim = joined(cells.comm, cells.rim.corners)
    feet, facets = closest(rim, positions)
    widths = np.linalg.norm(np.ptp(rim[facets], axis=1), axis=1)
    return np.linalg.norm(feet - positions, axis=1) < 0.15 * widths
