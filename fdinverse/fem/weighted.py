"""The matrices of ∫ σ (grad y · grad v + k² y v), for a σ that is given at quadrature points.

Fields are arrays by node, by k and by load. Their products go through dense algebra on each cell,
which for a hundred loads is many times as fast as one assembly for each.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adaptivity.parallel import anywhere

from ..errors import NotConverged
from ..geometry import internals
from ..geometry.triangulation import Triangulation
from . import frontal, linear, matrices

AT_ONCE = 300_000  # numbers that are worked on together, so that they stay in the cache


class Pair(NamedTuple):
    """An array for the term with the gradients, and one for the term that k² multiplies."""

    stiffness: np.ndarray
    mass: np.ndarray


class WeightedElements:
    """Lagrange elements of one degree, which are 0 on the facets of the mask `dirichlet`.

    If such elements `float`, one node is held too, so the loads must add up to 0.
    """

    def __init__(
        self, grid: Triangulation, degree: int, dirichlet: np.ndarray, floats: bool
    ) -> None:
        self.grid, self.comm, self.space = grid, grid.comm, grid.space("CG", degree)
        self.points, self.shares = internals.quadrature(grid.dim, 2 * degree)
        self.nodes = internals.cell_nodes(self.space)
        self._metric = (grid.slopes[:, 1:] @ grid.slopes[:, 1:].mT).reshape(-1, 1, grid.dim**2)
        values = internals.basis_values(self.space, self.points)
        slopes, size = internals.basis_slopes(self.space, self.points), len(values) ** 2
        self._reference = Pair(
            np.einsum("aiq,bjq->qabij", slopes, slopes).reshape(-1, size),
            np.einsum("iq,jq->qij", values, values).reshape(-1, size),
        )
        on_facets = internals.node_points(self.space).T < 1e-9
        is_held = grid.sums_at(self.space, self.nodes, 1.0 * (dirichlet @ on_facets)) > 0
        self._numbers = internals.global_numbers(self.space)[self.nodes]
        self._is_held = is_held | (floats & (self._numbers == 0))
        self._free = grid.add_up(self.space, self.nodes, 1.0 * self._is_held) == 0

    def local(self, weight: np.ndarray) -> Pair:
        """Return each cell's two matrices, for a weight by cell and point."""
        weight = weight * self.shares * self.grid.volumes[:, None]
        entries = (weight[:, :, None] * self._metric).reshape(-1, len(self._reference.stiffness))
        shape = *self.nodes.shape, self.nodes.shape[1]
        stiffness, mass = entries @ self._reference.stiffness, weight @ self._reference.mass
        return Pair(stiffness.reshape(shape), mass.reshape(shape))

    def solved(self, weight: np.ndarray, squares: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """Return the fields of the loads for each k², at this rank's nodes and their ghosts.

        The loads are columns that all k share, or else they are given for each as fields are.
        """
        stiffness, mass = map(self._entries, self.local(weight))
        loads = (loads if loads.ndim == 3 else loads[:, None]) * self._free[:, None, None]
        fields = np.zeros((len(loads), len(squares), loads.shape[2]))
        busy = slice(None if anywhere(self.comm, loads[:, :, -1]) else -1)  # the last is often 0
        for index, square in enumerate(squares):
            own = loads[:, index % loads.shape[1], busy]
            fields[:, index, busy] = self._solution(stiffness + square * mass, own)
        whole = internals.ghosted(self.space, fields.reshape(len(loads), np.prod(fields.shape[1:])))
        return whole.reshape(len(whole), *fields.shape[1:])

    def applied(self, weight: np.ndarray, squares: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """Return the loads that the matrices make of these fields."""
        pair = [
            matrices.from_cells(self._numbers, x, len(self._free), self.comm)
            for x in self.local(weight)
        ]
        own = fields[: len(self._free)]
        columns = own.reshape(len(own), np.prod(own.shape[1:]))
        stiffness, mass = (matrices.times_columns(x, columns).reshape(own.shape) for x in pair)
        return stiffness + squares[:, None] * mass

    def densities(self, first: np.ndarray, second: np.ndarray, factors: Pair) -> np.ndarray:
        """Return the integrand without σ by cell and point, summed over all pairs of fields.

        Each k counts with its `factors`.
        """
        found = np.empty((self.grid.size, len(self.shares)))
        for cells in chunks(self.grid.size, self.nodes.shape[1] * np.prod(first.shape[1:])):
            left, right = (x[self.nodes[cells]].transpose(0, 2, 1, 3) for x in (first, second))
            products = (left @ right.mT).reshape(*left.shape[:2], -1)
            stiffness, mass = (x @ products for x in factors)
            slopes = (stiffness @ self._reference.stiffness.T).reshape(*found[cells].shape, -1)
            found[cells] = (slopes * self._metric[cells]).sum(
                axis=2
            ) + mass @ self._reference.mass.T
        return found

    @cached_property
    def _matrix(self) -> matrices.Matrix:
        numbers, size = self._numbers, len(self._free)
        return matrices.from_entries(
            numbers[:, :, None], numbers[:, None], 1, (size, size), self.comm
        )

    @cached_property
    def _factor(self) -> frontal.Factor | None:
        """The analysis that all matrices share. In 3D, PETSc's solvers are faster."""
        pattern = matrices.rows(self._matrix)
        shared = frontal.separator(pattern, self.comm) if self.grid.dim == 2 else None
        return None if shared is None else frontal.Factor(pattern, shared, 1, self.comm)

    @cached_property
    def _solver(self) -> linear.LinearSolver:
        return linear.for_definite(self._matrix, "state", 3, factorise=True)

    def _entries(self, local: np.ndarray) -> np.ndarray:
        """Return the entries of the assembled matrix. A held node keeps only its diagonal."""
        free = ~self._is_held
        kept = (free[:, :, None] & free[:, None]) | np.eye(free.shape[1], dtype=bool)
        self._matrix.setValuesCOO((local * kept).ravel())
        return self._matrix.getValuesCSR()[2]

    def _solution(self, entries: np.ndarray, loads: np.ndarray) -> np.ndarray:
        if self._factor is None:
            self._matrix.setValuesCSR(*self._matrix.getValuesCSR()[:2], entries)
            self._matrix.assemble()
            return self._solver.for_each(loads)
        if anywhere(self.comm, not self._factor.factorise(entries)):
            raise NotConverged("the conductivity's contrast is beyond double precision")
        return self._factor(loads)


def chunks(count: int, size_of_each: int) -> Iterator[slice]:
    """Split so many items into runs that stay in the cache."""
    step = max(AT_ONCE // max(size_of_each, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))
