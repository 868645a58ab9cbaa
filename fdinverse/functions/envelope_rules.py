"""The envelope of an expression, from a rule for each function in it."""

from collections.abc import Callable
from dataclasses import replace
from math import log, pi
from typing import Any

import numpy as np
import scipy.special

from .envelope import Envelope, chosen, is_positive, maximum, where
from .expression import Coordinate, Expression


def has_envelope(expression: Expression) -> bool:
    leaves = (node.function for node in expression.nodes if node.axes and not node.operands)
    known = all(node.function.__name__ in _RULES for node in expression.nodes if node.operands)
    return known and all(isinstance(x, Coordinate) or hasattr(x, "envelope") for x in leaves)


def envelope_of(expression: Expression, corners: np.ndarray) -> Envelope:
    """Return the envelope of an expression on simplices, given by simplex, corner and axis."""
    axes = [Envelope.affine(np.ascontiguousarray(x)) for x in corners.transpose(2, 1, 0)]

    def step(node: Expression, operands: list[Any]) -> Any:
        if not node.axes:
            return float(node(None))
        if isinstance(node.function, Coordinate):
            return axes[node.function.axis]
        if not operands:
            return node.function.envelope(corners)  # type: ignore[attr-defined]
        name = node.function.__name__
        if name not in _TAKE_NUMBERS:
            operands = [_full(operand, axes[0]) for operand in operands]
        return _RULES[name](*operands)

    return _full(expression.fold(step), axes[0])


def _full(value: Envelope | float, like: Envelope) -> Envelope:
    return value if isinstance(value, Envelope) else Envelope.constant(value, like)


def _exp(f: Envelope) -> Envelope:
    def curvature(r: np.ndarray) -> np.ndarray:
        return np.exp(f.centre + r)

    def growth(r: np.ndarray) -> np.ndarray:
        return -curvature(r) * np.expm1(-r)

    return f.composed(np.exp, np.exp(f.centre), curvature, np.exp(f.low), np.exp(f.high), growth)


def _log(f: Envelope) -> Envelope:
    def curvature(r: np.ndarray) -> np.ndarray:
        return 1 / np.square(np.maximum(f.centre - r, 0))

    return f.composed(np.log, 1 / f.centre, curvature, np.log(f.low), np.log(f.high))


def _wave(f: Envelope, function: np.ufunc, slope: np.ndarray) -> Envelope:
    def growth(r: np.ndarray) -> np.ndarray:  # by the addition theorem
        return np.abs(slope) * np.sinh(r) + 2 * np.abs(function(f.centre)) * np.sinh(r / 2) ** 2

    return f.composed(function, slope, np.ones_like, -1.0, 1.0, growth)


def _sin(f: Envelope) -> Envelope:
    return _wave(f, np.sin, np.cos(f.centre))


def _cos(f: Envelope) -> Envelope:
    return _wave(f, np.cos, -np.sin(f.centre))


def _arctan(f: Envelope) -> Envelope:
    def curvature(r: np.ndarray) -> np.ndarray:  # the poles are ±i
        return 2 * (np.abs(f.centre) + r) / np.maximum(np.hypot(f.centre, 1) - r, 0) ** 4

    slope = 1 / (1 + f.centre**2)
    return f.composed(np.arctan, slope, curvature, np.arctan(f.low), np.arctan(f.high))


def _erf(f: Envelope) -> Envelope:
    erf, size = scipy.special.erf, np.abs(f.centre)

    def curvature(r: np.ndarray) -> np.ndarray:
        return 4 / pi**0.5 * (size + r) * np.exp(r**2 - np.maximum(size - r, 0) ** 2)

    return f.composed(erf, 2 / pi**0.5 * np.exp(-(size**2)), curvature, erf(f.low), erf(f.high))


def _tanh(f: Envelope) -> Envelope:
    def curvature(r: np.ndarray) -> np.ndarray:  # |cosh(x + iy)|² = sinh² x + cos² y
        least = np.sinh(np.maximum(np.abs(f.centre) - r, 0)) ** 2
        least += np.where(r < pi / 2, np.cos(r) ** 2, 0)
        return 2 * np.sqrt(1 + 1 / least) / least

    slope = np.cosh(f.centre) ** -2
    return f.composed(np.tanh, slope, curvature, np.tanh(f.low), np.tanh(f.high))


def _power(f: Envelope | float, p: Envelope | float) -> Envelope:
    if isinstance(p, Envelope):
        base = _full(f, p)
        unknown = Envelope.between(base.low - np.inf, base.high + np.inf, p)
        return chosen(base.low >= 0, _exp(p * _log(base)), unknown)
    assert isinstance(f, Envelope)
    if p in (0, 1):
        return f if p else Envelope.constant(1.0, f)
    size, entire = np.abs(f.centre), p > 0 and p % 1 == 0

    def curvature(r: np.ndarray) -> np.ndarray:
        farthest = abs(p * (p - 1)) * (size + r if p >= 2 else size - r) ** (p - 2)
        return farthest if entire else np.where(r < size, farthest, np.inf)

    # It is monotone on each side of 0. A root of a negative number is refused where it is met.
    low = f.low if p % 1 == 0 else np.maximum(f.low, 0)
    ends = np.array([low, np.clip(0.0, low, f.high), f.high]) ** p
    least = np.where((p < 0) & (p % 2 == 1) & (low < 0) & (f.high >= 0), -np.inf, ends.min(axis=0))
    return f.composed(lambda x: x**p, p * f.centre ** (p - 1), curvature, least, ends.max(axis=0))


def _divide(f: Envelope | float, g: Envelope | float) -> Envelope:
    return f * (_power(g, -1) if isinstance(g, Envelope) else np.divide(1, g).item())


def _sqrt(f: Envelope) -> Envelope:
    return _power(f, 0.5)


def _absolute(f: Envelope) -> Envelope:
    size = maximum(f, -f)
    return replace(size, low=np.maximum(size.low, 0))


def _floor(f: Envelope) -> Envelope:
    low, high = np.floor(f.low), np.floor(f.high)
    steps = replace(Envelope.between(low, high, f), switch=f.switch)
    from_jump = replace(f, corners=f.corners - np.floor((low + high + 1) / 2))
    steps = steps.switching(low < high, from_jump)
    return replace(steps, radii=np.where(low == high, 0.0, steps.radii))


def _arcsin(f: Envelope) -> Envelope:
    return 2 * _arctan(_divide(f, 1 + _sqrt(1 - _power(f, 2))))


def _arctan2(y: Envelope, x: Envelope) -> Envelope:
    angle = Envelope.between(np.full_like(y.low, -pi), np.full_like(y.low, pi), y).rounded()
    angle, from_axis = angle.switching(x.high < 0, y), _arctan(_divide(x, y))
    angle = chosen(y.low > 0, pi / 2 - from_axis, chosen(y.high < 0, -pi / 2 - from_axis, angle))
    return chosen(x.low > 0, _arctan(_divide(y, x)), angle)


def _not(f: Envelope) -> Envelope:
    return where(f, Envelope.constant(0.0, f), Envelope.constant(1.0, f))


def _and(f: Envelope, g: Envelope) -> Envelope:
    return _not(_not(f)) * _not(_not(g))


_TAKE_NUMBERS = {"add", "subtract", "multiply", "divide", "power", "float_power"}
_RULES: dict[str, Callable[..., Envelope]] = {
    "add": lambda f, g: f + g,
    "subtract": lambda f, g: f - g,
    "multiply": lambda f, g: _power(f, 2) if f is g else f * g,
    "divide": _divide,
    "negative": lambda f: -f,
    "positive": lambda f: f,
    "reciprocal": lambda f: _power(f, -1),
    "power": _power,
    "float_power": _power,
    "square": lambda f: _power(f, 2),
    "sqrt": _sqrt,
    "hypot": lambda f, g: _sqrt(_power(f, 2) + _power(g, 2)),
    "exp": _exp,
    "expm1": lambda f: _exp(f) - 1,
    "log": _log,
    "log1p": lambda f: _log(f + 1),
    "log2": lambda f: _log(f) * (1 / log(2)),
    "log10": lambda f: _log(f) * (1 / log(10)),
    "sin": _sin,
    "cos": _cos,
    "tan": lambda f: _divide(_sin(f), _cos(f)),
    "arcsin": _arcsin,
    "arccos": lambda f: pi / 2 - _arcsin(f),
    "arctan": _arctan,
    "arctan2": _arctan2,
    "sinh": lambda f: 0.5 * (_exp(f) - _exp(-f)),
    "cosh": lambda f: 0.5 * (_exp(f) + _exp(-f)),
    "tanh": _tanh,
    "arcsinh": lambda f: _log(f + _sqrt(_power(f, 2) + 1)),
    "arccosh": lambda f: _log(f + _sqrt(_power(f, 2) - 1)),
    "arctanh": lambda f: 0.5 * (_log(1 + f) - _log(1 - f)),
    "erf": _erf,
    "erfc": lambda f: 1 - _erf(f),
    "absolute": _absolute,
    "maximum": maximum,
    "minimum": lambda f, g: -maximum(-f, -g),
    "sign": lambda f: is_positive(f) - is_positive(-f),
    "floor": _floor,
    "ceil": lambda f: -_floor(-f),
    "where": where,
    "greater": lambda f, g: is_positive(f - g),
    "less": lambda f, g: is_positive(g - f),
    "greater_equal": lambda f, g: _not(is_positive(g - f)),
    "less_equal": lambda f, g: _not(is_positive(f - g)),
    "not_equal": lambda f, g: is_positive(_absolute(f - g)),
    "equal": lambda f, g: _not(is_positive(_absolute(f - g))),
    "logical_not": _not,
    "logical_and": _and,
    "logical_or": lambda f, g: _not(_not(f) * _not(g)),
}
