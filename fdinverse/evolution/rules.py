"""Matrices and loads from a coefficient's values at quadrature points."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..fem import matrices
from ..geometry import bernstein
from ..geometry.internals import Space, cell_nodes, global_numbers, owned_count, quadrature
from ..geometry.simplices import Simplices
from ..geometry.triangulation import to_bernstein

VALUE = -1  # in place of an axis: the function itself, and not its derivative
# A bilinear form is a sum of products. Each pair has the axes of the test's and the state's factor.
Pairs = Sequence[tuple[int, int]]
PRODUCT: Pairs = ((VALUE, VALUE),)

_AT_ONCE = 2_000  # simplices


class Rule:
    """A quadrature on some cells or facets, for the elements of one space.

    Values at its points have a row for each simplex, or are one number.
    """

    def __init__(self, simplices: Simplices, space: Space, degree: int | None = None) -> None:
        self.simplices, self.space, dim = simplices, space, simplices.dim
        degree = degree or 2 * space.ufl_element().degree() + (2 if dim < 3 else 0)
        self.barycentric, self._shares = quadrature(dim, degree)
        self.nodes = cell_nodes(space)[simplices.cells]
        self.basis = bernstein.basis(self.barycentric)
        # It turns values at the points into the cubic that has the same moments.
        self.to_cubics = (
            np.linalg.pinv(self.basis * self._shares**0.5) * self._shares[:, None] ** 0.5
        )

    @property
    def points(self) -> np.ndarray:
        return (self.barycentric @ self.simplices.corners).reshape(-1, self.simplices.grid.dim)

    @property
    def weights(self) -> np.ndarray:
        return np.outer(self.simplices.volumes, self._shares)

    def load(self, values: Any) -> np.ndarray:
        """Return the integrals of the values times each owned basis function."""
        values = np.broadcast_to(values, (len(self.simplices), len(self._shares)))
        return self.simplices.tested(values @ self.to_cubics, self.space)

    def matrix(self, values: Any, pairs: Pairs) -> matrices.Matrix:
        numbers, space = global_numbers(self.space)[self.nodes], self.space
        local = self.local(values, pairs)
        return matrices.from_cells(numbers, local, owned_count(space), self.simplices.comm)

    def local(self, values: Any, pairs: Pairs) -> np.ndarray:
        """Return the matrix of each simplex, by the test's and the state's basis function."""
        weights, size = self.weights * values, self.nodes.shape[1]
        local = np.empty((len(weights), size, size))
        for rows, tables in self._groups():
            metric = sum(
                self._along(a, rows)[:, :, None] * self._along(b, rows)[:, None] for a, b in pairs
            )
            products, own = np.einsum("imq,jnq->ijqmn", tables, tables), weights[rows]
            if np.ndim(values) == 0:  # the sum over the points is the same on every simplex
                products = np.einsum("ijqmn,q->ijmn", products, self._shares)
                own = own.sum(axis=1, keepdims=True)
            factors = np.multiply(np.asarray(metric)[..., None], own[:, None, None])
            flat = factors.reshape(len(rows), -1) @ products.reshape(-1, size * size)
            local[rows] = flat.reshape(-1, size, size)
        return local

    def varied(
        self, values: Any, pairs: Pairs, state: np.ndarray, changes: np.ndarray
    ) -> np.ndarray:
        """Return each cell's form with one state, by relative change of the values and by test.

        `state` has the nodal values of each cell, and `changes` a column for each change.
        """
        weights = self.weights * values
        local = np.empty((len(weights), changes.shape[1], state.shape[1]))
        for rows, tables in self._groups():
            partials = np.tensordot(state[rows], tables, (1, 1)) * weights[rows, None]
            fluxes = sum(
                self._along(a, rows)[:, :, None] * (self._along(b, rows)[:, None] @ partials)
                for a, b in pairs
            )
            local[rows] = np.tensordot(fluxes, np.einsum("imq,qc->iqcm", tables, changes), 2)
        return local

    def _groups(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield some simplices, with the basis functions' values at their points.

        On cells, the derivatives by each barycentric coordinate come before those values.
        """
        simplices, cubics, dim = self.simplices, to_bernstein(self.space), self.simplices.grid.dim
        if simplices.are_facets:
            for side, modes in enumerate(bernstein.facets(dim)):
                if len(rows := np.flatnonzero(simplices.sides == side)):
                    yield rows, (cubics[:, modes] @ self.basis)[None]
            return
        tables = np.array([*(cubics @ bernstein.derivatives(dim)), cubics]) @ self.basis
        for first in range(0, len(simplices), _AT_ONCE):
            yield np.arange(first, min(first + _AT_ONCE, len(simplices))), tables

    def _along(self, axis: int, rows: np.ndarray) -> np.ndarray:
        """Return the factors on a group's tables that give the value, or a derivative."""
        if self.simplices.are_facets:
            return np.ones((len(rows), 1))
        slopes = self.simplices.grid.slopes[self.simplices.cells[rows], :, axis]
        return np.column_stack([slopes * (axis != VALUE), np.full(len(rows), axis == VALUE)])
