"""The control of a PDE in the user's own Lagrange space, which may be vector or mixed."""

from typing import Any

import numpy as np
from firedrake import Cofunction, Function, TestFunction, TrialFunction, inner

from adaptivity.parallel import joined, offset, total

from ..fem import matrices
from ..fem.any_space import Assembler, flat, for_each_component, from_vector, spread_to_cells
from ..geometry.internals import Space, cell_nodes, node_points
from ..geometry.simplices import Simplices
from .base import UnknownSpace


class ControlSpace(UnknownSpace):
    """The space. Its `masses` are the mass matrix's `diagonal`, scaled to the support's volume."""

    def __init__(self, support: Simplices, space: Space) -> None:
        super().__init__(support)
        self.space = space
        self.live = np.flatnonzero(for_each_component(space, support.touched))
        self._size = len(flat(Function(space)))
        mass = Assembler(support.form(inner(TrialFunction(space), TestFunction(space)))).matrix()
        self.diagonal = mass.getDiagonal().array[self.live]
        self.masses = self.volumes = (
            self.diagonal * support.volume / total(self.comm, self.diagonal)
        )

    def restricted(self, matrix: matrices.Matrix) -> matrices.Matrix:
        """Return the rows and the columns of the live unknowns."""
        columns = joined(self.comm, offset(self.comm, self._size) + self.live)
        rows = matrices.rows(matrix)[self.live][:, columns]
        return matrices.from_rows(rows, len(self.live), self.comm)

    def function(self, values: np.ndarray | float, dual: bool = False) -> Function:
        vector = np.zeros(self._size)
        vector[self.live] = values
        return from_vector(self.space.dual() if dual else self.space, vector, "source")

    def values(self, function: Function | Cofunction) -> np.ndarray:
        return flat(function)[self.live]

    def load(self, source: Any) -> Any:
        return source

    def means(self, values: np.ndarray) -> np.ndarray:
        masses = spread_to_cells(self.space, flat(self.function(self.masses * values)), self.grid)
        return masses[self.support.cells] / self.support.volumes

    def from_means(self, means: np.ndarray) -> np.ndarray:
        return self.least_above(means[:, None].repeat(self.support.dim + 1, axis=1))

    def least_above(self, at_corners: np.ndarray) -> np.ndarray:
        """Return the least unknowns that lie above a linear function at the nodes."""
        support, corners = self.support, np.arange(self.grid.dim + 1)
        chosen = support.at_corners(np.tile(corners, (self.grid.size, 1)))

        def at_nodes(space: Space) -> np.ndarray:
            shares, is_on = node_points(space).T[chosen], support.node_mask(space)
            finite = np.isfinite(at_corners[:, :1])
            linear = (shares * np.where(finite, at_corners, 0)[:, :, None]).sum(axis=1)
            values = np.where(finite, linear / shares.sum(axis=1).clip(1e-300), at_corners[:, :1])
            return self.grid.greatest(space, cell_nodes(space)[support.cells][is_on], values[is_on])

        return for_each_component(self.space, at_nodes)[self.live]
