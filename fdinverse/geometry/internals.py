"""All that this package reads from the insides of PyOP2 and FIAT.

A rank numbers the unknowns that it owns first, and its ghosts, which other ranks own, last.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

import FIAT
import numpy as np
from FIAT.quadrature_schemes import create_quadrature
from finat.physically_mapped import PhysicallyMappedElement
from firedrake import Cofunction, Function, FunctionSpace
from firedrake.functionspaceimpl import WithGeometry as Space
from mpi4py import MPI
from pyop2 import compilation, op2

from ..errors import InputError


def owned(function: Function | Cofunction) -> np.ndarray:
    return function.dat.data_ro


def with_ghosts(function: Function | Cofunction) -> np.ndarray:
    return function.dat.data_ro_with_halos


def ghosted(space: Space, columns: np.ndarray) -> np.ndarray:
    """Extend columns of owned values by the values of their ghosts."""
    if space.mesh().comm.size == 1:
        return columns
    return np.transpose([with_ghosts(as_function(space, x)) for x in columns.T])


def writable(function: Function | Cofunction) -> np.ndarray:
    return function.dat.data


def copy_values(given: Function, target: Function) -> None:
    """Overwrite a Function of any space, without the cost of `assign`, which analyses a form."""
    given.dat.copy(target.dat)


def as_function(space: Space, values: np.ndarray | float, name: str | None = None) -> Function:
    """Return the function with these owned values. A dual space gives a Cofunction."""
    function = Function(space, name=name)
    function.dat.data_wo.reshape(-1)[:] = np.ravel(values)
    return function


def owned_count(space: Space) -> int:
    return space.dof_dset.size


def global_numbers(space: Space) -> np.ndarray:
    """Return the global numbers of this rank's unknowns, including its ghosts."""
    return space.dof_dset.lgmap.indices


def cell_nodes(space: Space) -> np.ndarray:
    """Return the unknowns of each owned cell.

    In Lagrange elements, those at its corners come first.
    """
    return space.cell_node_list[: space.mesh().cell_set.size]


def basis_values(space: Space, barycentric: np.ndarray) -> np.ndarray:
    """Return the values of a cell's basis functions, by function and point."""
    reference = barycentric[:, 1:]
    return space.finat_element.fiat_equivalent.tabulate(0, reference)[(0,) * reference.shape[1]]


def basis_slopes(space: Space, barycentric: np.ndarray) -> np.ndarray:
    """Return their derivatives by each barycentric coordinate but the first, as the first index."""
    table = space.finat_element.fiat_equivalent.tabulate(1, barycentric[:, 1:])
    return np.array([table[tuple(x)] for x in np.eye(barycentric.shape[1] - 1, dtype=int)])


def node_points(space: Space) -> np.ndarray:
    """Return the barycentric coordinates of a Lagrange element's nodes."""
    duals = space.finat_element.fiat_equivalent.dual_basis()
    return barycentric(np.array([next(iter(dual.pt_dict)) for dual in duals]))


@cache
def quadrature(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return barycentric points and weights for the mean over a simplex, exact up to the degree."""
    if dim == 0:
        return np.ones((1, 1)), np.ones(1)
    rule = create_quadrature(FIAT.ufc_simplex(dim), degree)
    return barycentric(rule.get_points()), rule.get_weights() / rule.get_weights().sum()


def barycentric(reference_points: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - reference_points.sum(axis=1), reference_points])


def in_lagrange_elements(function: Function, name: str) -> Function:
    """Return the function in an element whose basis is the same on every cell."""
    space, element = function.function_space(), function.ufl_element()
    if element.family() == "Quadrature" or space.finat_element.complex.is_macrocell():
        raise InputError(f"{name} is not one polynomial on each cell; interpolate it first")
    is_mapped = isinstance(space.finat_element, PhysicallyMappedElement)
    if element.mapping() == "identity" and not is_mapped:
        return function
    degree = element.embedded_superdegree
    return Function(FunctionSpace(space.mesh(), "DG", degree)).interpolate(function)


def compiled(code: str) -> Any:
    """Compile and cache a C library, without -ffast-math, which would void the rounding bounds."""
    flags = "-fopenmp-simd", "-fno-fast-math"
    return compilation.load(code, "c", cppargs=flags, comm=MPI.COMM_SELF)


def before_first_compilation(notify: Callable[[], None]) -> None:
    op2.init()  # now, since it sets the logger's level
    logger, pending = logging.getLogger("pyop2"), [notify]
    level = logger.getEffectiveLevel()

    def watch(record: logging.LogRecord) -> bool:
        if pending and record.getMessage().startswith("Compiling wrapper"):
            pending.pop()()
        return record.levelno >= level

    logger.setLevel(min(level, logging.INFO))
    logger.addFilter(watch)
