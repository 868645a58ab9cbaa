"""A function of position as a graph of numpy calls, which can be evaluated and bounded."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

TIME = "t"  # the name of the variable that stands for the time
STATE = "the state"  # the same for the state; no parameter of a case file can have this name


@dataclass(frozen=True)
class Coordinate:
    axis: int

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return points[:, self.axis]


@dataclass(frozen=True)
class Variable:
    """A leaf that stands for the time, the state or a parameter."""

    name: str

    def __call__(self, points: np.ndarray) -> np.ndarray:
        raise TypeError(f"the variable {self.name} has no value")


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """A function of rows of coordinates, as a node in a graph of numpy calls.

    A leaf's `function` takes the coordinates, and any other node's takes its operands' values.
    """

    function: Callable[..., Any]
    operands: tuple["Expression", ...] = ()
    degree: int | None = None  # if it is a polynomial
    axes: int = 0  # how many of x, y, z it needs; a number needs none
    variables: frozenset[str] = frozenset()  # the names of the `Variable` leaves that it needs

    @classmethod
    def number(cls, value: float) -> "Expression":
        return cls(lambda _: np.float64(value), degree=0)

    @classmethod
    def coordinate(cls, axis: int) -> "Expression":
        return cls(Coordinate(axis), degree=1, axes=axis + 1)

    @classmethod
    def variable(cls, name: str) -> "Expression":
        return cls(Variable(name), variables=frozenset({name}))

    @classmethod
    def of(cls, function: Callable[..., Any], *operands: "Expression") -> "Expression":
        """Return the function applied to the operands; a number, if they all are."""
        axes = max(operand.axes for operand in operands)
        variables = frozenset().union(*(operand.variables for operand in operands))
        result = cls(function, operands, _degree(function, operands), axes, variables)
        return result if axes or variables else cls.number(float(result(None)))

    def __call__(self, points: Any, values: Mapping[str, Any] | None = None) -> Any:
        """Evaluate at the points. The variables' `values` may be arrays, which are broadcast."""

        def value(node: Expression, operands: list[np.ndarray]) -> np.ndarray:
            if values is not None and isinstance(node.function, Variable):
                return np.asarray(values[node.function.name], dtype=float)
            return np.asarray(node.function(*(operands or [points])), dtype=float)

        return self.fold(value)

    def substituted(self, leaves: Mapping[Any, "Expression"]) -> "Expression":
        """Return the graph with these expressions in place of a `Variable` or a `Coordinate`."""

        def rebuilt(node: Expression, operands: list[Expression]) -> Expression:
            if isinstance(node.function, Variable | Coordinate):
                return leaves.get(node.function, node)
            return Expression.of(node.function, *operands) if operands else node

        return self.fold(rebuilt)

    def fold(self, step: Callable[["Expression", list[T]], T]) -> T:
        """Apply a step to each node and its operands' results, which are freed when used up."""
        results: dict[Expression, T] = {}
        uses = Counter(operand for node in self.nodes for operand in node.operands)
        with np.errstate(all="ignore"):  # 1/0 may stand in a branch that is never taken
            for node in self.nodes:
                results[node] = step(node, [results[operand] for operand in node.operands])
                for operand in node.operands:
                    uses[operand] -= 1
                    if not uses[operand]:
                        del results[operand]
        return results[self]

    @cached_property
    def nodes(self) -> list["Expression"]:
        """All nodes of the graph, each once and after its operands."""
        done: dict[Expression, None] = {}
        stack = [self]
        while stack:
            if pending := [operand for operand in stack[-1].operands if operand not in done]:
                stack += reversed(pending)
            else:
                done[stack.pop()] = None
        return list(done)


def _degree(function: Callable[..., Any], operands: tuple[Expression, ...]) -> int | None:
    degrees = [operand.degree for operand in operands if operand.degree is not None]
    if len(degrees) < len(operands):
        return None
    if function in (np.add, np.subtract, np.negative, np.positive):
        return max(degrees)
    if function is np.multiply or (function is np.divide and not operands[1].axes):
        return sum(degrees) if sum(degrees) < 100 else None
    if function is np.power and not operands[1].axes and operands[1](None) in range(1, 10):
        return min(degrees[0] * int(operands[1](None)), 100)
    return None
