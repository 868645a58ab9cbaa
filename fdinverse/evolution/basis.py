"""The few shapes in which the state and its adjoint are sought."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from adaptivity.parallel import summed

from .trajectories import times_columns


class Basis:
    """Orthonormal columns that are 0 on Dirichlet sides, with the projections of matrices."""

    def __init__(self, shapes: np.ndarray, comm: MPI.Comm) -> None:
        self.shapes, self.comm = shapes, comm
        self._projections: WeakKeyDictionary[Any, np.ndarray] = WeakKeyDictionary()

    def __len__(self) -> int:
        return self.shapes.shape[1]

    def extended(self, shapes: np.ndarray) -> "Basis":
        """Return a larger basis, which needs to project onto the new shapes alone."""
        basis = Basis(np.hstack([self.shapes, shapes]), self.comm)
        basis._projections.update(self._projections)
        return basis

    def projected(self, pattern: Any, is_symmetric: bool) -> np.ndarray:
        """Return Vᵀ A V, for the matrix A of a pattern."""
        known = self._projections.get(pattern, np.empty((0, 0)))
        if (count := len(known)) == len(self):
            return known
        old, new = self.shapes[:, :count], self.shapes[:, count:]
        columns = summed(self.comm, self.shapes.T @ times_columns(pattern.matrix, new))
        rows = columns[:count].T
        if count and not is_symmetric:
            turned = times_columns(pattern.matrix.transpose(PETSc.Mat()), new)
            rows = summed(self.comm, turned.T @ old)
        self._projections[pattern] = whole = np.hstack([np.vstack([known, rows]), columns])
        return whole
