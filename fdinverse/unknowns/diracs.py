"""Sources that are point masses at the vertices."""

from typing import Any

import numpy as np
from firedrake import Cofunction, Function
from scipy.sparse import csr_array

from adaptivity.mesh.finder import point_tree
from adaptivity.mesh.soundness import components
from adaptivity.parallel import anywhere, joined

from ..errors import InputError
from ..fem import matrices
from ..fem.load import Diracs, Load
from ..fem.matrices import Matrix
from ..geometry.internals import Space, as_function, global_numbers, owned, owned_count, with_ghosts
from ..geometry.points import distances_to, locate, vertices
from ..geometry.simplices import Simplices
from ..geometry.triangulation import nodal_values
from ..quadrature.density import Density
from .base import UnknownSpace, density_load

_OUTSIDE = "the source has a Dirac outside its region"


class DiracSpace(UnknownSpace):
    """A Dirac at each vertex of the support, except on the `dirichlet` facets."""

    def __init__(self, support: Simplices, dirichlet: Simplices) -> None:
        super().__init__(support)
        self.space = self.grid.space("CG", 1)
        self.live = np.flatnonzero(support.touched(self.space) & ~dirichlet.touched(self.space))
        self.masses, self.volumes = np.ones(len(self.live)), support.lumped(self.space)[self.live]

    def coupling(self, states: Space) -> Matrix:
        """Return B*, in which a Dirac loads the one basis function that is 1 at its vertex."""
        count = len(self.live)
        numbers = as_function(states, global_numbers(states)[: owned_count(states)])
        entries = self.masses, self.at_vertices(numbers).round().astype(int), np.arange(count + 1)
        rows = csr_array(entries, (count, states.dim()))
        return matrices.from_rows(rows, owned_count(states), self.comm)

    def at_vertices(self, function: Function) -> np.ndarray:
        """Return the values of a continuous Lagrange function where the Diracs are."""
        at_corners = nodal_values(function)[:, : self.grid.dim + 1]
        return self.values(self.grid.function(self.space, at_corners))

    def load(self, source: Any) -> Load:
        return measure_load(source, self.support)

    def means(self, values: np.ndarray) -> np.ndarray:
        return self.support.trace(self.function(values / self.volumes)).mean(axis=1)

    def from_means(self, means: np.ndarray) -> np.ndarray:
        return Load((Density.constant(self.support, means),)).tested(self.space)[self.live]

    def source(self, values: np.ndarray | float) -> Cofunction:
        return self.function(values, dual=True)


def measure_load(source: Any, support: Simplices) -> Load:
    """Read a density, a Cofunction of weights at the vertices, or `(points, weights)`."""
    grid = support.grid
    if isinstance(source, Function):
        return density_load(source, support)
    if isinstance(source, Cofunction):
        if source.ufl_element().degree() != 1 or source.ufl_element().family() != "Lagrange":
            raise InputError("a Cofunction as a source must belong to linear elements")
        space = source.function_space().dual()
        if anywhere(grid.comm, owned(source)[~support.touched(space)]):
            raise InputError(_OUTSIDE)
        points = vertices(grid, space, owned(source) != 0)
        return Load(diracs=Diracs(points, with_ghosts(source)[points.numbers]))
    try:
        positions, weights = (np.array(part, dtype=float) for part in source)
        positions = grid.domain.to_mesh(positions.reshape(len(weights), grid.dim))
    except (TypeError, ValueError):
        message = "the source must be a Cofunction, a Function or (points, weights)"
        raise InputError(message) from None
    if np.any(distances_to(support, positions) > 1e-12 * grid.domain.extent):
        raise InputError(_OUTSIDE)
    points = locate(grid, positions)
    return Load(diracs=Diracs(points, weights[points.numbers]))


def merged(diracs: Diracs, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Merge each chain of Diracs of one sign, whose links are shorter than the radius.

    Returns the centroids and the total weights of the chains, the heaviest first.
    """
    comm = diracs.points.grid.comm
    positions, weights = joined(comm, diracs.points.positions), joined(comm, diracs.weights)
    pairs = point_tree(positions).query_pairs(radius, output_type="ndarray")
    pairs = pairs[np.sign(weights[pairs[:, 0]]) == np.sign(weights[pairs[:, 1]])]
    groups = components(len(weights), *pairs.T)
    sums = np.bincount(groups, weights)
    centroids = np.column_stack([np.bincount(groups, weights * x) / sums for x in positions.T])
    order = np.argsort(-np.abs(sums), kind="stable")
    return centroids[order], sums[order]
