"""Coefficients and data as functions of position, so that they can be put on any mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from mpi4py import MPI

from adaptivity.errors import format_point

from ..errors import InputError

Sign = Literal["any", "nonnegative", "positive"]
UNNAMED = "a coefficient"


@dataclass(frozen=True, eq=False)
class Coefficient:
    """A function of position. `evaluate` maps rows of coordinates to values.

    `degree` is set if the function is known to be a polynomial.
    """

    evaluate: Callable[[np.ndarray], Any]
    degree: int | None = None
    name: str = UNNAMED
    sign: Sign = "any"

    def __call__(self, points: np.ndarray) -> np.ndarray:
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
