"""Sources that are discontinuous polynomials on the cells that hold the support."""

import numpy as np
from firedrake import Function
from scipy.sparse import csr_array

from ..fem import matrices
from ..geometry.internals import Space, cell_nodes, global_numbers, owned_count
from ..geometry.simplices import Simplices
from .base import UnknownSpace


class DensitySpace(UnknownSpace):
    def __init__(self, support: Simplices, degree: int) -> None:
        super().__init__(support)
        self.space = self.grid.space("DG", degree)
        nodes = cell_nodes(self.space)[support.holders]
        masses = support.lumped(self.space)[nodes]
        self.live, self.masses, self._block = nodes.ravel(), masses.ravel(), nodes.shape[1]
        self.volumes = masses.mean(axis=1).repeat(self._block)

    def coupling(self, states: Space) -> matrices.Matrix:
        entries = self.support.products(self.space, states)
        columns = global_numbers(states)[cell_nodes(states)[self.support.holders]]
        columns = np.broadcast_to(columns[:, None], entries.shape).ravel()
        starts = entries.shape[2] * np.arange(len(self.live) + 1)
        rows = csr_array((entries.ravel(), columns, starts), (len(self.live), states.dim()))
        return matrices.from_rows(rows, owned_count(states), self.comm)

    def mass_blocks(self, weight: Function | float) -> np.ndarray:
        """Return the mass matrix of each cell in the support, with the weight's square."""
        if not isinstance(weight, Function):
            weight = self.grid.cell_function(np.full(self.grid.size, weight))
        blocks = self.support.products(self.space, self.space, weight)
        # On a boundary, a node off the facet has no effect. A diagonal entry holds it at 0.
        idle = ~self.support.touched(self.space)[self.live].reshape(-1, self._block, 1)
        return blocks + idle * np.eye(self._block) * blocks.max(axis=(1, 2), keepdims=True)

    def least_above(self, at_corners: np.ndarray) -> np.ndarray:
        nodes = np.broadcast_to(cell_nodes(self.space), (self.grid.size, self.grid.dim + 1))
        return self.grid.greatest(self.space, self.support.at_corners(nodes), at_corners)[self.live]

    def means(self, values: np.ndarray) -> np.ndarray:
        return self.support.trace(self.function(values)).mean(axis=1)

    def from_means(self, means: np.ndarray) -> np.ndarray:
        by_cell = np.zeros(self.grid.size)
        by_cell[self.support.cells] = means
        return by_cell[self.support.holders].repeat(self._block)
