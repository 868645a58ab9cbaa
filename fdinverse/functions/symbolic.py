"""A function of the state as UFL, so that UFL can differentiate it."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from ..errors import InputError
from .expression import STATE, Expression, Variable


def _is_true(value: Any) -> Any:
    """Truth values are numbers. Those of position alone are shares of a cell, where it is cut."""
    return ufl.gt(abs(value), 0.5)


def _number_of(condition: Callable[..., Any]) -> Callable[..., Expr]:
    return lambda *operands: ufl.conditional(condition(*operands), 1.0, 0.0)


_BY_NAME: dict[str, Callable[..., Any]] = {
    "add": operator.add, "subtract": operator.sub, "multiply": operator.mul,
    "divide": operator.truediv, "power": operator.pow, "negative": operator.neg,
    "positive": lambda x: x, "absolute": abs, "sign": ufl.sign, "sqrt": ufl.sqrt, "exp": ufl.exp,
    "log": ufl.ln, "sin": ufl.sin, "cos": ufl.cos, "tan": ufl.tan, "sinh": ufl.sinh,
    "cosh": ufl.cosh, "tanh": ufl.tanh, "arcsin": ufl.asin, "arccos": ufl.acos,
    "arctan": ufl.atan, "arctan2": ufl.atan2, "erf": ufl.erf,
    "minimum": ufl.min_value, "maximum": ufl.max_value,
    "log10": lambda x: ufl.ln(x) / np.log(10),
    "log2": lambda x: ufl.ln(x) / np.log(2),
    "erfc": lambda x: 1 - ufl.erf(x),
    "hypot": lambda x, y: ufl.sqrt(x**2 + y**2),
    "arcsinh": lambda x: ufl.ln(x + ufl.sqrt(x**2 + 1)),
    "arccosh": lambda x: ufl.ln(x + ufl.sqrt(x**2 - 1)),
    "arctanh": lambda x: ufl.ln((1 + x) / (1 - x)) / 2,
    "where": lambda test, x, y: ufl.conditional(_is_true(test), x, y),
    "less": _number_of(ufl.lt), "less_equal": _number_of(ufl.le),
    "greater": _number_of(ufl.gt), "greater_equal": _number_of(ufl.ge),
    "logical_and": _number_of(lambda x, y: ufl.And(_is_true(x), _is_true(y))),
    "logical_or": _number_of(lambda x, y: ufl.Or(_is_true(x), _is_true(y))),
    "logical_not": _number_of(lambda x: ufl.Not(_is_true(x))),
}  # fmt: skip


def as_ufl(graph: Expression, name: str, state: Expr, given: Callable[[Expression], Any]) -> Expr:
    """Translate a graph that holds the state. `given` translates its largest parts that do not."""
    known: dict[Expression, Any] = {}
    for node in (x for x in graph.nodes if STATE in x.variables):
        if isinstance(node.function, Variable):
            known[node] = state
            continue
        if (function := _BY_NAME.get(called := node.function.__name__)) is None:
            raise InputError(
                f"{name} applies {called} to the state, which has no derivative; use a smooth "
                "function, min, max or where"
            )
        for operand in (x for x in node.operands if x not in known):
            known[operand] = ufl.as_ufl(given(operand))
        known[node] = function(*(known[x] for x in node.operands))
    return known[graph]
