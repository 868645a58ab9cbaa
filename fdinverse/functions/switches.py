"""The times at which a function of time is not smooth."""

from collections.abc import Iterable, Mapping
from itertools import chain

import numpy as np

from .coefficients import Coefficient
from .expression import TIME, Expression
from .variables import Series

_COMPARISONS = np.less, np.less_equal, np.greater, np.greater_equal, np.minimum, np.maximum
_SAMPLES, _BISECTIONS = 2**14, 42


def tables_in(functions: Iterable[Coefficient]) -> list[Series]:
    return [x.function for x in _nodes_in_time(functions) if isinstance(x.function, Series)]


def switches(
    functions: Iterable[Coefficient], values: Mapping[str, float], start: float, end: float
) -> np.ndarray:
    """Return the times between start and end at which a comparison or a table changes its branch.

    Each comparison is searched alone, so a short pulse between two of them is never missed.
    """
    functions, times = list(functions), np.linspace(start, end, _SAMPLES + 1)
    found = [np.empty(0), *(table.times for table in tables_in(functions))]
    for node in _nodes_in_time(functions):
        if node.axes or (branch := _branch(node)) is None:
            continue
        sides = branch(None, {**values, TIME: times})
        (before,) = np.nonzero(sides[1:] != sides[:-1])
        low, high = times[before], times[before + 1]
        for _ in range(_BISECTIONS if len(before) else 0):
            middle = (low + high) / 2
            stays = branch(None, {**values, TIME: middle}) == sides[before]
            low, high = np.where(stays, middle, low), np.where(stays, high, middle)
        found.append(high)
    times, margin = np.unique(np.concatenate(found)), 1e-12 * (end - start)
    return times[(start + margin < times) & (times < end - margin)]


def _nodes_in_time(functions: Iterable[Coefficient]) -> list[Expression]:
    graphs = (x.evaluate for x in functions if isinstance(x.evaluate, Expression))
    nodes = chain.from_iterable(x.nodes for x in graphs if TIME in x.variables)
    return [node for node in dict.fromkeys(nodes) if TIME in node.variables]


def _branch(node: Expression) -> Expression | None:
    """Return an expression that is constant while a node stays on one branch, if it has several."""
    if node.function in _COMPARISONS:
        return Expression.of(np.less, *node.operands)
    if node.function in (np.abs, np.sign):
        return Expression.of(np.signbit, *node.operands)
    return node if node.function in (np.floor, np.ceil) else None
