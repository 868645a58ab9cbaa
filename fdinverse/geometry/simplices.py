"""A set of cells or of facets, with polynomials on it."""

from functools import cached_property

import numpy as np
import ufl
from firedrake import Function, ds, dx

from adaptivity.mesh.labels import facet_corners
from adaptivity.parallel import bounding_box, total

from . import bernstein
from .triangulation import Space, Triangulation, to_bernstein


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
        """Of the facets, pointing out of their cells."""
        slopes = self.grid.slopes[self.mask]
        return -slopes / np.linalg.norm(slopes, axis=1, keepdims=True)

    def at_corners(self, values: np.ndarray) -> np.ndarray:
        """From values at the corners of all cells, those at the corners of these simplices."""
        if self.are_facets:
            return values[self.cells[:, None], facet_corners(self.grid.dim)[self.sides]]
        return values[self.cells]

    def restrict(self, polynomials: np.ndarray) -> np.ndarray:
        """From polynomials on all cells, those on these simplices."""
        if self.are_facets:
            return polynomials[self.cells[:, None], bernstein.facets(self.grid.dim)[self.sides]]
        return polynomials if len(self) == self.grid.size else polynomials[self.cells]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From a row for each simplex, one for each cell, or cell and facet; 0 elsewhere."""
        everywhere = np.zeros(self.mask.shape + values.shape[1:])
        everywhere[self.mask] = values
        return everywhere

    def trace(self, function: Function) -> np.ndarray:
        return self.restrict(self.grid.polynomials(function))

    def integrals(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Of the product, over each simplex."""
        return self.volumes * bernstein.mean_product(first, second, self.dim)

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        return total(self.comm, self.integrals(first, second))

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.cells, values, self.grid.size).astype(float)

    def tested(self, density: np.ndarray, space: Space) -> np.ndarray:
        """The integrals of the density times each owned basis function."""
        moments = self.volumes[:, None] * (density @ bernstein.mass(self.dim))
        basis = to_bernstein(space).T
        if self.are_facets:
            local = np.einsum(
                "fi,fij->fj", moments, basis[bernstein.facets(self.grid.dim)[self.sides]]
            )
        else:
            local = moments @ basis
        nodes = self.grid.nodes(space)[self.cells]
        return self.grid.add_up(space, nodes, local)[: space.dof_dset.size]

    def lumped(self, space: Space) -> np.ndarray:
        """The integral of each owned basis function."""
        return self.tested(np.ones((len(self), len(bernstein.indices(self.dim)))), space)

    def node_mask(self, space: Space) -> np.ndarray:
        """For each simplex, which of its cell's nodes matter on it."""
        basis = to_bernstein(space)
        if not self.are_facets:
            return np.ones((len(self), len(basis)), dtype=bool)
        return np.abs(basis[:, bernstein.facets(self.grid.dim)]).sum(axis=2).T[self.sides] > 0

    def touched(self, space: Space) -> np.ndarray:
        """Which owned unknowns matter on these simplices."""
        nodes = self.grid.nodes(space)[self.cells][self.node_mask(space)]
        return self.grid.add_up(space, nodes, np.ones(len(nodes)))[: space.dof_dset.size] > 0

    def form(self, integrand: ufl.core.expr.Expr) -> ufl.Form:
        """The integral over these simplices. An indicator lets all regions share one kernel."""
        return self._indicator * integrand * (ds if self.are_facets else dx)

    @cached_property
    def _indicator(self) -> Function:
        make = self.grid.facet_function if self.are_facets else self.grid.cell_function
        return make(self.mask.astype(float))
