"""The loads of unit sources at any points, and their derivatives by position.

A point source is v ↦ v(x), with one component. A dipole is v ↦ ∇v(x), with one for each axis.
"""

from functools import cache, cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from adaptivity.mesh.finder import point_tree
from adaptivity.parallel import anywhere, joined, summed

from ..discrete.discretisation import Discretisation
from ..geometry import bernstein
from ..geometry.balls import ball_rule
from ..geometry.internals import Space, cell_nodes
from ..geometry.points import Points, locate
from ..geometry.simplices import Simplices
from ..geometry.triangulation import to_bernstein
from ..statement.dipoles import Dipoles

_CLEARANCE = 0.75  # of the way to the nearest wall or datum, that a ball may fill
_SMALLEST, _LARGEST = 0.1, 1.0  # a ball's radius, in diameters of its centre's cell


class PointLoads:
    """The loads as rows over this rank's nodes, ghosts included. The rows of all ranks add up."""

    def __init__(self, discrete: Discretisation) -> None:
        self._discrete, self._grid = discrete, discrete.grid
        self.are_dipoles = isinstance(discrete.problem.penalty, Dipoles)
        self.components = self._grid.dim if self.are_dipoles else 1

    def at(self, positions: np.ndarray, space: Space) -> csr_array:
        """Return rows by source, then the load and its derivative along each axis, then
        component.
        """
        points = locate(self._grid, positions)
        radii = self._radii(positions, points)
        parts = [self._in_cells(points.select(radii[points.numbers] == 0), space)]
        if radii.any():
            parts.append(self._over_balls(positions, radii, space))
        return _rows(parts, len(positions), space)

    def rough(self, positions: np.ndarray, space: Space) -> csr_array:
        """Return the loads without their derivatives, each from the one cell that holds it."""
        sources, cells, entries = self._in_cells(locate(self._grid, positions), space)
        return _rows([(sources, cells, entries[:, : self.components])], len(positions), space)

    def _in_cells(self, points: Points, space: Space) -> tuple[np.ndarray, ...]:
        """Return the loads and derivatives of the polynomial on the cell that holds each point."""
        dim, slopes = self._grid.dim, self._grid.slopes[points.cells]
        along = np.einsum("pia,imn->pamn", slopes, bernstein.derivatives(dim))
        loads = bernstein.basis(points.barycentric).T[:, None]
        if self.are_dipoles:
            loads = np.einsum("pamn,pn->pam", along, loads[:, 0])
        moved = np.einsum("pamn,pcn->pacm", along, loads)
        moved = moved.reshape(len(points), dim * self.components, loads.shape[2])
        return points.numbers, points.cells, np.hstack([loads, moved]) @ to_bernstein(space).T

    def _over_balls(
        self, positions: np.ndarray, radii: np.ndarray, space: Space
    ) -> tuple[np.ndarray, ...]:
        """Return the loads and derivatives from means over balls, which average out the mesh's
        error.

        They are exact for harmonic functions.
        """
        dim, chosen = self._grid.dim, np.flatnonzero(radii)
        offsets, weights = _harmonic_stencil(dim)
        clouds = positions[chosen, None] + radii[chosen, None, None] * offsets
        cloud = locate(self._grid, clouds.reshape(-1, dim))
        sources, nodes = chosen[cloud.numbers // len(offsets)], cloud.numbers % len(offsets)
        orders = np.repeat([1, 2], [dim, dim**2])
        factors = weights[nodes] / radii[sources, None] ** orders
        return sources, cloud.cells, factors[:, :, None] * cloud.basis(space)[:, None]

    def _radii(self, positions: np.ndarray, points: Points) -> np.ndarray:
        """Return radii of balls about the dipoles in which all adjoints are harmonic; 0 if tiny."""
        if not self.are_dipoles or self._obstacles is None:
            return np.zeros(len(positions))
        (tree, spacings), grid = self._obstacles, self._grid
        distances, nearest = tree.query(positions)
        room = _CLEARANCE * np.sqrt(np.maximum(distances**2 - spacings[nearest] ** 2, 0))
        own = np.bincount(points.numbers, grid.diameters[points.cells], len(positions))
        sizes = summed(grid.comm, own)
        return np.where(room > _SMALLEST * sizes, np.minimum(room, _LARGEST * sizes), 0.0)

    @cached_property
    def _obstacles(self) -> tuple[KDTree, np.ndarray] | None:
        """Points on the walls and the data's place, and how far the rest may lie from them."""
        equation, grid = self._discrete.equation, self._grid
        plain = equation.is_diffusion and equation.has_constant_coefficients
        if not plain or anywhere(grid.comm, equation.reaction.means):
            return None
        if equation.diffusion.excess is not None:
            return None
        samples, spacings = [], []
        for place in (Simplices(grid, equation.walls), self._discrete.observed.simplices):
            corners, lattice = joined(grid.comm, place.corners), bernstein.lattice(place.dim)
            widths = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
            samples.append((lattice @ corners).reshape(-1, grid.dim))
            spacings.append(
                (widths / 3 * np.sqrt(place.dim / (2 * place.dim + 2))).repeat(len(lattice))
            )
        return point_tree(np.vstack(samples)), np.concatenate(spacings)


def _rows(parts: list[tuple[np.ndarray, ...]], count: int, space: Space) -> csr_array:
    """Build the rows from each point's source, its cell, and its entries by load and function."""
    sources, cells, entries = map(np.concatenate, zip(*parts, strict=True))
    nodes, each = cell_nodes(space), entries.shape[1]
    rows = sources[:, None, None] * each + np.arange(each)[:, None]
    entries, *places = (x.ravel() for x in np.broadcast_arrays(entries, rows, nodes[cells, None]))
    return csr_array((entries, places), (count * each, nodes.max(initial=0) + 1))


@cache
def _harmonic_stencil(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points in the unit ball, with weights for the gradient and Hessian at its centre."""
    offsets, shares = ball_rule(dim, 3 if dim == 3 else 5)
    squares = (offsets**2).sum(axis=1)
    shares = shares * (1 - squares)
    slopes = dim * offsets / (shares @ squares)
    bends = offsets[:, :, None] * offsets[:, None] - squares[:, None, None] * np.eye(dim) / dim
    bends = dim * (dim + 2) * bends.reshape(len(offsets), -1) / (shares @ squares**2)
    return offsets, shares[:, None] * np.hstack([slopes, bends])
