"""Coefficients from what users give. UFL becomes a graph of numpy calls, free of its mesh."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import scipy.special
import ufl
import ufl.classes as node
from firedrake import Constant, Function, FunctionSpace
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.corealg.traversal import unique_post_traversal

from ..errors import InputError
from .coefficients import UNNAMED, Coefficient, Sign
from .expression import Expression
from .piecewise import Piecewise
from .variables import Series, Symbol

_OPERATORS: dict[type, Callable[..., Any]] = {
    node.Sum: np.add, node.Product: np.multiply, node.Division: np.divide,
    node.Power: np.power, node.Abs: np.abs, node.Sqrt: np.sqrt, node.Exp: np.exp,
    node.Ln: np.log, node.Sin: np.sin, node.Cos: np.cos, node.Tan: np.tan, node.Sinh: np.sinh,
    node.Cosh: np.cosh, node.Tanh: np.tanh, node.Asin: np.arcsin, node.Acos: np.arccos,
    node.Atan: np.arctan, node.Atan2: np.arctan2, node.Erf: scipy.special.erf,
    node.BesselJ: scipy.special.jv, node.BesselY: scipy.special.yv, node.BesselI: scipy.special.iv,
    node.BesselK: scipy.special.kv, node.MinValue: np.minimum, node.MaxValue: np.maximum,
    node.Conditional: np.where, node.LT: np.less, node.GT: np.greater, node.LE: np.less_equal,
    node.GE: np.greater_equal, node.EQ: np.equal, node.NE: np.not_equal,
    node.AndCondition: np.logical_and, node.OrCondition: np.logical_or,
    node.NotCondition: np.logical_not, node.Conj: np.positive, node.Real: np.positive,
}  # fmt: skip


def from_ufl(expression: ufl.core.expr.Expr, name: str) -> Expression:
    """Return the graph of a UFL expression, with its Functions and Constants as they are now."""
    if expression.ufl_shape:
        raise InputError(f"{name} must be a scalar, but has the shape {expression.ufl_shape}")
    constants = filter(is_scalar_constant, unique_post_traversal(expression))
    numbers = {constant: ufl.as_ufl(float(constant)) for constant in constants}
    numbers = {x: number for x, number in numbers.items() if not isinstance(x, Symbol)}
    expression = expand_indices(expand_derivatives(ufl.replace(expression, numbers)))
    built: dict[Any, Any] = {}
    for part in unique_post_traversal(expression):
        built[part] = _built(part, [built[operand] for operand in part.ufl_operands], name)
    return built[expression]


def _built(part: Any, operands: list[Any], name: str) -> Any:
    """Return one node of UFL as an Expression, an array of them, or an index into such an array."""
    if isinstance(part, node.SpatialCoordinate):
        return np.array([Expression.coordinate(axis) for axis in range(len(part))])
    if isinstance(part, node.MultiIndex):
        return tuple(map(int, part))
    if isinstance(part, node.Indexed):
        return operands[0][operands[1]]
    if isinstance(part, node.ComplexValue):
        raise InputError(f"{name} holds a complex number, but must be real")
    if isinstance(part, node.ScalarValue | node.Zero):
        return Expression.number(float(part))
    if isinstance(part, Symbol):
        return Expression.variable(part.name)
    if isinstance(part, Constant):
        return np.vectorize(Expression.number)(part.values().reshape(part.ufl_shape))
    if isinstance(part, Function) and part.ufl_shape:
        mesh = part.function_space().mesh().unique()
        degree = part.ufl_element().embedded_superdegree
        space = FunctionSpace(mesh, "CG" if part.ufl_element() in ufl.H1 else "DG", degree)
        entries = np.empty(part.ufl_shape, dtype=object)
        for index in np.ndindex(part.ufl_shape):
            entries[index] = _built(Function(space).interpolate(part[index]), [], name)
        return entries
    if isinstance(part, Function):
        function = Piecewise(part, name)
        return Expression(function, axes=function.dim)
    if type(part) not in _OPERATORS:
        kind = type(part).__name__
        raise InputError(f"{name} holds a {kind}; interpolate it into a scalar Function first")
    return Expression.of(_OPERATORS[type(part)], *operands)


def is_scalar_constant(part: Any) -> bool:
    real = isinstance(part, Function) and part.ufl_element().family() == "Real"
    return (real or isinstance(part, Constant)) and not part.ufl_shape


def as_coefficient(value: Any, name: str, sign: Sign = "any") -> Coefficient:
    """Make a Coefficient of a number, a UFL expression, a Function, a Grid or a callable."""
    if isinstance(value, ufl.core.expr.Expr):
        graph = from_ufl(value, name)
        return Coefficient(graph, graph.degree, name, sign)
    if isinstance(value, ufl.BaseForm):
        raise InputError(
            f"{name} must be a function of position, not a form or a Cofunction; give the f of "
            "f * v * dx, and a term on the boundary as a Neumann condition"
        )
    if isinstance(value, Coefficient):
        return replace(value, name=name if value.name == UNNAMED else value.name, sign=sign)
    if isinstance(value, Series):
        return Coefficient(value.in_time(), None, name, sign)
    if isinstance(value, Real):
        return Coefficient(lambda _: value, 0, name, sign)
    if callable(value):
        return Coefficient(value, None, name, sign)
    raise InputError(f"{name} must be a number, a UFL expression or a callable, not {value!r}")


def jumps_at_facets(function: Coefficient) -> bool:
    """Return whether it holds a discontinuous Function, which has no one value on a facet."""
    nodes = function.evaluate.nodes if isinstance(function.evaluate, Expression) else []
    return any(isinstance(x.function, Piecewise) and not x.function.is_continuous for x in nodes)


def applied(function: np.ufunc, given: Coefficient) -> Coefficient:
    """Return function(given) as a coefficient, which stays a graph if it was one."""
    inner, degree = given.evaluate, 0 if given.degree == 0 else None
    if isinstance(inner, Expression):
        return replace(given, evaluate=Expression.of(function, inner), degree=degree)
    return replace(given, evaluate=lambda points: function(inner(points)), degree=degree)
