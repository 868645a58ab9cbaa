"""Polynomials on simplices, cut into linear tiles for pictures and for other programs."""

from dataclasses import dataclass
from math import factorial

import numpy as np

from adaptivity.mesh.labels import facet_corners
from adaptivity.mesh.piece import MeshArrays

from . import bernstein

_ENOUGH_TILES = {1: 20_000, 2: 20_000, 3: 150_000}
_TILES_ACROSS = 80


def parts_for(dim: int, degree: int, cells: int) -> int:
    """Return the tiles along an edge: enough to reach each node, and more on a coarse mesh."""
    if degree <= 1:
        return 1
    room = (_ENOUGH_TILES[dim] / max(cells, 1)) ** (1 / dim)
    return degree * int(np.clip(room / degree, 1, 4))


@dataclass(frozen=True, eq=False)
class Patch:
    """Polynomials on cells, on facets or at single points, as Bernstein coefficients."""

    corners: np.ndarray  # by simplex, corner and axis
    values: np.ndarray

    @classmethod
    def on(cls, mesh: MeshArrays, values: np.ndarray, mask: np.ndarray | None = None) -> "Patch":
        """Restrict polynomials on all cells to the cells or the facets that a mask selects."""
        cells, *sides = np.nonzero(np.ones(len(values), dtype=bool) if mask is None else mask)
        if not sides:
            return cls(mesh.points[mesh.cells[cells]], values[cells])
        modes = bernstein.facets(mesh.dim, bernstein.degree_of(mesh.dim, values))[sides[0]]
        vertices = mesh.cells[cells[:, None], facet_corners(mesh.dim)[sides[0]]]
        return cls(mesh.points[vertices], values[cells[:, None], modes])

    @property
    def dim(self) -> int:
        return self.corners.shape[1] - 1

    @property
    def degree(self) -> int:
        return bernstein.degree_of(self.dim, self.values)

    @property
    def sizes(self) -> np.ndarray:
        """The length, area or volume of each simplex; 1 for a point."""
        edges = self.corners[:, 1:] - self.corners[:, :1]
        return np.sqrt(np.abs(np.linalg.det(edges @ edges.mT))) / factorial(self.dim)

    @property
    def samples(self) -> np.ndarray:
        """The values at the nodes. Coefficients may reach far beyond them."""
        return self.values @ bernstein.basis(bernstein.lattice(self.dim, self.degree), self.degree)

    def __getitem__(self, rows: np.ndarray) -> "Patch":
        return Patch(self.corners[rows], self.values[rows])

    def sliced(self, height: float) -> "Patch":
        """Return the triangles in which tetrahedra meet the plane z = height."""
        heights = self.corners[:, :, 2]
        met = self[(heights.min(axis=1) < height) & (heights.max(axis=1) >= height)]
        order, heights = np.argsort(met.corners[:, :, 2]), np.sort(met.corners[:, :, 2])
        below, owners, parts = np.count_nonzero(heights < height, axis=1), [], []
        for count, edges in ((1, "01 02 03"), (2, "02 03 13"), (2, "02 13 12"), (3, "03 13 23")):
            first, last = np.transpose([[int(corner) for corner in x] for x in edges.split()])
            owners.append(rows := np.flatnonzero(below == count))
            low, high, corners = (
                heights[rows][:, first],
                heights[rows][:, last],
                np.eye(4)[order[rows]],
            )
            share = ((height - low) / (high - low))[:, :, None]
            parts.append((1 - share) * corners[:, first] + share * corners[:, last])
        triangles = met[np.concatenate(owners)]._restricted(np.concatenate(parts))
        return Patch(triangles.corners[:, :, :2], triangles.values)

    def _restricted(self, parts: np.ndarray) -> "Patch":
        """Return each polynomial on a part of its simplex, given by barycentric corners."""
        dim, degree = parts.shape[1] - 1, self.degree
        points = bernstein.lattice(dim, degree) @ parts
        basis = bernstein.basis(points.reshape(-1, self.dim + 1), degree)
        values = np.einsum("sb,bsp->sp", self.values, basis.reshape(len(basis), *points.shape[:2]))
        return Patch(parts @ self.corners, values @ bernstein.from_values(dim, degree))

    def at_extremes(self) -> "Patch":
        """Return the tiles of only those simplices that may hold the least or the largest value."""
        samples = self.samples
        # A polynomial stays within the range of its coefficients.
        beyond = ((self.values < samples.min()) | (self.values > samples.max())).any(axis=1)
        beyond[[samples.min(axis=1).argmin(), samples.max(axis=1).argmax()]] = True
        return self.tiled(beyond)

    def tiled(self, where: np.ndarray | bool = True) -> "Patch":
        """Return a linear patch on smaller simplices, whose coefficients are its corner values."""
        if self.degree <= 1 or not len(self.values):
            return self
        # Tiles need not be smaller than a few of a picture's pixels.
        extents = np.ptp(self.corners.reshape(-1, self.corners.shape[2]), axis=0)
        shares = (np.ptp(self.corners, axis=1) / np.where(extents > 0, extents, 1)).max(axis=1)
        counts = np.ceil(_TILES_ACROSS * shares).clip(1, 4 * self.degree).astype(int) * where
        pieces = [self[counts == x]._cut(x) for x in np.unique(counts[counts > 0]).tolist()]
        return Patch(*map(np.concatenate, zip(*pieces, strict=True)))

    def _cut(self, parts: int) -> tuple[np.ndarray, np.ndarray]:
        lattice, tiles = bernstein.lattice(self.dim, parts), bernstein.tiles(self.dim, parts)
        corners = (lattice @ self.corners)[:, tiles].reshape(-1, *self.corners.shape[1:])
        values = self.values @ bernstein.basis(lattice, self.degree)
        return corners, values[:, tiles].reshape(-1, self.dim + 1)


class Tiling:
    """A conforming mesh that cuts each edge of another into `parts`.

    The old vertices come first.
    """

    def __init__(self, mesh: MeshArrays, parts: int) -> None:
        self.parts, self._dim, self._vertices = parts, mesh.dim, mesh.cells
        self._lattice = bernstein.lattice(mesh.dim, parts)
        powers = bernstein.indices(mesh.dim, parts)
        self._tiles = bernstein.tiles(mesh.dim, parts)

        # Cells agree on a point's sum of random names, and other points differ but for 1 in 2**64.
        names = np.random.default_rng(0).integers(2**64, size=len(mesh.points), dtype=np.uint64)
        new = powers.max(axis=1) < parts
        keys = names[mesh.cells] @ powers[new].T.astype(np.uint64)
        known, numbers = np.unique(keys, return_inverse=True)
        self._numbers = mesh.cells[:, powers.argmax(axis=1)]
        self._numbers[:, new] = len(names) + numbers.reshape(keys.shape)
        self.points = np.zeros((len(names) + len(known), mesh.dim))
        self.points[self._numbers] = self._lattice @ mesh.points[mesh.cells]
        cells = self._numbers[:, self._tiles].reshape(-1, mesh.dim + 1)
        self.cells = MeshArrays(self.points, cells, cells[:0], cells[:0]).oriented()

    def at_points(self, polynomials: np.ndarray) -> np.ndarray:
        """Return the values of a continuous function at the tiling's points."""
        values, degree = np.zeros(len(self.points)), bernstein.degree_of(self._dim, polynomials)
        values[self._numbers] = polynomials @ bernstein.basis(self._lattice, degree)
        return values

    def at_vertices(self, at_corners: np.ndarray) -> np.ndarray:
        """Return values at the old vertices as values at all points, with 0 at the new ones."""
        values = np.zeros(len(self.points))
        values[self._vertices] = at_corners
        return values

    def means(self, polynomials: np.ndarray, mask: np.ndarray | None = None) -> np.ndarray:
        """Return the mean over each tile, or over its facet on one of a mask's facets; 0 off it."""
        mask = np.ones(len(polynomials), dtype=bool) if mask is None else mask
        corners, means = self._lattice[self._tiles], np.zeros((len(mask), len(self._tiles)))
        if mask.ndim == 1:
            means[mask] = polynomials[mask] @ _averaging(corners, polynomials)
        for side, cells in enumerate(mask.T if mask.ndim == 2 else ()):
            on_side = corners[:, :, side] == 0
            touching = np.flatnonzero(on_side.sum(axis=1) == self._dim)
            facets = corners[touching][on_side[touching]].reshape(-1, self._dim, self._dim + 1)
            means[np.ix_(cells, touching)] = polynomials[cells] @ _averaging(facets, polynomials)
        return means.ravel()


def _averaging(parts: np.ndarray, polynomials: np.ndarray) -> np.ndarray:
    """Return the matrix that turns a cell's coefficients into its means over parts of it.

    The parts are given by the barycentric coordinates of their corners.
    """
    dim, degree = parts.shape[1] - 1, bernstein.degree_of(parts.shape[2] - 1, polynomials)
    weights = bernstein.from_values(dim, degree).mean(axis=1)
    lattice = bernstein.lattice(dim, degree)
    return np.transpose([bernstein.basis(lattice @ part, degree) @ weights for part in parts])
