"""A set of cells or of facets, with polynomials on it."""

from functools import cached_property

import numpy as np
import ufl
from firedrake import Function, ds, dx

from adaptivity.mesh.finder import point_tree
from adaptivity.mesh.labels import on_facets
from adaptivity.parallel import bounding_box, total

from . import bernstein
from .internals import Space, cell_nodes, node_points, quadrature
from .triangulation import Triangulation, to_bernstein


class Simplices:
    """The cells that a mask over cells selects, or the facets that a mask over facets does."""

    def __init__(self, grid: Triangulation, mask: np.ndarray | None = None) -> None:
        self.grid, self.comm = grid, grid.comm
        self.mask = np.ones(grid.size, dtype=bool) if mask is None else mask
        self.are_facets = self.mask.ndim == 2
        self.dim = grid.dim - self.are_facets
        self.cells, *sides = np.nonzero(self.mask)
        self.sides = sides[0] if sides else np.empty(0, dtype=int)
        self.volumes = (grid.areas if self.are_facets else grid.volumes)[self.mask]
        self.volume = total(self.comm, self.volumes)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def corners(self) -> np.ndarray:
        return self.at_corners(self.grid.corners)

    @property
    def bounds(self) -> np.ndarray:
        return bounding_box(self.comm, self.corners)

    @property
    def normals(self) -> np.ndarray:
        """The unit normals of the facets, which point out of their cells."""
        slopes = self.grid.slopes[self.mask]
        return -slopes / np.linalg.norm(slopes, axis=1, keepdims=True)

    @property
    def rim(self) -> "Simplices":
        """The facets that bound these cells."""
        held = np.repeat(1.0 * self.mask[:, None], self.grid.dim + 1, axis=1)
        return Simplices(self.grid, (held > 0) & (self.grid.both_sides(held) < 1.5))

    @property
    def modes(self) -> np.ndarray:
        """Which of a cell's Bernstein coefficients make up the trace on each facet."""
        return bernstein.facets(self.grid.dim)[self.sides]

    def at_corners(self, values: np.ndarray) -> np.ndarray:
        """Restrict values at the corners of all cells to the corners of these simplices."""
        return on_facets(values, self.mask) if self.are_facets else values[self.cells]

    def restrict(self, polynomials: np.ndarray) -> np.ndarray:
        """Restrict polynomials on all cells to these simplices."""
        if self.are_facets:
            return polynomials[self.cells[:, None], self.modes]
        return polynomials if len(self) == self.grid.size else polynomials[self.cells]

    def extended(self, polynomials: np.ndarray) -> np.ndarray:
        """Undo `restrict`. The other coefficients are 1, so that a form may divide by
        the result.
        """
        if not self.are_facets and len(self) == self.grid.size:
            return polynomials
        whole = np.ones((self.grid.size, len(bernstein.indices(self.grid.dim))))
        whole[(self.cells[:, None], self.modes) if self.are_facets else self.cells] = polynomials
        return whole

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Turn a row for each simplex into one for each cell, or cell and facet, with 0
        elsewhere.
        """
        everywhere = np.zeros(self.mask.shape + values.shape[1:])
        everywhere[self.mask] = values
        return everywhere

    @property
    def holders(self) -> np.ndarray:
        """Whether each cell is, or has, one of these simplices."""
        return self.cell_integrals(1.0) > 0

    def trace(self, function: Function) -> np.ndarray:
        return self.restrict(self.grid.polynomials(function))

    def integrals(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the integral of the product of two polynomials over each simplex."""
        return self.volumes * bernstein.mean_product(first, second, self.dim)

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        return total(self.comm, self.integrals(first, second))

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.cells, values, self.grid.size).astype(float)

    def cell_integrals(self, means: np.ndarray | float) -> np.ndarray:
        """Return, for each cell, the integral over its simplices of a function with these means."""
        return self.by_cell(self.volumes * means)

    def tested(self, density: np.ndarray, space: Space) -> np.ndarray:
        """Return the integrals of the density times each owned basis function."""
        moments = self.volumes[:, None] * (density @ bernstein.mass(self.dim))
        basis = to_bernstein(space).T
        if self.are_facets:
            local = np.einsum("fi,fij->fj", moments, basis[self.modes])
        else:
            local = moments @ basis
        return self.grid.add_up(space, cell_nodes(space)[self.cells], local)

    def products(
        self,
        first: Space,
        second: Space,
        weight: Function | None = None,
        factors: np.ndarray | float = 1.0,
    ) -> np.ndarray:
        """Return the integrals of factors · weight² · two basis functions, for each of
        `holders`.
        """
        degree = sum(
            x.ufl_element().degree() for x in (first, second, weight, weight) if x is not None
        )
        points, shares = quadrature(self.dim, max(degree, 1))
        basis = bernstein.basis(points)
        weights = (factors * self.volumes)[:, None] * shares
        if weight is not None:
            weights *= (self.trace(weight) @ basis) ** 2

        def on(modes: np.ndarray | slice, rows: np.ndarray | slice) -> np.ndarray:
            left, right = (to_bernstein(space)[:, modes] @ basis for space in (first, second))
            return np.tensordot(weights[rows], left[:, None] * right, (1, 2))

        if not self.are_facets:
            return on(slice(None), slice(None))
        holders, places = np.unique(self.cells, return_inverse=True)
        sums = np.zeros((len(holders), *(len(to_bernstein(x)) for x in (first, second))))
        for side, modes in enumerate(bernstein.facets(self.grid.dim)):
            sums[places[self.sides == side]] += on(modes, self.sides == side)
        return sums

    def lumped(self, space: Space) -> np.ndarray:
        """Return the integral of each owned basis function."""
        return self.tested(np.ones((len(self), len(bernstein.indices(self.dim)))), space)

    def node_mask(self, space: Space) -> np.ndarray:
        """Return, for each simplex, which of its cell's nodes matter on it."""
        basis = to_bernstein(space)
        if not self.are_facets:
            return np.ones((len(self), len(basis)), dtype=bool)
        return np.abs(basis[:, bernstein.facets(self.grid.dim)]).sum(axis=2).T[self.sides] > 0

    def nodes(self, space: Space) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes of each simplex, and their positions."""
        mask, positions = self.node_mask(space), node_points(space) @ self.grid.corners[self.cells]
        return cell_nodes(space)[self.cells][mask], positions[mask]

    def touched(self, space: Space) -> np.ndarray:
        """Return which owned unknowns matter on these simplices."""
        nodes = cell_nodes(space)[self.cells][self.node_mask(space)]
        return self.grid.add_up(space, nodes, np.ones(len(nodes))) > 0

    def form(self, integrand: ufl.core.expr.Expr) -> ufl.Form:
        """Return the integral over these simplices.

        An indicator lets all regions share one kernel.
        """
        return self._indicator * integrand * (ds if self.are_facets else dx)

    @cached_property
    def _indicator(self) -> Function:
        make = self.grid.facet_function if self.are_facets else self.grid.cell_function
        return make(self.mask.astype(float))


def carried(old: Simplices, rows: np.ndarray, new: Simplices) -> np.ndarray:
    """Return, for each new simplex, the row of the nearest old one, which is mostly its parent."""
    corners, centres, comm = old.corners, new.corners.mean(axis=1), new.comm
    dim, table = centres.shape[1], np.column_stack([corners.mean(axis=1), rows])
    low, high = corners.min(axis=1), corners.max(axis=1)
    low, high = 2 * low - high, 2 * high - low  # a curved boundary moves outwards
    box = centres.min(axis=0, initial=np.inf), centres.max(axis=0, initial=-np.inf)
    overlapping = [table[((high >= a) & (low <= b)).all(axis=1)] for a, b in comm.allgather(box)]
    table = np.concatenate(comm.alltoall(overlapping))
    if not len(table):
        return np.zeros((len(centres), rows.shape[1]))
    return table[point_tree(table[:, :dim]).query(centres)[1], dim:]
