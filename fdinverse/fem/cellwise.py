"""Integrals over each cell, from UFL forms whose coefficients are given as arrays."""

from collections.abc import Callable
from functools import wraps

import numpy as np
from firedrake import Function, TestFunction, VectorFunctionSpace, ds, dx
from firedrake.assemble import get_assembler
from ufl.core.expr import Expr

from ..geometry import bernstein
from ..geometry.internals import Space, cell_nodes, node_points, owned, writable
from ..geometry.simplices import Simplices


def cellwise(
    integrand: Callable[..., Expr], degree: int = 2 * bernstein.CUBIC
) -> Callable[..., np.ndarray]:
    """Turn an integrand into `integrals(simplices, *coefficients)`, with an entry for each cell.

    A coefficient is a number, or has a row for each simplex: a number, a cubic, or the
    components of a quartic. All become Functions, so no kernel depends on a case. Facets of one
    cell must agree where they meet, as traces do. The quadrature is exact up to `degree`.
    """

    @wraps(integrand)
    def integrals(simplices: Simplices, *coefficients: np.ndarray | float) -> np.ndarray:
        grid, given = simplices.grid, enumerate((1.0, *coefficients))
        indicator, *functions = (_coefficient(simplices, *pair) for pair in given)
        key = integrand, *(function.count() for function in (indicator, *functions))
        if key not in grid.cache:  # a new form costs as much as 10,000 cells
            weighted = TestFunction(grid.space("DG", 0)) * indicator * integrand(*functions)
            measure = ds if simplices.are_facets else dx
            grid.cache[key] = get_assembler(weighted * measure(degree=degree))
        return owned(grid.cache[key].assemble()).copy()

    return integrals


@cellwise
def weighted_product(factor: Function, first: Function, second: Function) -> Expr:
    return factor * first * second


def _coefficient(simplices: Simplices, place: int, values: np.ndarray | float) -> Function:
    """Return the values as a Function. All forms on a mesh share one for each place and kind."""
    grid, rank = simplices.grid, max(np.ndim(values), 1)
    family = "HDiv Trace" if rank == 1 and simplices.are_facets else "DG"
    degree = (0, bernstein.CUBIC, bernstein.CUBIC + 1)[rank - 1]
    space = grid.space(family, degree)
    if (family, degree, place) not in grid.cache:
        own = VectorFunctionSpace(grid.mesh, space.ufl_element()) if rank == 3 else space
        to_nodes = None if rank == 1 else _to_nodes(space, degree, grid.dim if rank == 3 else 1)
        order = None if rank == 1 else np.argsort(cell_nodes(space), axis=None, kind="stable")
        grid.cache[family, degree, place] = Function(own), to_nodes, order
    function, to_nodes, order = grid.cache[family, degree, place]
    entries = writable(function)
    if rank == 1:
        spread = simplices.spread(np.broadcast_to(values, len(simplices)))
        entries[:] = spread if family == "DG" else grid.add_up(space, grid.facet_nodes, spread)
    else:
        # One product gives each cell's entries, in which the components of a node lie together.
        spread = simplices.extended(np.asarray(values))
        nodal = spread.reshape(len(spread), len(to_nodes)) @ to_nodes
        nodal.reshape(entries.shape).take(order, axis=0, out=entries, mode="clip")  # unbuffered
    return function


def _to_nodes(space: Space, degree: int, components: int) -> np.ndarray:
    """Return the matrix from coefficients by component to values by node and component."""
    values = np.einsum(
        "ab,cn->acnb", np.eye(components), bernstein.basis(node_points(space), degree)
    )
    return values.reshape(components * values.shape[1], -1)
