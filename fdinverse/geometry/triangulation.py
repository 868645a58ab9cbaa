"""A mesh's owned cells as arrays, and the passage between Firedrake functions and polynomials."""

from functools import cache, cached_property
from math import factorial
from typing import Any

import numpy as np
from finat.physically_mapped import PhysicallyMappedElement
from firedrake import Function, FunctionSpace
from firedrake.functionspaceimpl import WithGeometry as Space
from firedrake.petsc import PETSc

from adaptivity import Domain
from adaptivity.mesh.finder import slopes_of
from adaptivity.mesh.geometry import cell_corners
from adaptivity.mesh.labels import by_opposite_corner
from adaptivity.parallel import total

from ..errors import InputError
from . import bernstein


class Triangulation:
    """Arrays have a row for each owned cell. Facet i of a cell lies opposite its corner i."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.mesh, self.dim = domain, domain.mesh, domain.dim
        self.comm, self.size = domain.mesh.comm, int(domain.mesh.cell_set.size)
        self.corners = cell_corners(domain.mesh)
        edges = self.corners[:, 1:] - self.corners[:, :1]
        self.volumes = np.abs(np.linalg.det(edges)) / factorial(self.dim)
        self.volume = total(self.comm, self.volumes)
        self._spaces: dict[tuple[str, int], Space] = {}

    @cached_property
    def slopes(self) -> np.ndarray:
        """The gradients of the barycentric coordinates."""
        return slopes_of(self.corners)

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
        if (family, degree) not in self._spaces:
            variant = "equispaced" if degree > 0 else None
            self._spaces[family, degree] = FunctionSpace(self.mesh, family, degree, variant=variant)
        return self._spaces[family, degree]

    def nodes(self, space: Space) -> np.ndarray:
        """Each cell's unknowns, numbered locally with the ghosts last."""
        return space.cell_node_list[: self.size]

    @cached_property
    def facet_nodes(self) -> np.ndarray:
        return by_opposite_corner(self.nodes(self.space("HDiv Trace", 0)))

    def polynomials(self, function: Function) -> np.ndarray:
        """Bernstein coefficients on each cell."""
        space = function.function_space()
        return function.dat.data_ro_with_halos[self.nodes(space)] @ to_bernstein(space)

    def variations(self, function: Function) -> np.ndarray:
        """Of a Lagrange function, the same less one value of each cell. No offset costs digits."""
        space = function.function_space()
        nodal = function.dat.data_ro_with_halos[self.nodes(space)]
        return (nodal - nodal[:, :1]) @ to_bernstein(space)

    def function(self, space: Space, cell_values: np.ndarray) -> Function:
        """The function with these values at each cell's nodes, which neighbours must agree on."""
        nodes = self.nodes(space)
        sums, counts = (self.add_up(space, nodes, x) for x in (cell_values, np.ones(nodes.shape)))
        return as_function(space, (sums / np.maximum(counts, 1))[: space.dof_dset.size])

    def cell_function(self, values: np.ndarray) -> Function:
        return as_function(self.space("DG", 0), values)

    def facet_function(self, values: np.ndarray) -> Function:
        """The sums of the values from both sides, as a coefficient for facet integrals."""
        space = self.space("HDiv Trace", 0)
        sums = self.add_up(space, self.facet_nodes, values)
        return as_function(space, sums[: space.dof_dset.size])

    def gradients(self, polynomials: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
        """Indexed by cell, axis and coefficient."""
        partials = polynomials @ np.hstack([*bernstein.derivatives(self.dim)])
        partials = partials.reshape(len(polynomials), self.dim + 1, polynomials.shape[1])
        return self.slopes[cells].transpose(0, 2, 1) @ partials

    def both_sides(self, values: np.ndarray) -> np.ndarray:
        """For each cell and facet, the sum of its value and its neighbour's."""
        space, nodes = self.space("HDiv Trace", 0), self.facet_nodes
        if values.ndim == 2:
            return self.add_up(space, nodes, values)[nodes]
        return np.stack([self.both_sides(part) for part in np.moveaxis(values, 2, 0)], axis=2)

    def add_up(self, space: Space, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sum all ranks' values by node. The result includes this rank's ghosts."""
        sums = np.bincount(nodes.ravel(), values.ravel(), space.dof_dset.total_size).astype(float)
        if self.comm.size > 1:
            owned = space.dof_dset.size
            ghosts = space.dof_dset.lgmap.indices[owned:]
            vector = PETSc.Vec().createGhostWithArray(ghosts, sums, (owned, None), comm=self.comm)
            vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
            vector.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
            vector.destroy()
        return sums


def as_function(space: Space, owned_values: np.ndarray | float) -> Function:
    function = Function(space)
    function.dat.data_wo[:] = owned_values
    return function


def in_lagrange_elements(function: Function, name: str) -> Function:
    """The same function, in an element whose basis is the same on every cell."""
    space, element = function.function_space(), function.ufl_element()
    if element.family() == "Quadrature" or space.finat_element.complex.is_macrocell():
        raise InputError(f"{name} is not one polynomial on each cell; interpolate it first")
    if element.mapping() == "identity" and not isinstance(
        space.finat_element, PhysicallyMappedElement
    ):
        return function
    degree = element.embedded_superdegree
    return Function(FunctionSpace(space.mesh(), "DG", degree)).interpolate(function)


def to_bernstein(space: Space) -> np.ndarray:
    """Turns a cell's nodal values into Bernstein coefficients."""
    return _to_bernstein(space.finat_element.fiat_equivalent)


def node_points(space: Space) -> np.ndarray:
    """The barycentric coordinates of a Lagrange element's nodes."""
    duals = space.finat_element.fiat_equivalent.dual_basis()
    return bernstein.barycentric(np.array([next(iter(dual.pt_dict)) for dual in duals]))


@cache
def _to_bernstein(element: Any) -> np.ndarray:
    dim = element.get_reference_element().get_spatial_dimension()
    values = element.tabulate(0, bernstein.lattice(dim)[:, 1:])[(0,) * dim]
    matrix = values @ bernstein.from_values(dim)
    return np.where(np.abs(matrix) < 1e-12, 0.0, matrix)
