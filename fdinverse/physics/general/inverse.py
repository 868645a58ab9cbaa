"""The inverse of a PDE's linearised operator A, in whose Dirichlet rows stands the identity."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from adaptivity.parallel import anywhere

from ...fem import linear, matrices
from ...fem.matrices import Matrix
from .modes import Modes

# Solves for a vector or for columns with the Dirichlet values 0; transposed, if the flag is set.
Interior = Callable[[np.ndarray, bool], np.ndarray]


class Inverse:
    """`operator` is the residual's derivative by the state, before any Dirichlet condition.

    By default it is factorised. A user's own solver stands in for that as `interior`.
    """

    def __init__(
        self,
        operator: Matrix,
        fixed: np.ndarray,
        modes: Modes,
        dim: int,
        interior: Interior | None = None,
    ) -> None:
        self.operator, self.fixed, self.modes = operator, fixed, modes
        self._dim, self._own = dim, interior

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """Solve A Y = loads, for a vector or for columns."""
        fixed = self._shaped_like(loads)
        if anywhere(self.modes.comm, lifted := fixed * loads):
            loads = loads - matrices.product(self.operator, lifted)
        rest = self.modes.drained(~fixed * loads)
        return lifted + self.modes.centred(~fixed * self._interior(rest, False))

    def solve_transposed(self, loads: np.ndarray) -> np.ndarray:
        """Solve A* P = loads. At a Dirichlet unknown, P is the price of its value."""
        fixed, modes = self._shaped_like(loads), self.modes.transposed
        loads = modes.drained(loads)
        inside = modes.centred(~fixed * self._interior(~fixed * loads, True))
        return inside + fixed * (loads - matrices.product(self.operator, inside, transpose=True))

    def regular(self, with_columns: bool) -> Matrix:
        """Return A with a spring for each mode. Its Dirichlet columns are kept, or else are 0."""
        matrix, springs = self.operator.copy(), 1.0 * self.fixed
        if len(self.modes):
            springs += self.modes.anchors() * abs(matrices.rows(matrix)).sum(axis=1)
        matrices.scale(matrix, ~self.fixed, ~self.fixed | with_columns)
        extra = matrices.diagonal(springs, self.modes.comm)
        matrix.axpy(1.0, extra, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        return matrix

    @cached_property
    def _solver(self) -> linear.LinearSolver:
        return linear.for_any(self.regular(with_columns=False), "state", self._dim)

    def _interior(self, loads: np.ndarray, transpose: bool) -> np.ndarray:
        if self._own is not None:
            return self._own(loads, transpose)
        return (self._solver if loads.ndim == 1 else self._solver.for_each)(loads, transpose)

    def _shaped_like(self, loads: np.ndarray) -> np.ndarray:
        return self.fixed if loads.ndim == 1 else self.fixed[:, None]
