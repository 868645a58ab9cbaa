"""A mesh's owned cells as arrays, and the passage between Firedrake functions and polynomials."""

from functools import cache, cached_property
from math import factorial
from typing import Any

import numpy as np
from firedrake import COMM_WORLD, Cofunction, Function, FunctionSpace
from firedrake.petsc import PETSc

from adaptivity import Domain
from adaptivity.mesh.finder import CellFinder, slopes_of
from adaptivity.mesh.internals import by_opposite_corner, cell_corners
from adaptivity.parallel import total

from . import bernstein, internals
from .internals import Space, as_function, cell_nodes, with_ghosts

_TO_BERNSTEIN: dict[Any, np.ndarray] = {}


@cache
def _lasting_object() -> PETSc.Vec:
    """Keep PETSc's copy of COMM_WORLD alive, which a rank frees with its last object there.

    Python collects garbage at other times on each rank, so one rank may hold an object that the
    others have destroyed. It would then wait for them for ever as the program ends.
    """
    return PETSc.Vec().create(comm=COMM_WORLD)


class Triangulation:
    """The owned cells as arrays, with a row for each. A cell's facet i lies opposite corner i."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.mesh, self.dim = domain, domain.mesh, domain.dim
        self.corners = cell_corners(domain.mesh)
        self.comm, self.size = domain.mesh.comm, len(self.corners)
        if self.comm == COMM_WORLD:
            _lasting_object()
        edges = self.corners[:, 1:] - self.corners[:, :1]
        self.volumes = np.abs(np.linalg.det(edges)) / factorial(self.dim)
        self.volume = total(self.comm, self.volumes)
        self.cache: dict[Any, Any] = {}  # spaces and forms, which can be made again

    @cached_property
    def slopes(self) -> np.ndarray:
        """The gradients of the barycentric coordinates."""
        return slopes_of(self.corners)

    @cached_property
    def finder(self) -> CellFinder:
        return CellFinder(self.corners, self.slopes)

    @cached_property
    def areas(self) -> np.ndarray:
        return self.dim * self.volumes[:, None] * np.linalg.norm(self.slopes, axis=2)

    @cached_property
    def diameters(self) -> np.ndarray:
        first, second = np.triu_indices(self.dim + 1, 1)
        return np.linalg.norm(self.corners[:, first] - self.corners[:, second], axis=2).max(axis=1)

    @cached_property
    def exterior(self) -> np.ndarray:
        return self.both_sides(np.ones((self.size, self.dim + 1))) < 1.5

    def space(self, family: str, degree: int) -> Space:
        if (family, degree) not in self.cache:
            variant = "equispaced" if degree > 0 else None
            self.cache[family, degree] = FunctionSpace(self.mesh, family, degree, variant=variant)
        return self.cache[family, degree]

    @cached_property
    def facet_nodes(self) -> np.ndarray:
        return by_opposite_corner(cell_nodes(self.space("HDiv Trace", 0)))

    def polynomials(self, function: Function, degree: int = bernstein.CUBIC) -> np.ndarray:
        """Return the function's Bernstein coefficients on each cell."""
        return nodal_values(function) @ to_bernstein(function.function_space(), degree)

    def piecewise(self, polynomials: np.ndarray) -> Function:
        """Return the discontinuous function with these Bernstein coefficients on each cell."""
        space = self.space("DG", degree := bernstein.degree_of(self.dim, polynomials))
        return self.function(space, polynomials @ np.linalg.inv(to_bernstein(space, degree)))

    def variations(self, function: Function) -> np.ndarray:
        """Return `polynomials` less each cell's first value, so that an offset costs no digits."""
        nodal = nodal_values(function)
        return (nodal - nodal[:, :1]) @ to_bernstein(function.function_space())

    def function(self, space: Space, values: np.ndarray, nodes: Any = None) -> Function:
        """Return the function that has at each node the mean of its values, or else 0.

        By default the values are given cell by cell.
        """
        nodes = cell_nodes(space) if nodes is None else nodes
        sums, counts = (self.add_up(space, nodes, x) for x in (values, np.ones(nodes.shape)))
        return as_function(space, sums / np.maximum(counts, 1))

    def linear(self, function: Function) -> Function:
        """Return the interpolant of a continuous Lagrange function."""
        if function.ufl_element().degree() == 1:
            return function
        return self.function(self.space("CG", 1), nodal_values(function)[:, : self.dim + 1])

    def cell_function(self, values: np.ndarray) -> Function:
        return as_function(self.space("DG", 0), values)

    def facet_function(self, values: np.ndarray) -> Function:
        """Return the sums of the values from both sides of each facet, as a function on facets."""
        space = self.space("HDiv Trace", 0)
        return as_function(space, self.add_up(space, self.facet_nodes, values))

    def gradients(self, polynomials: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
        """Return the gradients of polynomials, indexed by cell, axis and coefficient."""
        partials = polynomials @ np.hstack([*bernstein.derivatives(self.dim)])
        partials = partials.reshape(len(polynomials), self.dim + 1, polynomials.shape[1])
        return np.ascontiguousarray(self.slopes[cells].mT) @ partials

    def both_sides(self, values: np.ndarray) -> np.ndarray:
        """Return, for each cell and facet, the sum of its value and its neighbour's."""
        if values.ndim == 2:
            return self.sums_at(self.space("HDiv Trace", 0), self.facet_nodes, values)
        return np.stack([self.both_sides(part) for part in np.moveaxis(values, 2, 0)], axis=2)

    def add_up(self, space: Space, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return, for each owned node, the sum of all ranks' values."""
        return self._sums(space, nodes, values)[: internals.owned_count(space)]

    def sums_at(self, space: Space, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the sums of `add_up` at the given nodes, which may be ghosts."""
        return self._sums(space, nodes, values)[nodes]

    def greatest(self, space: Space, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return, for each owned node, the greatest of all ranks' values, or -inf."""
        return self._sums(space, nodes, values, greatest=True)[: internals.owned_count(space)]

    def _sums(
        self, space: Space, nodes: np.ndarray, values: np.ndarray, greatest: bool = False
    ) -> np.ndarray:
        size, mode = internals.owned_count(space), PETSc.InsertMode.ADD
        ghosts = internals.global_numbers(space)[size:] if self.comm.size > 1 else ()
        if greatest:
            sums, mode = np.full(size + len(ghosts), -np.inf), PETSc.InsertMode.MAX
            np.maximum.at(sums, nodes, values)
        else:
            sums = np.bincount(nodes.ravel(), values.ravel(), size + len(ghosts)).astype(float)
        if self.comm.size > 1:
            vector = PETSc.Vec().createGhostWithArray(ghosts, sums, (size, None), comm=self.comm)
            vector.ghostUpdate(mode, PETSc.ScatterMode.REVERSE)
            vector.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
            vector.destroy()
        return sums


def nodal_values(function: Function | Cofunction) -> np.ndarray:
    """Return the function's values at the nodes, with a row for each owned cell."""
    return with_ghosts(function)[cell_nodes(function.function_space())]


def to_bernstein(space: Space, degree: int = bernstein.CUBIC) -> np.ndarray:
    """Return the matrix that turns a cell's nodal values into Bernstein coefficients."""
    key, dim = (space.ufl_element(), degree), space.mesh().topological_dimension
    if key not in _TO_BERNSTEIN:
        matrix = internals.basis_values(space, bernstein.lattice(dim, degree))
        matrix = matrix @ bernstein.from_values(dim, degree)
        whole = np.abs(matrix - matrix.round()) < 1e-12  # so that values at corners stay exact
        _TO_BERNSTEIN[key] = np.where(whole, matrix.round() + 0.0, matrix)
    return _TO_BERNSTEIN[key]
