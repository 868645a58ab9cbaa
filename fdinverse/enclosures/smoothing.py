"""Diracs at vertices, as a density that no linear function can tell from them."""

import numpy as np

from ..fem.density import Density
from ..fem.load import Load
from ..geometry import bernstein
from ..geometry.simplices import Simplices
from ..geometry.triangulation import as_function
from .constants import dual_function


def smoothed(load: Load, cells: Simplices) -> tuple[Load, np.ndarray]:
    """The density, and c with (Diracs - density)(φ) <= Σ c |D²φ|_K."""
    grid, space = cells.grid, cells.grid.space("CG", 1)
    nodes, dim = grid.nodes(space), grid.dim
    patches = grid.add_up(space, nodes, grid.volumes.repeat(dim + 1))[nodes]
    levels = as_function(space, load.tested(space)).dat.data_ro_with_halos[nodes] / patches
    at_corners = (dim + 1) * ((dim + 2) * levels - levels.sum(axis=1, keepdims=True))
    density = Density.exact(cells, at_corners @ bernstein.interpolation(dim, 1, bernstein.DEGREE))
    return Load((density,)), grid.volumes * (np.abs(levels) * dual_function(grid)).sum(axis=1)
