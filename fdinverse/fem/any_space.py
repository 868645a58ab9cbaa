"""Vectors and forms on any of Firedrake's spaces, also vector and mixed ones.

A vector holds this rank's owned values, one subspace after the other, as PETSc's matrices do.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ufl
from firedrake import Cofunction, Function, FunctionSpace, TestFunction, VectorFunctionSpace
from firedrake.assemble import get_assembler

from adaptivity.errors import format_point

from ..geometry.internals import (
    Space,
    cell_nodes,
    node_points,
    owned,
    owned_count,
    with_ghosts,
    writable,
)
from ..geometry.triangulation import Triangulation

_LAGRANGE = "Lagrange", "Discontinuous Lagrange"


def flat(function: Function | Cofunction) -> np.ndarray:
    return np.concatenate([owned(part).ravel() for part in function.subfunctions])


def assign(function: Function | Cofunction, vector: np.ndarray | float) -> Any:
    """Give a function these values, and return it."""
    first = 0
    for entries in (writable(part).reshape(-1) for part in function.subfunctions):
        entries[:] = vector[first : first + len(entries)] if np.ndim(vector) else vector  # type: ignore[index]
        first += len(entries)
    return function


def from_vector(space: Space, vector: np.ndarray | float, name: str | None = None) -> Any:
    return assign(Function(space, name=name), vector)


def degree_of(space: Space) -> int:
    return max(part.ufl_element().embedded_superdegree for part in space)


def is_lagrange(space: Space) -> bool:
    """Return whether each unknown is the value of one component at a point, on unsplit cells."""
    return all(
        part.ufl_element().family() in _LAGRANGE
        and part.ufl_element().variant() in (None, "equispaced", "spectral")
        for part in space
    )


def scalar_space(space: Space) -> Space:
    """Return the space of one component of a Lagrange space, which has the same nodes."""
    element = space.ufl_element()
    return FunctionSpace(space.mesh(), (element.sub_elements or [element])[0])


def for_each_component(space: Space, values_in: Callable[[Space], np.ndarray]) -> np.ndarray:
    """Return the vector in which each component has the values given for its scalar space."""
    return np.concatenate([values_in(scalar_space(x)).repeat(x.block_size) for x in space])


def component_numbers(space: Space) -> np.ndarray:
    """Return the number of the component to which each entry of a vector belongs."""
    firsts = np.cumsum([0, *(x.block_size for x in space)])
    parts = (np.arange(owned_count(x) * x.block_size) % x.block_size for x in space)
    return np.concatenate([*map(np.add, firsts, parts)])


def node_positions(space: Space, grid: Triangulation) -> np.ndarray:
    """Return the position of the node of each entry of a vector in a Lagrange space."""

    def along(axis: int, scalar: Space) -> np.ndarray:
        return owned(grid.function(scalar, grid.corners[:, :, axis] @ node_points(scalar).T))

    return np.transpose([for_each_component(space, partial(along, x)) for x in range(grid.dim)])


def discontinuous(grid: Triangulation, expression: Any, degree: int) -> Function:
    """Return an expression's interpolant in discontinuous elements, with its entries in a row."""
    entries = ufl.as_vector([expression[x] for x in np.ndindex(expression.ufl_shape)])
    space = VectorFunctionSpace(grid.mesh, grid.space("DG", degree).ufl_element(), dim=len(entries))
    return Function(space).interpolate(entries)


def component(function: Function, index: int) -> Function:
    """Return one entry of a `discontinuous` function."""
    space = function.function_space()
    return from_vector(scalar_space(space), owned(function).reshape(-1, space.block_size)[:, index])


def lengths(grid: Triangulation, function: Function) -> Function:
    """Return the length of a `discontinuous` function, or its one entry with its sign."""
    rows = owned(function).reshape(-1, function.function_space().block_size)
    space = grid.space("DG", degree_of(function.function_space()))
    return from_vector(space, rows[:, 0] if rows.shape[1] == 1 else np.linalg.norm(rows, axis=1))


class Assembler:
    """A form that is assembled again and again, from the present values of its Functions."""

    def __init__(self, form: ufl.Form) -> None:
        is_matrix = len(form.arguments()) == 2
        self._assembler = get_assembler(form, mat_type="aij" if is_matrix else None)
        self._tensor = self._assembler.allocate()  # a new one costs more than its entries

    def vector(self) -> np.ndarray:
        return flat(self._assembler.assemble(tensor=self._tensor))

    def matrix(self) -> Any:
        return self._assembler.assemble(tensor=self._tensor).petscmat.copy()


def cell_by_cell(functional: ufl.Form, grid: Triangulation) -> Assembler:
    """Return the assembler of each cell's part of a functional. Neighbours share a facet evenly."""
    cell = TestFunction(grid.space("DG", 0))

    def weighted(integral: ufl.Integral) -> ufl.Integral:
        is_shared = integral.integral_type() == "interior_facet"
        return integral.reconstruct(
            integrand=integral.integrand() * (ufl.avg(cell) if is_shared else cell)
        )

    return Assembler(ufl.Form([*map(weighted, functional.integrals())]))


def spread_to_cells(space: Space, vector: np.ndarray, grid: Triangulation) -> np.ndarray:
    """Share each entry of a vector evenly among the cells that have its node.

    A node on the border between two ranks counts once on each, which indicators can bear.
    """
    cells = np.zeros(grid.size)
    for part in from_vector(space, vector).subfunctions:
        nodes, values = cell_nodes(part.function_space()), with_ghosts(part)
        tally = np.bincount(nodes.ravel(), minlength=len(values))
        shares = values.reshape(len(values), part.function_space().block_size).sum(axis=1)
        cells += (shares[nodes] / tally[nodes]).sum(axis=1)
    return cells


def place_of_largest(cells: np.ndarray, grid: Triangulation) -> str:
    """Return the centre of the cell with the largest value, as a message spells it."""
    own = [(cells[x], grid.corners[x].mean(axis=0).tolist()) for x in np.argsort(cells)[-1:]]
    centre = max(x for part in grid.comm.allgather(own) for x in part)[1]
    digits = int(np.ceil(3 - np.log10(np.ptp(grid.domain.user_box, axis=0).max())))
    return format_point(np.round(grid.domain.to_user(np.array(centre)), digits))
