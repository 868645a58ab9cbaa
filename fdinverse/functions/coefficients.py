"""Coefficients and data as functions of position, so that they can be put on any mesh."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from mpi4py import MPI

from adaptivity.errors import format_point

from ..errors import InputError
from .expression import Expression, Variable

Sign = Literal["any", "nonnegative", "positive"]
UNNAMED = "a coefficient"


@dataclass(frozen=True, eq=False)
class Coefficient:
    """A function of position. `evaluate` maps rows of coordinates to values.

    `degree` is set if the function is known to be a polynomial. An `Expression` may also depend on
    `variables`, which `at` must fix before the function is called.
    """

    evaluate: Callable[[np.ndarray], Any]
    degree: int | None = None
    name: str = UNNAMED
    sign: Sign = "any"

    @property
    def variables(self) -> frozenset[str]:
        """The names of the time and of the parameters on which it depends."""
        return self.evaluate.variables if isinstance(self.evaluate, Expression) else frozenset()

    def at(self, values: Mapping[str, float | Expression]) -> "Coefficient":
        """Return the function with these numbers or expressions in place of its variables."""
        if not isinstance(graph := self.evaluate, Expression) or self.variables.isdisjoint(values):
            return self
        leaves = {
            Variable(name): x if isinstance(x, Expression) else Expression.number(x)
            for name, x in values.items()
        }
        graph = graph.substituted(leaves)
        return replace(self, evaluate=graph, degree=graph.degree)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self.variables:
            raise InputError(f"{self.name} cannot depend on {min(self.variables)}; leave that out")
        if not len(points):
            return np.empty(0)
        with np.errstate(all="ignore"):
            values = np.asarray(self.evaluate(points))
        if values.shape not in ((), (1,), (len(points),)) or values.dtype.kind not in "biuf":
            raise InputError(
                f"{self.name} must return one real number for each row of coordinates, but gives "
                f"{values.dtype} of the shape {values.shape} for the shape {points.shape}"
            )
        return np.broadcast_to(values.astype(float, copy=False), len(points))

    def checked(self, points: np.ndarray, comm: MPI.Comm) -> np.ndarray:
        """Return the values at these points. All ranks raise if any rank finds a bad one."""
        values = self(points)
        self.require(points, values, comm)
        return values

    def require(self, points: np.ndarray, values: np.ndarray, comm: MPI.Comm) -> None:
        self.refuse(self.complaint(points, values), comm)

    def complaint(self, points: np.ndarray, values: np.ndarray) -> str | None:
        bad, need = ~(np.abs(values) < 1e140), "finite"  # larger values overflow when squared
        if not bad.any() and self.sign != "any":
            bad, need = (values <= 0 if self.sign == "positive" else values < 0), self.sign
        if not bad.any():
            return None
        where = "" if self.degree == 0 else f" at {format_point(points[bad.argmax()])}"
        return f"{self.name} is not {need}: it is {values[bad.argmax()]:g}{where}"

    @staticmethod
    def refuse(complaint: str | None, comm: MPI.Comm) -> None:
        if first := next(filter(None, comm.allgather(complaint)), None):
            raise InputError(first)

    def vanishes(self, dim: int) -> bool:
        return self.degree == 0 and self(np.zeros((1, dim)))[0] == 0
