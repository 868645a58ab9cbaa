"""Readings on a Firedrake `VertexOnlyMesh`, as arrays that every rank has whole."""

from typing import Any

import numpy as np
from firedrake import Function, FunctionSpace, MeshGeometry
from firedrake.mesh import VertexOnlyMeshTopology

from adaptivity.parallel import joined, summed

from ..errors import InputError
from ..geometry.internals import as_function, owned


def as_arrays(points: Any, values: Any) -> tuple[Any, Any]:
    """Return the points and the values in the order in which the user gave the points.

    Each may be an array already. A Function stands for its points too.
    """
    if isinstance(points, Function) and values is None:
        points, values = points.function_space().mesh(), points
    if isinstance(points, MeshGeometry):
        points = _in_given_order(points.coordinates)
    return points, _in_given_order(values) if isinstance(values, Function) else values


def lies_on_points(values: Any) -> bool:
    """Return whether these are a Function on a `VertexOnlyMesh`."""
    return isinstance(values, Function) and isinstance(
        values.function_space().mesh().topology, VertexOnlyMeshTopology
    )


def _in_given_order(function: Function) -> np.ndarray:
    cloud, values = function.function_space().mesh(), owned(function)
    if not lies_on_points(function):
        raise InputError("sensors take a VertexOnlyMesh; a Function on any other mesh is a Field")
    if (given := cloud.input_ordering) is None:  # the mesh is that ordering itself
        return joined(cloud.comm, values)
    space = FunctionSpace(given, "DG", 0)
    counts = cloud.comm.allgather(len(owned(Function(space))))
    numbers = as_function(
        space, sum(counts[: cloud.comm.rank]) + np.arange(counts[cloud.comm.rank])
    )
    rows = owned(Function(FunctionSpace(cloud, "DG", 0)).interpolate(numbers)).round().astype(int)
    whole, is_found = np.zeros((sum(counts), *values.shape[1:])), np.zeros(sum(counts))
    whole[rows], is_found[rows] = values, 1
    return summed(cloud.comm, whole)[summed(cloud.comm, is_found) > 0]
