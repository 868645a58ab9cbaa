"""Carry a function to a refined mesh."""

from firedrake import Function, FunctionSpace, MeshGeometry


def transfer(function: Function, mesh: MeshGeometry) -> Function:
    """The interpolant in the same element. Where a curved mesh has grown, it extrapolates."""
    space = FunctionSpace(mesh, function.ufl_element())
    return Function(space).interpolate(function, allow_missing_dofs=True, default_missing_val=0.0)
