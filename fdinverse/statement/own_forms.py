"""Checks of a user's bilinear form, and whether it keeps its meaning on our own elements."""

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


def require_bilinear(form: Any) -> None:
    """Refuse all but a real, bilinear form for one scalar."""
    if not isinstance(form, ufl.Form) or len(form.arguments()) != 2:
        raise InputError(
            "the model's form must be bilinear in a trial and a test function; give any other "
            "residual as a PDE"
        )
    for argument in (x for x in form.arguments() if x.ufl_shape):
        raise InputError(
            f"the model's form is written on a space with the shape {argument.ufl_shape}, but a "
            "Model has a scalar state; give a vector or a mixed one as a PDE"
        )
    form = expand_derivatives(form)
    if any(isinstance(x, node.ComplexValue | node.Imag) for x in _parts(form)):
        raise InputError("the model's form holds a complex number, but must be real")
    try:
        check_form_arity(remove_complex_nodes(form), form.arguments())
    except ArityMismatch:
        raise InputError(
            "the model's form must be linear in both the trial and the test function; give a term "
            "without the trial function as forcing, or as a Neumann value"
        ) from None


def suits_lagrange_elements(form: ufl.Form) -> bool:
    """Return whether the form is the same equation at every Lagrange degree and on every mesh."""
    form = expand_derivatives(form)
    inner_facets = (x.subdomain_id() for x in form.integrals_by_type("interior_facet"))
    return (
        all(x.ufl_element().family() == "Lagrange" for x in form.arguments())
        and not any(place in _EVERYWHERE for place in inner_facets)
        and not any(map(_belongs_to_discretisation, _parts(form)))
    )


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


def _belongs_to_discretisation(part: Any) -> bool:
    """Return whether a part is a cell's size or the like, or a second derivative."""
    if isinstance(part, node.GeometricQuantity):
        return not isinstance(part, _OF_THE_DOMAIN)
    is_second = isinstance(part, node.Grad) and isinstance(part.ufl_operands[0], node.Grad)
    return is_second and isinstance(part.ufl_operands[0].ufl_operands[0], node.Argument)
