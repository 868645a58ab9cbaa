"""A linearised misfit whose matrices are at hand, so that its optimality system can be factorised.

A change z of the state obeys A z = B (u - m) - F, for the equation's present residual F.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from adaptivity.parallel import total

from ..fem import linear, matrices
from ..fem.linear import Solve
from ..fem.matrices import Matrix
from .base import Linearisation, MatrixFree


class Matrices(NamedTuple):
    gram: Matrix  # C* C
    operator: Matrix  # A
    coupling: Matrix  # B
    slack: Matrix | None = None  # ε² times the energy's matrix, if the equation may be off


class AssembledLeastSquares(MatrixFree):
    def __init__(self, at: Linearisation, assemble: Callable[[], Matrices]) -> None:
        super().__init__(at)
        self._assemble = assemble

    @cached_property
    def matrices(self) -> Matrices:
        return self._assemble()

    def factorised(self, hessian: Matrix) -> Solve:
        """Return the inverse of J* J plus a penalty's Hessian."""
        solve, rest = self._optimality_system(hessian), 2 * self.matrices.gram.getLocalSize()[0]
        return lambda load: solve(np.append(np.zeros(rest), load))[rest:]

    def _optimality_system(self, hessian: Matrix | None) -> Solve:
        """Factorise the system for the state and the adjoint, and with a Hessian for the unknown.

        Pivoting compares entries of different blocks, so each is scaled to its unit.
        """
        gram, operator, coupling, slack = self.matrices
        blocks = [[gram, _transposed(operator)], [operator, slack and _negative(slack)]]
        unit = (gram.norm(PETSc.NormType.INFINITY) or 1.0) ** -0.5
        rows = abs(matrices.rows(operator)).sum(axis=1)
        scales = [np.full(len(rows), unit), 1 / (unit * rows)]
        if hessian is not None:
            load = _negative(coupling)
            blocks = [[*blocks[0], None], [*blocks[1], load], [None, _transposed(load), hessian]]
            scales.append(hessian.getDiagonal().array ** -0.5)
        whole = PETSc.Mat().createNest(blocks, comm=operator.comm).convert("aij")
        matrices.scale(whole, factors := np.concatenate(scales), factors)
        options = {**linear.direct(self.comm, definite=False), "mat_mumps_icntl_10": -2}
        solver = linear.LinearSolver(whole, "newton", options)
        return lambda load: factors * solver(factors * load)


class ImperfectLeastSquares(AssembledLeastSquares):
    """The least of |r - C z|² / 2 + |A z - B (u - m) + F|² / 2ε² over z, as a function of u.

    The second norm is the dual of the energy norm. `pull` gives C* of a vector of data.
    """

    def __init__(
        self,
        at: Linearisation,
        assemble: Callable[[], Matrices],
        pull: Callable[[np.ndarray], np.ndarray],
        defect: np.ndarray | float = 0.0,
    ) -> None:
        super().__init__(at, assemble)
        self._pull, self._defect = pull, defect
        self._load = pull(at.residual)
        change, adjoint = self.best_state(self.origin)
        seen = matrices.multiply(self.matrices.gram, change)
        self.origin_value += total(self.comm, change * (seen / 2 - self._load))
        self.origin_value += self.departure(adjoint)
        self.origin_gradient = -self._on_unknown(adjoint)

    def best_state(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the best change z of the state for this unknown, and its adjoint."""
        source = matrices.multiply(self.matrices.coupling, values - self.origin)
        return self.solved(self._load, source - self._defect)

    def solved(self, pulled: np.ndarray, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return z and the adjoint, given C* of the data and the equation's right-hand side."""
        state, adjoint = np.split(self._state_system(np.append(pulled, source)), 2)
        return state, adjoint

    def departure(self, adjoint: np.ndarray) -> float:
        """Return what the equation's residual costs, given the adjoint that goes with it."""
        return total(self.comm, adjoint * matrices.multiply(self.matrices.slack, adjoint)) / 2

    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        pulled = self._pull(vector)
        return self._on_unknown(self.solved(pulled, 0 * pulled)[1])

    def normal(self, direction: np.ndarray) -> np.ndarray:
        source = matrices.multiply(self.matrices.coupling, direction)
        return -self._on_unknown(self.solved(0 * source, source)[1])

    def absorbed(self, change: np.ndarray) -> float:
        pulled = self._pull(change)
        return total(self.comm, pulled * self.solved(pulled, 0 * pulled)[0])

    @cached_property
    def _state_system(self) -> Solve:
        return self._optimality_system(None)

    def _on_unknown(self, adjoint: np.ndarray) -> np.ndarray:
        return matrices.multiply(self.matrices.coupling, adjoint, transpose=True)


def _transposed(matrix: Matrix) -> Matrix:
    return matrix.transpose(PETSc.Mat())


def _negative(matrix: Matrix) -> Matrix:
    (other := matrix.copy()).scale(-1.0)
    return other
