"""What the numerics need of data on one mesh."""

from abc import ABC, abstractmethod

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc

from ...fem.density import Density
from ...fem.load import Load
from ...geometry.simplices import Simplices
from ...geometry.triangulation import Space


class Observed(ABC):
    values: np.ndarray  # g, as a vector of data
    ones: np.ndarray  # C 1
    unresolved: np.ndarray  # each cell's squared norm of what `values` leaves of g
    simplices: Simplices  # on which C depends
    projection: Density | None = None  # of a field, with the errors of its quadrature
    assumptions: frozenset[str] = frozenset()

    @abstractmethod
    def of(self, state: Function) -> np.ndarray:
        """C state."""

    @abstractmethod
    def inner(self, first: np.ndarray, second: np.ndarray) -> float: ...

    @abstractmethod
    def load(self, residual: np.ndarray, whole: bool = False) -> Load:
        """C* residual. The `whole` one includes what `values` leaves of g."""

    @abstractmethod
    def gram(self, space: Space) -> PETSc.Mat:
        """C* C."""

    def culprits(self, residual: np.ndarray) -> str:
        """A clause that names the readings which hold most of the misfit, if a few do."""
        return ""

    def norm(self, vector: np.ndarray) -> float:
        return float(np.sqrt(max(self.inner(vector, vector), 0)))

    def level(self, vector: np.ndarray) -> float:
        """The constant state that fits the vector best."""
        return self.inner(vector, self.ones) / self.inner(self.ones, self.ones)

    def centred(self, vector: np.ndarray) -> np.ndarray:
        return vector - self.level(vector) * self.ones
