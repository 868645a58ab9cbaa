"""Diracs at vertices, replaced by a density that acts alike on linear functions."""

import numpy as np

from ..fem.load import Load
from ..geometry import bernstein
from ..geometry.internals import as_function, cell_nodes
from ..geometry.simplices import Simplices
from ..geometry.triangulation import nodal_values
from ..quadrature.density import Density
from .constants import dual_function


def smoothed(load: Load, cells: Simplices) -> tuple[Load, np.ndarray]:
    """The density, and c with (Diracs - density)(φ) <= Σ c |D²φ|_K."""
    grid, space = cells.grid, cells.grid.space("CG", 1)
    nodes, dim = cell_nodes(space), grid.dim
    patches = grid.sums_at(space, nodes, grid.volumes.repeat(dim + 1))
    levels = nodal_values(as_function(space, load.tested(space))) / patches
    at_corners = (dim + 1) * ((dim + 2) * levels - levels.sum(axis=1, keepdims=True))
    density = Density.exact(cells, at_corners @ bernstein.interpolation(dim, 1, bernstein.CUBIC))
    return Load((density,)), grid.volumes * (np.abs(levels) * dual_function(grid)).sum(axis=1)
