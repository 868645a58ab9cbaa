"""Checks that a user's form keeps its meaning on the meshes and elements that we choose."""

from collections.abc import Iterator
from typing import Any

import ufl
import ufl.classes as node
from firedrake import Constant, Function
from ufl.algorithms import expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.corealg.traversal import unique_post_traversal

from ..errors import InputError

_OF_THE_DOMAIN = node.SpatialCoordinate, node.FacetNormal  # other geometry belongs to one mesh
_EVERYWHERE = "everywhere", "otherwise"


def require_solvable(form: Any) -> None:
    """Refuse all but a real, bilinear form of second order for one continuous scalar."""
    if not isinstance(form, ufl.Form) or len(form.arguments()) != 2:
        raise InputError("the model's form must be bilinear in a trial and a test function")
    for element in (x.ufl_element() for x in form.arguments()):
        if element.reference_value_shape or element.family() != "Lagrange":
            raise InputError(
                f"the model's form is written on the space {element}, but the state is a scalar "
                'in continuous Lagrange elements; write it on FunctionSpace(mesh, "CG", 1)'
            )
    form = expand_derivatives(form)
    for part in _parts(form):
        if complaint := _complaint(part):
            raise InputError(f"the model's form {complaint}")
    for integral in form.integrals_by_type("interior_facet"):
        if integral.subdomain_id() in _EVERYWHERE:
            raise InputError(
                "the model's form has a term on all inner facets, which depends on the mesh"
            )
    try:
        check_form_arity(remove_complex_nodes(form), form.arguments())
    except ArityMismatch:
        raise InputError(
            "the model's form must be linear in both the trial and the test function; give a term "
            "without the trial function as forcing, or as a Neumann value"
        ) from None


def frozen(form: ufl.Form) -> ufl.Form:
    """Return the form with copies of its Constants and Functions, so that it cannot change."""
    copies = {x: x.copy(deepcopy=True) for x in _parts(form) if isinstance(x, Function)}
    for constant in (x for x in _parts(form) if isinstance(x, Constant)):
        copies[constant] = Constant(constant.values().reshape(constant.ufl_shape).copy())
    return ufl.replace(form, copies)


def sides_with_terms(form: ufl.Form) -> list[str]:
    """Return the tags of the sides on which the form has a `ds` term, or "all"."""
    places = [x.subdomain_id() for x in form.integrals_by_type("exterior_facet")]
    if any(place in _EVERYWHERE for place in places):
        return ["all"]
    return [
        str(tag) for place in places for tag in (place if isinstance(place, tuple) else [place])
    ]


def _parts(form: ufl.Form) -> Iterator[Any]:
    for integral in form.integrals():
        yield from unique_post_traversal(integral.integrand())


def _complaint(part: Any) -> str | None:
    if isinstance(part, node.ComplexValue | node.Imag):
        return "holds a complex number, but must be real"
    if isinstance(part, node.GeometricQuantity) and not isinstance(part, _OF_THE_DOMAIN):
        return (
            f"holds a {type(part).__name__}, so each mesh would have another equation; leave that "
            "term out. Diffusion(velocity=...) stabilises a flow by itself"
        )
    is_second = isinstance(part, node.Grad) and isinstance(part.ufl_operands[0], node.Grad)
    if is_second and isinstance(part.ufl_operands[0].ufl_operands[0], node.Argument):
        return "holds a second derivative, which Lagrange elements lack; integrate it by parts"
    return None
