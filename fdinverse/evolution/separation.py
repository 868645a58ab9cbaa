"""A given function of place, time and parameters, as a sum of patterns times signals."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import summed, total

from ..errors import InputError
from ..functions.coefficients import Coefficient
from ..functions.expression import TIME, Expression
from .trajectories import extension

MOST_PATTERNS = 400
_ACCURACY, _AT_ONCE = 1e-8, 32


def factored(function: Coefficient) -> tuple[Coefficient, Coefficient]:
    """Return two factors of a function: one that is the same everywhere, and the rest."""
    graph, one = function.evaluate, Expression.number(1.0)
    if not isinstance(graph, Expression) or not graph.variables:
        return Coefficient(one, 0, function.name), function

    def split(node: Expression, parts: list[tuple[Expression, Expression]]) -> Any:
        if not node.axes:
            return node, one
        if node.function in (np.multiply, np.divide):
            return tuple(Expression.of(node.function, *pair) for pair in zip(*parts, strict=True))
        if node.function is np.negative:
            return Expression.of(np.negative, parts[0][0]), parts[0][1]
        return one, node

    uniform, rest = (replace(function, evaluate=x, degree=x.degree) for x in graph.fold(split))
    return replace(uniform, sign="any"), replace(rest, sign="any")


def signal_of(function: Coefficient, values: Mapping[str, float], times: np.ndarray) -> np.ndarray:
    """Return a function of time alone at the times, or its one value if it is constant."""
    if not function.variables:
        return function(np.zeros((1, 3)))
    graph = function.evaluate
    assert isinstance(graph, Expression)
    signal = np.atleast_1d(graph(None, {**values, TIME: times}))
    for time in times[: len(signal)][~np.isfinite(signal)][:1]:
        raise InputError(f"{function.name} is not finite" + f" at t = {time:g}" * (len(signal) > 1))
    return signal


def sampled(function: Coefficient, times: np.ndarray, acts: np.ndarray) -> np.ndarray:
    """Return a function of time alone at those times at which it `acts`, and 0 at the others."""
    values = np.zeros(len(times))
    values[acts] = signal_of(function, {}, times[acts])
    return values


def separated(
    function: Coefficient, points: np.ndarray, times: np.ndarray, comm: MPI.Comm
) -> tuple[np.ndarray, np.ndarray]:
    """Return patterns at the points and signals at the times, as columns that make up a function.

    It is evaluated for a few times at once, so that memory grows with the patterns alone.
    """
    graph = function.evaluate
    assert isinstance(graph, Expression)
    patterns, size, rows = np.empty((len(points), 0)), 0.0, []
    for chunk in np.array_split(times, 1 + len(times) // _AT_ONCE):
        block = graph(points, {TIME: chunk[:, None]})
        block = np.broadcast_to(block, (len(chunk), len(points)))
        complaints = (function.complaint(points, x) for x in block)
        when = (f"{x} and t = {t:g}" for x, t in zip(complaints, chunk, strict=True) if x)
        function.refuse(next(when, None), comm)
        size = max(size, total(comm, np.square(block)) ** 0.5)
        rest = block.T - patterns @ summed(comm, block @ patterns).T
        if total(comm, np.square(rest)) > (_ACCURACY * size) ** 2:
            patterns = np.hstack([patterns, extension(patterns, rest, comm, _ACCURACY * size)])
        if patterns.shape[1] > MOST_PATTERNS:
            raise InputError(
                f"{function.name} takes more than the limit of {MOST_PATTERNS} different shapes in "
                "time; smooth what moves in it, or shorten the time"
            )
        rows.append(summed(comm, block @ patterns))
    count = patterns.shape[1]
    return patterns, np.vstack([np.pad(x, ((0, 0), (0, count - x.shape[1]))) for x in rows])
