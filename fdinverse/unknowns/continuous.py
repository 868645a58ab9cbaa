"""Sources that are continuous and linear on the simplices of the support."""

from functools import cached_property

import numpy as np
from firedrake import Function

from adaptivity.parallel import anywhere, largest

from ..errors import InputError
from ..fem import matrices
from ..fem.linears import Linears
from ..fem.load import Load
from ..geometry import bernstein
from ..geometry.internals import Space, cell_nodes, global_numbers, owned_count
from ..geometry.simplices import Simplices
from ..geometry.triangulation import to_bernstein
from .base import UnknownSpace


class ContinuousSpace(UnknownSpace):
    def __init__(self, support: Simplices) -> None:
        super().__init__(support)
        if support.dim == 0:
            raise InputError("a source at the ends of a line has no gradient; use the l2 penalty")
        self.elements = elements = Linears.continuous(support)
        self.space, self.live = elements.space, elements.live
        self.masses = self.volumes = elements.masses

    def coupling(self, states: Space) -> matrices.Matrix:
        support, dim = self.support, self.support.dim
        basis = to_bernstein(states).T
        traces = basis[support.modes] if support.are_facets else basis[None]
        entries = bernstein.lattice(dim).T @ bernstein.mass(dim) @ traces
        columns = global_numbers(states)[cell_nodes(states)[support.cells]][:, None]
        places = (self.elements.numbers[:, :, None], columns)
        sizes = (len(self.live), owned_count(states))
        entries = support.volumes[:, None, None] * entries
        return matrices.from_entries(*places, entries, sizes, self.comm)

    def source(self, values: np.ndarray | float) -> Function:
        """Return the source in discontinuous elements, so that it ends with the support."""
        space, corners = self.grid.space("DG", 1), self.elements.at(values + 0 * self.masses)
        return self.grid.function(space, corners, self.support.at_corners(cell_nodes(space)))

    @cached_property
    def sides(self) -> Linears:
        """Crouzeix and Raviart's elements on the same simplices, in which dual fields are found."""
        return Linears.crouzeix_raviart(self.support)

    def gradients(self, source: Load) -> np.ndarray:
        """Return a source's gradient along the support, by simplex, axis and coefficient."""
        partials = (source.cubics - source.cubics[:, :1]) @ bernstein.derivatives(self.support.dim)
        return np.einsum("isb,six->sxb", partials, self.elements.slopes)

    def at_vertices(self, source: Load) -> np.ndarray:
        corners = source.cubics[:, bernstein.corners(self.support.dim)]
        return self.elements.added(corners) / self.elements.counts

    def require_continuous(self, source: Load) -> None:
        cubics, space = source.cubics, self.grid.space("CG", bernstein.CUBIC)
        support, to_nodes = self.support, np.linalg.inv(to_bernstein(space))
        whole = np.zeros((len(support), len(to_nodes)))
        whole[(np.arange(len(support))[:, None], support.modes) if support.are_facets else ...] = (
            cubics
        )
        means = self.grid.function(
            space, (whole @ to_nodes)[support.node_mask(space)], support.nodes(space)[0]
        )
        jumps = np.abs(support.trace(means) - cubics)
        if anywhere(self.comm, jumps > 1e-11 * largest(self.comm, np.abs(cubics))):
            raise InputError("this penalty's source must be continuous; interpolate it first")

    def least_above(self, at_corners: np.ndarray) -> np.ndarray:
        return self.grid.greatest(self.space, self.elements.nodes, at_corners)[self.live]

    def means(self, values: np.ndarray) -> np.ndarray:
        return self.elements.at(values).mean(axis=1)

    def from_means(self, means: np.ndarray) -> np.ndarray:
        return self.elements.tested(means) / self.masses
