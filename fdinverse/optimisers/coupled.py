"""The normal equations (S + J* J) step = load, where S is sparse but not block diagonal."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc

from adaptivity.parallel import joined, offset, summed, total

from ..errors import NotConverged
from ..fem import linear, matrices
from ..fem.linear import Solve
from ..fem.matrices import Matrix
from ..forward.assembled import AssembledLeastSquares
from ..forward.base import LeastSquares
from ..forward.chain import ChainLeastSquares
from ..forward.least_squares import DenseLeastSquares, SparseLeastSquares

# So many conjugate directions cost about as much as one factorisation of the whole system.
_MOST_DIRECTIONS = {1: 30, 2: 200, 3: 1_000}
_MOST_COLUMNS = 1_500  # of a Jacobian that joins the preconditioner
_MOST_DENSE = 6_000  # unknowns
_MOST_LEARNED, _USEFUL = 96, 1e-3  # rows that approximate J* J, and their least size beside S
_ACCURACY = 1e-5  # of the step, in the energy norm


class CoupledSolver:
    """A solver by conjugate gradients, which S preconditions.

    They take about as many steps as the data fix unknowns.

    Where those are many, the system for source, state and adjoint is factorised instead, and
    `is_direct` is set. Under a balance, the step has the total 0.
    """

    def __init__(self, model: LeastSquares, is_direct: bool) -> None:
        self._model, self._comm, self._masses = model, model.comm, model.space.masses
        self._sparse = model if isinstance(model, SparseLeastSquares) else None
        has_matrices = isinstance(model, SparseLeastSquares | AssembledLeastSquares)
        self._most = _MOST_DIRECTIONS[model.space.grid.dim] if has_matrices else 1_000
        self.is_direct = is_direct
        # Rows L with L* L <= J* J, from the directions so far: Nyström's approximation.
        self._learned = np.empty((0, len(self._masses)))

    def factorised(
        self, matrix: Matrix, inverse: Solve | None = None, accuracy: float = _ACCURACY
    ) -> Solve:
        """Return the map from load to step, for this matrix S.

        Its `inverse` may be known. That must take columns too. The step's error in the energy norm
        may be the share `accuracy` of it.
        """
        if isinstance(self._model, ChainLeastSquares):
            return self._model.factorised(matrices.rows(matrix))
        iterative = None if self.is_direct else self._iterative(matrix, inverse, accuracy)
        direct = cache(partial(self._direct, matrix))

        def solve(load: np.ndarray) -> np.ndarray:
            if iterative and not self.is_direct and (step := iterative(load)) is not None:
                return step
            return direct()(load)

        return solve

    @cached_property
    def _trace(self) -> np.ndarray:
        """A trace of the misfit's Hessian for the preconditioner, since S may not hold
        constants.
        """
        curvature = total(self._comm, self._model.normal(np.ones(len(self._masses))))
        return 1e-6 * abs(curvature) / total(self._comm, self._masses) * self._masses

    def _preconditioner(self, matrix: Matrix, known: Solve | None) -> Solve:
        """Invert S, or S + J* J if the Jacobian is a small matrix.

        That takes a dense factor for few unknowns, and Woodbury's identity for few readings, or
        for a sketch of many.
        """
        model: Any = self._model
        comm, matrix = self._comm, matrix.copy()
        if known is None:
            matrices.add_to_diagonal(matrix, self._trace + 1e-13 * matrix.getDiagonal().array)
        is_jacobian = isinstance(model, DenseLeastSquares) and model.is_jacobian
        if is_jacobian and matrix.getSize()[0] < min(2 * model.fields.shape[1], _MOST_DENSE):
            with suppress(np.linalg.LinAlgError):  # rounding may leave it indefinite
                return self._dense(matrix, model)
        inverse: Any = known or linear.for_definite(matrix, "penalty", 2)
        is_few = is_jacobian and model.fields.shape[1] <= _MOST_COLUMNS
        is_learned = (fields := model.fields if is_few else model.sketched) is None
        if is_learned and not (fields := self._learned.T).shape[1]:
            return inverse
        images = (known or inverse.for_each)(fields)
        gram = summed(comm, fields.T @ images)
        if is_learned:  # what is small beside S need not be kept
            sizes, axes = comm.bcast(np.linalg.eigh(gram))
            kept = np.flatnonzero(sizes > _USEFUL)[-_MOST_LEARNED:]
            self._learned = axes[:, kept].T @ self._learned
        gram[np.diag_indices_from(gram)] += 1 + 1e-13 * np.trace(gram)
        factor = scipy.linalg.lu_factor(gram, check_finite=False)

        def solve(load: np.ndarray) -> np.ndarray:
            shares = scipy.linalg.lu_solve(factor, summed(comm, load @ images), check_finite=False)
            return inverse(load) - images @ shares

        return solve

    def _dense(self, matrix: Matrix, model: DenseLeastSquares) -> Solve:
        comm, first = self._comm, offset(self._comm, len(self._masses))
        whole = joined(comm, matrices.rows(matrix).toarray())
        whole += model.normal_matrix
        factor = scipy.linalg.cho_factor(whole.T, lower=True, overwrite_a=True, check_finite=False)
        own = slice(first, first + len(self._masses))
        return lambda load: scipy.linalg.cho_solve(factor, joined(comm, load), check_finite=False)[
            own
        ]

    def _iterative(
        self, matrix: Matrix, known: Solve | None, accuracy: float
    ) -> Callable[[np.ndarray], np.ndarray | None]:
        """Return a solver that keeps its conjugate directions, so that they serve the next load.

        It returns None once it has run out of directions.
        """
        comm, masses, inverse = self._comm, self._masses, self._preconditioner(matrix, known)
        normal = inverse(masses) if self._model.balance.dimension else 0 * masses
        weight = total(comm, normal * masses) or 1.0
        directions, images = np.empty((2, self._most, len(masses)))
        count = 0

        def solve(load: np.ndarray) -> np.ndarray | None:
            nonlocal count
            shares = summed(comm, directions[:count] @ load)
            step, residual = shares @ directions[:count], load - shares @ images[:count]
            energy, gains = float(shares @ shares), [np.inf] * 3
            while True:
                residual = residual - masses * (total(comm, normal * residual) / weight)
                direction = inverse(residual)
                if total(comm, direction * residual) <= accuracy**2 * energy:
                    return step
                if count == self._most:
                    return None
                for _ in range(2):
                    direction -= summed(comm, images[:count] @ direction) @ directions[:count]
                image = matrices.multiply(matrix, direction) + (
                    seen := self._model.normal(direction)
                )
                if not (square := total(comm, direction * image)) > 0:
                    return step
                directions[count], images[count] = direction / square**0.5, image / square**0.5
                self._learn(directions[count], seen / square**0.5)
                share = total(comm, directions[count] * residual)
                step, residual = step + share * directions[count], residual - share * images[count]
                count, energy, gains = count + 1, energy + share**2, [*gains[1:], share**2]
                if sum(gains) <= accuracy**2 * energy:  # the estimate of Hestenes and Stiefel
                    return step

        return solve

    def _learn(self, direction: np.ndarray, image: np.ndarray) -> None:
        """Note J* J direction, for a direction of the energy 1, where solves make that dear."""
        if self._sparse is not None:
            new = image - summed(self._comm, self._learned @ direction) @ self._learned
            if (square := total(self._comm, direction * new)) > 1e-4:
                self._learned = np.vstack([self._learned, new / square**0.5])

    def _direct(self, matrix: Matrix) -> Solve:
        """Factorise the optimality system of source, state and adjoint."""
        if isinstance(self._model, AssembledLeastSquares):
            self.is_direct = True
            return self._model.factorised(matrix)
        if (model := self._sparse) is None:
            raise NotConverged("a Newton step did not converge; alpha may be too small")
        self.is_direct, system, spring = True, model.system, None
        gram, operator = model.gram.copy(), system.constrained()
        matrices.scale(gram, system.free, system.free)
        operator.scale(-1.0)
        if model.anchor is not None:
            spring = model.spread(1 / matrix.getDiagonal().array[:, None, None])
            matrices.scale(spring, -model.anchor, model.anchor)
        blocks = [
            [matrix, None, model.coupling.transposed],
            [None, gram, operator.transpose(PETSc.Mat())],
            [model.coupling.matrix, operator, spring],
        ]
        whole = PETSc.Mat().createNest(blocks, comm=self._comm).convert("aij")
        options = {**linear.direct(self._comm, definite=False), "mat_mumps_icntl_10": -2}
        solver = linear.LinearSolver(whole, "newton", options)
        return lambda load: solver(np.append(load, np.zeros(2 * len(system.free))))[: len(load)]
