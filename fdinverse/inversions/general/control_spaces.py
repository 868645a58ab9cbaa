"""The space that holds a control, and the passage from the unknowns to its nodal values."""

from typing import Any

import numpy as np
from firedrake import (
    Function,
    FunctionSpace,
    MixedFunctionSpace,
    TensorFunctionSpace,
    VectorFunctionSpace,
)
from scipy.sparse import csr_array

from ...errors import InputError
from ...fem.any_space import (
    degree_of,
    flat,
    for_each_component,
    is_lagrange,
)
from ...fem.nesting import Nesting
from ...geometry import bernstein
from ...geometry.internals import Space, owned
from ...geometry.simplices import Simplices
from ...quadrature.projection import at_nodes
from ...statement.models import ByRegion
from ...statement.penalties import SmoothPenalty
from ...statement.places import parts_of
from ...unknowns.diracs import DiracSpace


def space_for(given: Function, penalty: Any, support: Simplices) -> Space:
    """Return the user's space, or else what the penalty needs of it.

    Bounds and sides need nodes at the corners, and a gradient needs continuous functions.
    """
    space = given.function_space()
    if not is_lagrange(space) or degree_of(space) > bernstein.CUBIC:
        raise InputError(
            "the control must lie in Lagrange elements of the degree 3 at most, continuous or not; "
            "for a single number, take a Parameter"
        )
    is_bounded = penalty.bounds or penalty.nonnegative or penalty.name == "ball"
    is_broken = any(x.ufl_element().family() != "Lagrange" for x in space)
    if not (is_broken and (is_bounded or support.are_facets or isinstance(penalty, SmoothPenalty))):
        return space

    def changed(part: Space) -> Space:
        is_continuous = (
            isinstance(penalty, SmoothPenalty) or part.ufl_element().family() == "Lagrange"
        )
        family, degree = "CG" if is_continuous else "DG", max(degree_of(part), is_continuous)
        element, mesh = support.grid.space(family, int(degree)).ufl_element(), support.grid.mesh
        if len(shape := part.value_shape) == 1:
            return VectorFunctionSpace(mesh, element, dim=shape[0])
        return (
            TensorFunctionSpace(mesh, element, shape=shape)
            if shape
            else FunctionSpace(mesh, element)
        )

    return MixedFunctionSpace([*map(changed, space)]) if len(space) > 1 else changed(space)


def require_scalar(given: Function | None, what: str) -> None:
    if given is not None and given.ufl_shape:
        raise InputError(f"{what} needs a scalar control, but this has the shape {given.ufl_shape}")


def nodal_values(table: ByRegion | None, support: Simplices, space: Space) -> np.ndarray:
    """Return a function's values at the support's nodes in each component, and 0 elsewhere."""
    if table is None:
        return flat(Function(space))

    def values_in(scalar: Space) -> np.ndarray:
        pairs = (at_nodes(*part, scalar) for part in parts_of(table, support))
        nodes, values = map(np.concatenate, zip(*pairs, strict=True))
        return owned(support.grid.function(scalar, values, nodes))

    return for_each_component(space, values_in)


def scales_of(space: Any) -> np.ndarray:
    """Return each unknown's value as a density. A Dirac is spread over the cells at its vertex."""
    return 1 / space.volumes if isinstance(space, DiracSpace) else np.ones(len(space.live))


def embedding_of(space: Any, size: int) -> csr_array:
    """Return the matrix that turns unknowns into the values of a function of this size."""
    count = len(space.live)
    return csr_array((scales_of(space), (space.live, np.arange(count))), (size, count))


def carried_values(values: np.ndarray, old: Any, new: Any, nesting: Nesting) -> np.ndarray:
    vector = flat(old.function(values * scales_of(old)))
    return nesting.carried(vector, old.space, new.space)[new.live] / scales_of(new)
