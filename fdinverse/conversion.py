"""All that users may give as a coefficient."""

from dataclasses import replace
from numbers import Real
from typing import Any

import ufl

from .coefficients import Coefficient, Sign
from .errors import InputError
from .fem.ufl_values import from_ufl


def coefficient(value: Any, name: str, sign: Sign = "any") -> Coefficient:
    """From a number, a UFL expression, a Function on any mesh, a Grid or a callable."""
    if isinstance(value, ufl.core.expr.Expr):
        value = from_ufl(value, name)
    if isinstance(value, Coefficient):
        return replace(value, name=name, sign=sign)
    if isinstance(value, Real):
        return Coefficient(lambda _: value, 0, name, sign)
    if callable(value):
        return Coefficient(value, None, name, sign)
    raise InputError(f"{name} must be a number, a UFL expression or a callable, not {value!r}")
