"""The transfer of a function to a refined mesh."""

from firedrake import Function, FunctionSpace, MeshGeometry


def transfer(function: Function, mesh: MeshGeometry) -> Function:
    """Return a function's interpolant on another mesh, in the same element.

    Where a curved mesh has grown, the function is extrapolated.

    Parameters
    ----------
    function, mesh
        A Firedrake ``Function``, and the mesh that is to carry it.

    Examples
    --------
    >>> from firedrake import Function, FunctionSpace
    >>> one = Function(FunctionSpace(mesh, "CG", 1)).assign(1)
    >>> finer = adaptivity.transfer(one, adaptivity.refine(domain).mesh)
    """
    space = FunctionSpace(mesh, function.ufl_element())
    return Function(space).interpolate(function, allow_missing_dofs=True, default_missing_val=0.0)
