"""All that users may give as a coefficient."""

from dataclasses import replace
from numbers import Real
from typing import Any

import ufl

from ..errors import InputError
from .coefficients import UNNAMED, Coefficient, Sign
from .from_ufl import from_ufl


def coefficient(value: Any, name: str, sign: Sign = "any") -> Coefficient:
    """From a number, a UFL expression, a Function on any mesh, a Grid or a callable."""
    if isinstance(value, ufl.core.expr.Expr):
        graph = from_ufl(value, name)
        return Coefficient(graph, graph.degree, name, sign)
    if isinstance(value, Coefficient):
        return replace(value, name=name if value.name == UNNAMED else value.name, sign=sign)
    if isinstance(value, Real):
        return Coefficient(lambda _: value, 0, name, sign)
    if callable(value):
        return Coefficient(value, None, name, sign)
    raise InputError(f"{name} must be a number, a UFL expression or a callable, not {value!r}")
