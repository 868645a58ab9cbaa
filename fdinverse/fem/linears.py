"""Linear elements on a set of cells or facets, which may be a part of the mesh or a surface."""

from functools import cached_property

import numpy as np

from adaptivity.mesh.soundness import components
from adaptivity.parallel import joined, offset

from ..geometry.internals import Space, as_function, cell_nodes, node_points, with_ghosts, writable
from ..geometry.simplices import Simplices
from . import matrices


class Linears:
    """Linear elements whose dim + 1 unknowns on each simplex are `nodes` of a space.

    That space lives on the whole mesh, and vectors hold the `live` unknowns that a rank owns.
    `slopes` are the gradients of the basis functions.
    """

    def __init__(
        self, support: Simplices, space: Space, nodes: np.ndarray, slopes: np.ndarray
    ) -> None:
        self.support, self.space, self.nodes, self.slopes = support, space, nodes, slopes
        self.grid, self.comm = support.grid, support.comm
        counts = self.grid.add_up(space, nodes, np.ones(nodes.shape))
        self.live = np.flatnonzero(counts)
        self.counts = counts[self.live]  # of the simplices that share each
        first = offset(self.comm, len(self.live))
        self.numbers = self.at(first + np.arange(len(self.live))).round().astype(int)
        self.masses = self.tested(np.ones(len(support)))

    @classmethod
    def continuous(cls, support: Simplices) -> "Linears":
        space = support.grid.space("CG", 1)
        return cls(support, space, support.at_corners(cell_nodes(space)), _slopes(support))

    @classmethod
    def crouzeix_raviart(cls, support: Simplices) -> "Linears":
        """Return Crouzeix-Raviart elements, whose unknown i is the mean opposite corner i."""
        grid, slopes = support.grid, -support.dim * _slopes(support)
        if not support.are_facets:
            return cls(
                support, grid.space("HDiv Trace", 0), grid.facet_nodes[support.cells], slopes
            )
        space = grid.space("CG", support.dim)  # its nodes include the middles of those sides
        corners = support.at_corners(np.tile(np.arange(grid.dim + 1), (grid.size, 1)))
        at_corners = np.eye(grid.dim + 1)[corners]
        middles = (at_corners.sum(axis=1, keepdims=True) - at_corners) / support.dim
        local = np.abs(middles[:, :, None] - node_points(space)).sum(axis=3).argmin(axis=2)
        return cls(support, space, cell_nodes(space)[support.cells[:, None], local], slopes)

    def at(self, values: np.ndarray) -> np.ndarray:
        """Return the values of a vector at the nodes of each simplex."""
        if self.comm.size == 1:
            return np.bincount(self.live, values, self.space.dim())[self.nodes]
        function = as_function(self.space, 0.0)
        writable(function)[self.live] = values
        return with_ghosts(function)[self.nodes]

    def added(self, local: np.ndarray) -> np.ndarray:
        return self.grid.add_up(self.space, self.nodes, local)[self.live]

    def gradient(self, values: np.ndarray) -> np.ndarray:
        local = self.at(values)
        return np.einsum("si,sij->sj", local - local[:, :1], self.slopes)

    def bends(self, values: np.ndarray) -> np.ndarray:
        """Estimate a smooth function's mean excess over its interpolant, on each simplex."""
        slopes = [self.at(self.tested(x) / self.masses) for x in self.gradient(values).T]
        arms = self.support.corners - self.support.corners.mean(axis=1, keepdims=True)
        return -(np.stack(slopes, axis=2) * arms).sum(axis=(1, 2)) / (2 * (self.support.dim + 2))

    def gradient_adjoint(self, vectors: np.ndarray) -> np.ndarray:
        """Apply the transpose of `gradient`."""
        return self.added(np.einsum("sj,sij->si", vectors, self.slopes))

    def tested(self, means: np.ndarray) -> np.ndarray:
        """Return the load of a density that is constant on each simplex."""
        shares = self.support.volumes * means / self.nodes.shape[1]
        return self.added(np.broadcast_to(shares[:, None], self.nodes.shape))

    def stiffness(self, tensors: np.ndarray) -> np.ndarray:
        """Return each simplex's matrix of gradient · tensor gradient, without its volume."""
        return self.slopes @ tensors @ self.slopes.mT

    @cached_property
    def laplacian(self) -> np.ndarray:
        return self.support.volumes[:, None, None] * self.slopes @ self.slopes.mT

    def matrix(self, local: np.ndarray, diagonal: np.ndarray | float = 0.0) -> matrices.Matrix:
        matrix = matrices.from_cells(self.numbers, local, len(self.live), self.comm)
        matrices.add_to_diagonal(matrix, diagonal + np.zeros(len(self.live)))
        return matrix

    @property
    def is_connected(self) -> bool:
        numbers = joined(self.comm, self.numbers)
        pairs = numbers[:, :1].repeat(numbers.shape[1]), numbers.ravel()
        return not components(numbers.max() + 1, *pairs).any()


def _slopes(simplices: Simplices) -> np.ndarray:
    """Return the gradients of the barycentric coordinates, tangential to each simplex."""
    if not simplices.are_facets:
        return simplices.grid.slopes[simplices.cells]
    slopes, normals = simplices.at_corners(simplices.grid.slopes), simplices.normals[:, None]
    return slopes - (slopes * normals).sum(axis=2, keepdims=True) * normals
