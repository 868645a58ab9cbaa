"""A user's bilinear form, freed from the mesh that it was written on."""

from typing import Any

import ufl
import ufl.classes as node
from firedrake import Constant, Function, MeshGeometry
from ufl.corealg.map_dag import map_expr_dag

from adaptivity import transfer

from ..functions.conversion import is_scalar_constant


def moved(form: ufl.Form, test: Any, trial: Any) -> ufl.Form:
    """Return the bilinear form with these arguments, and with everything in it on their mesh."""
    mesh: MeshGeometry = test.function_space().mesh()

    def move(part: Any, *operands: Any) -> Any:
        if isinstance(part, node.Argument):
            return (test, trial)[part.number()]
        if isinstance(part, node.GeometricQuantity):
            return type(part)(mesh)
        if is_scalar_constant(part) and isinstance(part, Function):
            return Constant(float(part))
        if isinstance(part, Function) and part.function_space().mesh() is not mesh:
            return transfer(part, mesh)
        return part._ufl_expr_reconstruct_(*operands) if operands else part

    pairs = ((part, map_expr_dag(move, part.integrand())) for part in form.integrals())
    return ufl.Form([part.reconstruct(integrand=new, domain=mesh) for part, new in pairs])
