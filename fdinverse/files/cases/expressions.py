"""The expressions of case files. They are parsed into a graph of numpy calls, never executed."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from ...errors import InputError
from ...functions.expression import STATE, TIME, Expression
from ..readers.text import quoted, suggestion

MAX_LENGTH, MAX_NESTING, MAX_OPERATIONS = 20_000, 100, 20_000


def erf(values: np.ndarray) -> np.ndarray:
    import scipy.special  # slow to import

    return scipy.special.erf(values)


def erfc(values: np.ndarray) -> np.ndarray:
    import scipy.special

    return scipy.special.erfc(values)


_FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in (
        "sqrt", "exp", "log", "log10", "log2", "abs", "sign", "floor", "ceil", "sin", "cos", "tan",
        "sinh", "cosh", "tanh", "asin", "acos", "atan", "asinh", "acosh", "atanh", "arcsin",
        "arccos", "arctan",
    )},
    "ln": (np.log, 1), "erf": (erf, 1), "erfc": (erfc, 1),
    "atan2": (np.arctan2, 2), "arctan2": (np.arctan2, 2), "hypot": (np.hypot, 2),
    "pow": (np.power, 2), "where": (np.where, 3),
    "min": (np.minimum, None), "max": (np.maximum, None),
}  # fmt: skip
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive, ast.Not: np.logical_not,
    ast.And: np.logical_and, ast.Or: np.logical_or, ast.Lt: np.less, ast.LtE: np.less_equal,
    ast.Gt: np.greater, ast.GtE: np.greater_equal, ast.Eq: np.equal, ast.NotEq: np.not_equal,
}  # fmt: skip
_NAME = re.compile(r"(?<![\w.])(?!(?:and|or|not)\b)[^\W\d]\w*")


class Scope:
    """The coordinates, pi, the state, and a case's definitions and `variables`, such as t."""

    def __init__(
        self, definitions: Mapping[str, str | float] | None = None, variables: Iterable[str] = ()
    ) -> None:
        self._names = {"pi": Expression.number(math.pi)} | {
            name: Expression.coordinate(axis) for axis, name in enumerate("xyz")
        }
        for given in variables:
            self._names[self._new(given, "parameters")] = Expression.variable(given)
        if "state" not in {*self._names, *map(str.strip, definitions or ())}:
            self._names["state"] = Expression.variable(STATE)
        self._depths, self._operations = dict.fromkeys(self._names, 0), 0
        for given, text in (definitions or {}).items():
            name = self._new(given, "define")
            self._names[name], self._depths[name] = self._parse(text, f"define.{name}")

    def _new(self, given: str, section: str) -> str:
        name = unicodedata.normalize("NFKC", given.strip())
        if name in self._names or not _NAME.fullmatch(name):
            raise InputError(f"{section}: {quoted(given)} is taken or is no name; choose another")
        return name

    def parse(self, text: str | float, key: str) -> Expression:
        expression = self._parse(text, key)[0]
        if not (expression.axes or expression.variables) and not np.isfinite(expression(None)):
            raise InputError(f"{key} is not finite: {quoted(text)} gives {expression(None)}")
        return expression

    def _parse(self, text: str | float, key: str) -> tuple[Expression, int]:
        if not isinstance(text, str):
            return Expression.number(text), 0
        try:
            tree, depth = _tree(text)
            nodes = list(ast.walk(tree))
            used = [node.id[1:] for node in nodes if isinstance(node, ast.Name)]
            depth += 1 + max((self._depths.get(name, 0) for name in used), default=0)
            if depth > MAX_NESTING:
                raise InputError(f"brackets and definitions nest more than {MAX_NESTING} deep")
            called = {node.func for node in nodes if isinstance(node, ast.Call)}
            built: dict[ast.AST, Expression] = {}
            for node in reversed(nodes):
                if isinstance(node, ast.expr) and node not in called:
                    built[node] = self._build(node, built)
        except InputError as error:
            message = f"{key}: {error}, in {quoted(text)}"
            raise InputError(message.replace("?, in", "? In")) from None
        return built[tree], depth

    def _build(self, node: ast.expr, built: Mapping[ast.AST, Expression]) -> Expression:
        match node:
            case ast.Constant(value=int() | float() as value):
                number = Expression.number(value if value < 1e308 else math.inf)
                return self._apply(np.positive, number)
            case ast.Name(id=name) if name[1:] in self._names:
                return self._names[name[1:]]
            case ast.Name(id=name):
                cure = suggestion(name[1:], self._names)
                cure += "; the time needs [time]" * (name[1:] == TIME)
                raise InputError(f"unknown name {quoted(name[1:])}; {cure}")
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return self._apply(_OPERATORS[type(op)], built[operand])
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return self._apply(_OPERATORS[type(op)], built[left], built[right])
            case ast.BoolOp(op=op, values=values):
                return self._fold(_OPERATORS[type(op)], [built[value] for value in values])
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [built[side] for side in (left, *rest)]
                tests = map(self._apply, (_OPERATORS[type(op)] for op in ops), sides, sides[1:])
                return self._fold(np.logical_and, list(tests))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name[1:], [built[argument] for argument in arguments])
            case ast.Tuple():
                raise InputError("a comma stands outside a function; write decimals with a point")
        raise InputError("only numbers, names, + - * / **, comparisons and functions are allowed")

    def _call(self, name: str, arguments: list[Expression]) -> Expression:
        if name not in _FUNCTIONS:
            raise InputError(f"unknown function {quoted(name)}; {suggestion(name, _FUNCTIONS)}")
        function, count = _FUNCTIONS[name]
        if len(arguments) != (count or max(len(arguments), 2)):
            wanted = count or "2 or more"
            raise InputError(f"{name} takes {wanted} argument(s), not {len(arguments)}")
        return self._apply(function, *arguments) if count else self._fold(function, arguments)

    def _fold(self, function: Callable[..., Any], operands: list[Expression]) -> Expression:
        return reduce(lambda left, right: self._apply(function, left, right), operands)

    def _apply(self, function: Callable[..., Any], *operands: Expression) -> Expression:
        result = Expression.of(function, *operands)
        self._operations += bool(result.axes or result.variables)
        if self._operations > MAX_OPERATIONS:
            raise InputError(f"the case's expressions hold more than {MAX_OPERATIONS:,} operations")
        return result


def _tree(text: str) -> tuple[ast.expr, int]:
    """Parse a text, with an underscore before each name. Also return how deep its brackets nest."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"an expression may have at most {MAX_LENGTH:,} characters")
    text = " ".join(re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", text).split())
    if stray := re.search(r"[^\w .,()+\-*/<>=!]|[²³¹⁰-⁹]", text):
        cure = "; write powers with **" if stray[0] in "^²³" else ""
        raise InputError(f"the character {stray[0]!r} is not allowed{cure}")
    depth = int(np.cumsum([(c == "(") - (c == ")") for c in text]).max(initial=0))
    if depth > MAX_NESTING:
        raise InputError(f"brackets nest more than {MAX_NESTING} deep")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            # The underscore lets `lambda` and the like be ordinary names.
            return ast.parse(_NAME.sub(r"_\g<0>", text), mode="eval").body, depth
    except (SyntaxError, ValueError):
        raise InputError("this is no expression; check its brackets and operators") from None
    except (RecursionError, MemoryError):
        raise InputError("the expression nests too deep; split it with [define]") from None
