"""Sources that are point masses at the vertices, as a Cofunction."""

from typing import Any

import numpy as np
from firedrake import Cofunction, Function
from scipy.sparse import csr_array

from adaptivity.mesh.finder import point_tree
from adaptivity.mesh.soundness import components
from adaptivity.parallel import anywhere, joined

from ...errors import InputError
from ...fem import matrices
from ...fem.load import Diracs, Load
from ...geometry.internals import as_function, global_numbers, owned, owned_count, with_ghosts
from ...geometry.points import distances_to, locate, vertices
from ...geometry.simplices import Simplices
from ...geometry.triangulation import nodal_values
from ...quadrature.density import Density
from ..system import System
from .base import SourceSpace
from .densities import density_load

_OUTSIDE = "the source has a Dirac outside its region"


class DiracSpace(SourceSpace):
    """With a Dirac at each vertex of the support where the state is free."""

    def __init__(
        self, support: Simplices, system: System, merge_radius: float | None = None
    ) -> None:
        super().__init__(support, system)
        self.space, self._merge_radius = self.grid.space("CG", 1), merge_radius
        self.live = np.flatnonzero(support.touched(self.space) & system.equation.free(self.space))
        self.masses, self.volumes = np.ones(len(self.live)), support.lumped(self.space)[self.live]

    def coupling(self) -> matrices.Matrix:
        """A Dirac at a vertex loads the one basis function that is 1 there."""
        states, count = self.system.space, len(self.live)
        numbers = as_function(states, global_numbers(states)[: owned_count(states)])
        entries = self.masses, self.at_vertices(numbers).round().astype(int), np.arange(count + 1)
        rows = csr_array(entries, (count, states.dim()))
        return matrices.from_rows(rows, owned_count(states), self.comm)

    def at_vertices(self, function: Function) -> np.ndarray:
        """The values of a continuous Lagrange function where the Diracs are."""
        at_corners = nodal_values(function)[:, : self.grid.dim + 1]
        return self.values(self.grid.function(self.space, at_corners))

    def load(self, source: Any) -> Load:
        """For a Cofunction of weights at the vertices, `(points, weights)`, or a density."""
        if isinstance(source, Function):
            return density_load(source, self.support)
        if isinstance(source, Cofunction):
            if source.ufl_element().degree() != 1 or source.ufl_element().family() != "Lagrange":
                raise InputError("a Cofunction as a source must belong to linear elements")
            space = source.function_space().dual()
            if anywhere(self.comm, owned(source)[~self.support.touched(space)]):
                raise InputError(_OUTSIDE)
            points = vertices(self.grid, space, owned(source) != 0)
            return Load(diracs=Diracs(points, with_ghosts(source)[points.numbers]))
        try:
            positions, weights = (np.array(part, dtype=float) for part in source)
            positions = self.grid.domain.to_mesh(positions.reshape(len(weights), self.grid.dim))
        except (TypeError, ValueError):
            message = "the source must be a Cofunction, a Function or (points, weights)"
            raise InputError(message) from None
        if np.any(distances_to(self.support, positions) > 1e-12 * self.grid.domain.extent):
            raise InputError(_OUTSIDE)
        points = locate(self.grid, positions)
        return Load(diracs=Diracs(points, weights[points.numbers]))

    def means(self, values: np.ndarray) -> np.ndarray:
        return self.support.trace(self.function(values / self.volumes)).mean(axis=1)

    def from_means(self, means: np.ndarray) -> np.ndarray:
        return Load((Density.constant(self.support, means),)).tested(self.space)[self.live]

    def source(self, values: np.ndarray | float) -> Cofunction:
        return self.function(values, dual=True)

    def point_sources(self, source: Load) -> list[tuple[np.ndarray, float]]:
        """Chains of Diracs of one sign, each at its centroid; the heaviest first."""
        assert source.diracs is not None
        positions = joined(self.comm, source.diracs.points.positions)
        weights = joined(self.comm, source.diracs.weights)
        radius = self._merge_radius
        radius = 0.02 * self.grid.domain.diameter if radius is None else radius
        pairs = point_tree(positions).query_pairs(radius, output_type="ndarray")
        pairs = pairs[np.sign(weights[pairs[:, 0]]) == np.sign(weights[pairs[:, 1]])]
        groups = components(len(weights), *pairs.T)
        sums = np.bincount(groups, weights)
        centroids = np.column_stack([np.bincount(groups, weights * x) / sums for x in positions.T])
        return [(centroids[k], float(sums[k])) for k in np.argsort(-np.abs(sums), kind="stable")]
