"""The L2 error under Diracs on any domain: "Away from the walls" in docs/certificate.md."""

import numpy as np

from adaptivity.mesh.finder import point_tree
from adaptivity.parallel import anywhere, joined, largest

from ...fem.bound import Bound
from ...fem.load import Load
from ...geometry import bernstein
from ...geometry.internals import as_function, cell_nodes
from ...geometry.simplices import Simplices
from ...geometry.triangulation import nodal_values
from ...physics.equation import Equation
from ...quadrature.density import Density
from . import constants
from .variation import Variation


def smoothed(at_vertices: np.ndarray, cells: Simplices) -> tuple[Load, np.ndarray]:
    """Return a density and c with (Diracs at the vertices - density)(φ) <= Σ c |D²φ|_K."""
    grid, space = cells.grid, cells.grid.space("CG", 1)
    nodes, dim = cell_nodes(space), grid.dim
    patches = grid.sums_at(space, nodes, grid.volumes.repeat(dim + 1))
    levels = nodal_values(as_function(space, at_vertices)) / patches
    at_corners = (dim + 1) * ((dim + 2) * levels - levels.sum(axis=1, keepdims=True))
    density = Density.exact(cells, at_corners @ bernstein.interpolation(dim, 1, bernstein.CUBIC))
    errors = (np.abs(levels) * constants.dual_function(grid)).sum(axis=1)
    return Load((density,)), grid.volumes * errors


class Interior:
    """The bound |ζ D²φ| <= `gain` |e|, where φ is the response to e, and ζ is 0 on the walls.

    Walls are the boundary, and wherever the diffusion is not known to have a bounded slope.
    """

    def __init__(self, equation: Equation, variation: Variation | None, friedrichs: float) -> None:
        self.grid = grid = equation.grid
        comm, least, space = grid.comm, equation.diffusion.least, grid.space("CG", 1)
        walls, slopes, reaction = equation.walls, 0 * least, equation.reaction.means
        if variation is not None:
            diffusion, reaction = variation.diffusion[0][0], variation.reaction.extremes.high
            own = np.broadcast_to(diffusion.parts[:, None], walls.shape)
            is_rough = np.isinf(diffusion.extremes.slope)
            walls = grid.exterior | (grid.both_sides(own) != 2 * own) | is_rough[:, None]
            slopes = np.where(is_rough, 0.0, diffusion.extremes.slope)
        facets = Simplices(grid, walls)
        tree = point_tree(joined(comm, facets.corners.reshape(-1, grid.dim)))
        weights = tree.query(grid.corners)[0]  # ζ is linear between these values
        weights *= nodal_values(as_function(space, ~facets.touched(space)))
        self.weights, top = weights.min(axis=1), weights.max(axis=1)
        steepness = np.linalg.norm(np.einsum("ci,cij->cj", weights, grid.slopes), axis=1)
        laplacian = (
            largest(comm, top / least) + largest(comm, top * reaction / least) * friedrichs**2
        )
        laplacian += largest(comm, top * slopes / least**1.5) * friedrichs
        cross = np.sqrt(grid.dim - 1) * largest(comm, steepness / np.sqrt(least)) * friedrichs
        self.gain = cross + float(np.hypot(cross, laplacian))

    def bound(self, local: np.ndarray) -> Bound | None:
        """Bound Σ local |D²φ|_K over |e|, or return None if a cell of it touches a wall."""
        if anywhere(self.grid.comm, local[self.weights == 0]):
            return None
        weights = np.where(self.weights > 0, self.weights, 1.0)
        return Bound.norm(self.grid.comm, (local / weights) ** 2) * self.gain
