"""A nonnegative number that remembers which cells it comes from, and what it rests on."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import total


@dataclass(frozen=True, eq=False)
class Bound:
    """A number with each cell's part of it. Without `assumptions`, it is a proved bound.

    Over all ranks, `cells` adds up to `value`.
    """

    value: float
    cells: np.ndarray
    assumptions: frozenset[str] = frozenset()

    @classmethod
    def sum(cls, comm: MPI.Comm, cells: np.ndarray) -> "Bound":
        return cls(total(comm, cells), cells)

    @classmethod
    def norm(cls, comm: MPI.Comm, squares: np.ndarray) -> "Bound":
        return cls.sum(comm, np.maximum(squares, 0)).root()

    @classmethod
    def zero(cls, cells: int) -> "Bound":
        return cls(0.0, np.zeros(cells))

    def root(self) -> "Bound":
        return self.scaled_to(self.value**0.5)

    def scaled_to(self, value: float) -> "Bound":
        """Return another number, shared among the cells in the same proportions."""
        cells = self.cells * (value / self.value) if self.value > 0 else self.cells
        return replace(self, value=value, cells=cells)

    def assuming(self, *assumptions: str) -> "Bound":
        return replace(self, assumptions=self.assumptions.union(assumptions))

    def __add__(self, other: "Bound") -> "Bound":
        assumptions = self.assumptions | other.assumptions
        return Bound(self.value + other.value, self.cells + other.cells, assumptions)

    def __mul__(self, other: "Bound | float") -> "Bound":
        if not isinstance(other, Bound):
            return replace(self, value=self.value * other, cells=self.cells * other)
        return (self * other.value + other * self.value) * 0.5
