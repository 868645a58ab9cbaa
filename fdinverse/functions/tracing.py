"""The graph of a user's numpy function, found by calling it on symbols.

A function that looks at its values, or leaves numpy, fails on symbols and so has no graph.
"""

import warnings
from collections.abc import Callable
from functools import reduce
from typing import Any, NoReturn

import numpy as np
import scipy.special

from .expression import Expression

_LOGICAL = (
    np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal, np.logical_and,
    np.logical_or, np.logical_not,
)  # fmt: skip
_ON_TRUTH_VALUES = {
    np.add: np.logical_or, np.multiply: np.logical_and, np.bitwise_or: np.logical_or,
    np.bitwise_and: np.logical_and, np.invert: np.logical_not,
}  # fmt: skip
_REARRANGING = (np.stack, np.column_stack, np.vstack, np.hstack, np.concatenate)
_MOST_SYMBOLS = 20_000  # in one array


def traced(function: Callable[[np.ndarray], Any], samples: np.ndarray) -> Expression | None:
    """Return the graph, if there is one and it repeats the function's values at the samples."""
    dim = samples.shape[1]
    # The second row has no values, which exposes a function that mixes its points.
    first = [_Symbol(Expression.coordinate(axis)) for axis in range(dim)]
    rows = [first, [_Symbol(Expression(_refuse, axes=dim)) for _ in range(dim)]]
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            result = function(np.array(rows, dtype=object).view(_Symbols))
            graph = _node(np.broadcast_to(np.asarray(result), 2)[0])
            ours, theirs = (np.asarray(f(samples), dtype=float) for f in (graph, function))
            same = np.abs(ours - theirs) <= 1e-12 * np.abs(theirs).max(initial=0)
    except Exception:
        return None
    return graph if same.all() else None


def _refuse(*_: Any) -> NoReturn:
    raise TypeError("a symbol has no value")


class _Symbol:
    __bool__ = __eq__ = __ne__ = _refuse

    def __init__(self, node: Expression) -> None:
        self.node = node


class _Symbols(np.ndarray):
    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        out = options.pop("out", None)
        if method == "reduce":
            result = _reduced(ufunc, inputs[0], **options)
        elif method != "__call__" or options:
            _refuse()
        elif ufunc is np.matmul:
            result = _product(*inputs)
        elif ufunc.__name__ == "clip":
            result = np.minimum(np.maximum(inputs[0], inputs[1]), inputs[2])
        elif ufunc in (getattr(home, ufunc.__name__, None) for home in (np, scipy.special)):
            result = _applied(ufunc, *inputs)
        else:
            _refuse()
        if out is None:
            return result
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.where:
            return _applied(np.where, *arguments)
        if function is np.dot:
            return _product(*arguments)
        if function is np.linalg.norm and len(arguments) == 1:
            return np.sqrt(np.square(arguments[0]).sum(**options))
        result = super().__array_function__(function, types, arguments, options)
        return result.view(_Symbols) if function in _REARRANGING else result

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        return _applied(np.positive, self) if np.dtype(dtype) == float else _refuse()


def _node(entry: Any) -> Expression:
    return entry.node if isinstance(entry, _Symbol) else Expression.number(float(entry))


def _applied(function: Any, *arrays: Any) -> _Symbols:
    def apply(*entries: Any) -> _Symbol:
        nodes = [_node(entry) for entry in entries]
        pairs = zip(entries, nodes, strict=True)
        truths = all(isinstance(x, bool | np.bool_) or y.function in _LOGICAL for x, y in pairs)
        meant = _ON_TRUTH_VALUES.get(function, function) if truths else function
        return _Symbol(Expression.of(meant, *nodes))

    plain = [np.asarray(array) for array in arrays]
    if np.broadcast(*plain).size > _MOST_SYMBOLS:
        _refuse()
    return np.asarray(np.frompyfunc(apply, len(plain), 1)(*plain), dtype=object).view(_Symbols)


def _reduced(function: Any, array: Any, axis: int, keepdims: bool = False, **rest: Any) -> _Symbols:
    if rest.get("where", True) is not True or "initial" in rest:
        _refuse()
    if function is np.add:  # a sum counts truth values
        array = _applied(np.positive, array)
    slices = np.moveaxis(np.asarray(array), axis, 0)
    result = np.asarray(reduce(lambda a, b: _applied(function, a, b), slices))
    return (np.expand_dims(result, axis) if keepdims else result).view(_Symbols)


def _product(left: Any, right: Any) -> _Symbols:
    left, right = np.asarray(left), np.asarray(right)
    if right.ndim > 2:
        _refuse()
    terms = _applied(np.multiply, left if right.ndim == 1 else left[..., None], right)
    return _reduced(np.add, terms, -right.ndim)
