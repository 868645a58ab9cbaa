"""Coefficients from rasters and grid tables."""

from pathlib import Path

import numpy as np

from adaptivity import Domain

from ...errors import InputError
from ...functions.coefficients import Coefficient
from ...functions.grid import Grid
from ...functions.variables import Series
from ...geometry.simplices import Simplices
from ...geometry.triangulation import Triangulation
from ...statement.masks import PlacedGrid
from ...statement.places import Place
from ..readers.layout import NoSuchTable
from ..readers.rasters import Raster, formatted_raster, read_raster, without_codes
from ..readers.readings import complete_rows, grid_of, require_cells
from ..readers.tables import read_table
from ..readers.times import Clock


def read_map(path: str | Path, domain: Domain, region: str | None = None) -> Coefficient:
    """Return a function that is multilinear between a raster's centres or a grid table's points.

    Parameters
    ----------
    path
        The file. A raster without a georeference covers the box around the domain. In 3D, a map
        of x and y holds at every height.
    domain
        An `adaptivity.Domain`, such as that of a `Problem`.
    region
        The part that the map must cover; by default the whole domain.

    Examples
    --------
    >>> np.save("soil.npy", [[1.0, 2.0], [3.0, 4.0]])
    >>> model = fdi.Diffusion(fdi.read_map("soil.npy", problem.domain))
    """
    return map_on(Path(path), Place(region).on(Triangulation(domain)))[0]


def series_in(path: Path, clock: Clock, encoding: str | None) -> Series | None:
    """Return the function of time in a table, or None if the file has no column of times."""
    if formatted_raster(path) is not None:
        return None
    try:
        table = read_table(path, ["value"], optional="xyz", encoding=encoding, in_time=True)
    except NoSuchTable:
        return None
    if table.columns.keys() & set("xyz"):
        raise InputError(
            f"{path} has both positions and times; give a map, or a table of t and value"
        )
    table = complete_rows(table)
    table.columns["t"] = clock.times_in(table)
    require_cells(table, ["t"])
    return Series(table.columns["t"], table.columns["value"], f"the table {path.name}")


def map_on(path: Path, place: Simplices) -> tuple[Coefficient, str | None]:
    """Return a map as a coefficient on a place, and the coordinate system that its file names."""
    domain, name = place.grid.domain, f"the map {path}"
    raster = formatted_raster(path)
    grid, crs = None if raster else _table(path, domain.dim), None
    if grid is None:
        raster = without_codes(path, raster, None) if raster else read_raster(path)
        grid, crs = _centres(raster, domain.user_box[:, :2]), raster.crs
    if len(grid.axes) < domain.dim:
        grid = Grid([*grid.axes, domain.box[:, 2]], np.stack([grid.values] * 2, axis=2))
    placed = PlacedGrid.on(place, grid, name, crs, is_data=False)
    return Coefficient(placed.on_mesh(placed.grid), name=name), crs


def _table(path: Path, dim: int) -> Grid | None:
    """Read a grid table, or return None if the file is a matrix."""
    for axes in dict.fromkeys([dim, min(dim, 2)]):
        try:
            table = read_table(path, [*"xyz"[:axes], "value"])
        except NoSuchTable:
            continue
        try:
            return grid_of(table, axes)
        except InputError:
            if any(table.headings.values()):  # else it may be a matrix of three columns
                raise
    if dim == 1:
        raise InputError(f"{path} needs the columns 'x' and 'value', since the domain is 1D")
    return None


def _centres(raster: Raster, box: np.ndarray) -> Grid:
    values = raster.values[::-1].T
    values = np.tile(values, [2 if count == 1 else 1 for count in values.shape])
    low, high = box if raster.extent is None else raster.extent
    shares = ((np.arange(count) + 0.5) / count for count in values.shape)
    return Grid([a + (b - a) * x for a, b, x in zip(low, high, shares, strict=True)], values)
