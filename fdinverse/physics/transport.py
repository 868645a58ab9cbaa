"""The term velocity · grad state, stable at any Péclet number (docs/method.md).

Where a cell's Péclet number exceeds 1, jumps of the gradient are penalised, and Dirichlet values
are imposed weakly. The exact state and the exact adjoint both satisfy the discrete equations.
"""

from functools import cached_property

import numpy as np
import ufl
from firedrake import Argument, Function, TestFunction, VectorFunctionSpace, assemble
from ufl import FacetNormal, avg, dot, dS, ds, dx, grad, jump
from ufl.core.expr import Expr

from adaptivity.parallel import anywhere, largest

from ..geometry import bernstein
from ..geometry.internals import cell_nodes, node_points, owned, writable
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation
from ..quadrature.density import Density
from .conductivity import Conductivity

JUMPS = 0.03  # the penalty's factor for linear elements


class Transport:
    """The transport term, in which each component of the velocity is its cubic projection."""

    def __init__(
        self,
        velocity: list[Density],
        conductivity: Conductivity,
        dirichlet: np.ndarray,
        weakly: bool,
    ) -> None:
        self.components, self.grid, self._conductivity = velocity, conductivity.grid, conductivity
        grid, tensors = self.grid, conductivity.tensors
        self.polynomials = np.stack([x.polynomials for x in velocity], axis=1)
        squares = bernstein.mean_product(self.polynomials, self.polynomials, grid.dim)
        self.speeds = np.sqrt(squares.sum(axis=1))
        resistance = np.linalg.solve(tensors, self.polynomials)
        squares = bernstein.mean_product(self.polynomials, resistance, grid.dim).sum(axis=1)
        self.peclet = grid.diameters * squares / np.maximum(2 * self.speeds, 1e-300)
        self.weak = dirichlet & (self.peclet > 1)[:, None] & weakly
        self._normals = -grid.slopes / np.linalg.norm(grid.slopes, axis=2, keepdims=True)
        self._across = np.einsum("cfi,cij,cfj->cf", self._normals, tensors, self._normals)
        self._velocity = _vector_function(grid, self.polynomials)
        self.top_speeds = np.linalg.norm(self.polynomials, axis=1).max(axis=1)
        self._natural = grid.exterior & ~dirichlet

    @cached_property
    def is_coercive(self) -> bool:
        """Whether the cubics are free of divergence, and enter through Dirichlet sides alone."""
        grid, flows = self.grid, self._normal_flows
        slopes = (
            grid.gradients(x)[:, i] for i, x in enumerate(self.polynomials.transpose(1, 0, 2))
        )
        jumps = grid.both_sides(flows) * ~grid.exterior[:, :, None]
        inflows = np.minimum(flows, 0) * self._natural[:, :, None]
        sizes = [np.abs(x).max(axis=(1, 2)) for x in (jumps, inflows)]
        sizes.append(np.abs(sum(slopes)).max(axis=1) / np.linalg.norm(grid.slopes, axis=2).max(1))
        return not anywhere(grid.comm, np.max(sizes, axis=0) > self._rounding)

    @property
    def outlets(self) -> np.ndarray:
        """The facets of natural sides through which the flow leaves."""
        return self._natural & (self._normal_flows.max(axis=2) > self._rounding[:, None])

    def along(self, cubics: np.ndarray) -> Density:
        """Return velocity · grad cubics."""
        slopes = self.grid.gradients(cubics - cubics[:, :1])
        return Density.product(Simplices(self.grid), self.polynomials, slopes)

    def across(self, facets: Simplices, cubics: np.ndarray) -> Density:
        """Return velocity · n times cubics on the facets."""
        return Density.product(facets, self._normal_flows[facets.mask][:, None], cubics[:, None])

    @cached_property
    def _normal_flows(self) -> np.ndarray:
        """velocity · n, by cell, facet and coefficient."""
        traces = self.polynomials[:, :, bernstein.facets(self.grid.dim)]
        return np.einsum("cifm,cfi->cfm", traces, self._normals)

    @cached_property
    def _rounding(self) -> np.ndarray:
        """The rounding error of a normal flow on each cell, whose corners are rounded too."""
        shifts = 64 * np.spacing(np.abs(self.grid.domain.bounds).max()) / self.grid.diameters
        return (1e-11 + shifts) * largest(self.grid.comm, self.top_speeds)

    @property
    def outflows(self) -> np.ndarray:
        """The mean of velocity · n on each facet of each cell."""
        return self._normal_flows.mean(axis=2)

    @property
    def layers(self) -> np.ndarray:
        """How thick a boundary layer on each facet is, across the flow or along it."""
        with np.errstate(divide="ignore"):
            along = np.sqrt(self._across * self.grid.domain.diameter / self.speeds[:, None])
            thickness = np.minimum(self._across / np.abs(self.outflows), along)
        return np.minimum(thickness, self.grid.diameters[:, None])

    def form(self, state: Expr, test: Argument) -> ufl.Form:
        grid = self.grid
        form = dot(self._velocity, grad(state)) * test * dx
        if not anywhere(grid.comm, self.peclet > 1):
            return form
        form, weak = form + self.jumps(state, test), grid.facet_function(1.0 * self.weak)
        return form + self._nitsche(state, test) - weak * self._flux(state) * test * ds

    def jumps(self, state: Expr, test: Argument) -> ufl.Form:
        """Return the penalty on the gradient's jumps, which keeps a fast flow stable."""
        grid, normal = self.grid, FacetNormal(self.grid.mesh)
        weights = JUMPS * grid.diameters**2 * self.speeds * (1 - 1 / np.maximum(self.peclet, 1))
        weight = avg(grid.cell_function(weights / test.ufl_element().degree() ** 3.5))
        return weight * jump(grad(state), normal) * jump(grad(test), normal) * dS

    def boundary_load(self, values: Function) -> np.ndarray | float:
        """Return what the Dirichlet values on weak facets add to the load."""
        if not anywhere(self.grid.comm, self.weak):
            return 0.0
        return owned(assemble(self._nitsche(values, TestFunction(values.function_space()))))

    def _nitsche(self, values: Expr, test: ufl.Argument) -> ufl.Form:
        """Return the terms of Nitsche's method that hold the values on the boundary."""
        grid, degree = self.grid, test.ufl_element().degree()
        inverse_trace = (
            degree * (degree + grid.dim - 1) / grid.dim * grid.areas / grid.volumes[:, None]
        )
        penalty = grid.facet_function(4 * inverse_trace * self._across * self.weak)
        inflow = ufl.max_value(-dot(self._velocity, FacetNormal(grid.mesh)), 0)
        weak = grid.facet_function(1.0 * self.weak)
        return weak * ((penalty + inflow) * test - self._flux(test)) * values * ds

    def _flux(self, function: Expr) -> Expr:
        return dot(self._conductivity.coefficient * grad(function), FacetNormal(self.grid.mesh))


def _vector_function(grid: Triangulation, polynomials: np.ndarray) -> Function:
    cubics = grid.space("DG", bernstein.CUBIC)
    function = Function(VectorFunctionSpace(grid.mesh, cubics.ufl_element()))
    entries, nodes = writable(function), cell_nodes(cubics)
    nodal = np.moveaxis(polynomials @ bernstein.basis(node_points(cubics)), 1, 2)
    entries[nodes] = nodal.reshape(*nodes.shape, *entries.shape[1:])
    return function
