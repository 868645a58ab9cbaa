"""The Newton step where the penalty's Hessian S is sparse, and not block diagonal."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc

from adaptivity.parallel import summed, total

from ..discrete.forward import DenseMap, ForwardMap
from ..discrete.media.linearised import DenseLinearisation
from ..errors import NotConverged
from ..fem import linear, matrices
from ..fem.linears import Linears

_MOST_DIRECTIONS = {
    1: 30,
    2: 200,
    3: 1_000,
}  # about what one factorisation of the whole system costs
_MOST_COLUMNS = 1_500  # of a Jacobian that joins the preconditioner
_ACCURACY = 1e-5  # of the step, in the energy norm


class CoupledStep:
    """Solves (S + K* K) step = load. For a floating equation the step has the total 0.

    Conjugate gradients, preconditioned by S, take about as many steps as the data determine
    unknowns. Where those are many, the system for source, state and adjoint is factorised.
    """

    def __init__(self, forward: ForwardMap, elements: Linears, is_direct: bool = False) -> None:
        self._forward, self._elements, self._comm = forward, elements, forward.comm
        self._most = 1_000 if isinstance(forward, DenseMap) else _MOST_DIRECTIONS[elements.grid.dim]
        self._floats, self.is_direct = bool(forward.nullspace.dimension), is_direct
        # S may have no hold on constants, so the preconditioner gets a trace of the misfit's.
        masses = elements.masses
        level = total(self._comm, forward.hessian(1 + 0 * masses)) / total(self._comm, masses)
        self._trace = 1e-6 * abs(level) * masses
        self._jacobian = (
            forward.readings.fields if isinstance(forward, DenseLinearisation) else None
        )

    def factorised(self, local: np.ndarray, diagonal: np.ndarray) -> Callable[..., np.ndarray]:
        """From each simplex's matrix and a diagonal. Returns `load -> step`."""
        matrix = self._elements.matrix(local, diagonal)
        trace = self._trace + 1e-13 * matrix.getDiagonal().array
        solvers = [] if self.is_direct else [self._iterative(matrix, local, diagonal + trace)]
        if self._jacobian is not None:  # it has no sparse system
            return lambda load: _required(solvers[0](load))

        def solve(load: np.ndarray) -> np.ndarray:
            if not solvers or (step := solvers[-1](load)) is None:
                self.is_direct, solvers[:] = True, [self._direct(matrix)]
                return solvers[-1](load)
            return step

        return solve

    def _iterative(self, matrix: PETSc.Mat, local: np.ndarray, diagonal: np.ndarray) -> Callable:
        """It keeps its directions, which then stay conjugate and serve the next load."""
        elements, comm, masses = self._elements, self._comm, self._elements.masses
        inverse: Any = linear.for_definite(elements.matrix(local, diagonal), "penalty", 2)
        if self._jacobian is not None and self._jacobian.shape[1] <= _MOST_COLUMNS:
            inverse = self._with_readings(inverse, self._jacobian)
        normal = inverse(masses) if self._floats else 0 * masses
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
                if total(comm, direction * residual) <= _ACCURACY**2 * energy:
                    return step
                if count == self._most:
                    return None
                for _ in range(2):
                    direction -= summed(comm, images[:count] @ direction) @ directions[:count]
                image = matrices.multiply(matrix, direction) + self._forward.hessian(direction)
                if not (square := total(comm, direction * image)) > 0:
                    return step
                directions[count], images[count] = direction / square**0.5, image / square**0.5
                share = total(comm, directions[count] * residual)
                step, residual = step + share * directions[count], residual - share * images[count]
                count, energy, gains = count + 1, energy + share**2, [*gains[1:], share**2]
                if sum(gains) <= _ACCURACY**2 * energy:  # the estimate of Hestenes and Stiefel
                    return step

        return solve

    def _with_readings(self, inverse: linear.LinearSolver, jacobian: np.ndarray) -> Callable:
        """The inverse of S + K* K by Woodbury's identity; the iteration mends its rounding."""
        images, comm = inverse.for_each(jacobian), self._comm
        gram = summed(comm, jacobian.T @ images)
        gram[np.diag_indices_from(gram)] += 1 + 1e-13 * np.trace(gram)
        factor = scipy.linalg.lu_factor(gram, check_finite=False)

        def solve(load: np.ndarray) -> np.ndarray:
            shares = scipy.linalg.lu_solve(factor, summed(comm, load @ images), check_finite=False)
            return inverse(load) - images @ shares

        return solve

    def _direct(self, matrix: PETSc.Mat) -> Callable:
        forward, system, size = self._forward, self._forward.system, len(self._elements.live)
        gram, operator = forward.gram.copy(), system.constrained()
        matrices.scale(gram, system.free, system.free)
        operator.scale(-1.0)
        blocks = [
            [matrix, None, forward.transposed],
            [None, gram, operator.transpose(PETSc.Mat())],
            [forward.coupling, operator, self._anchor(matrix)],
        ]
        whole = PETSc.Mat().createNest(blocks, comm=self._comm).convert("aij")
        options = {**linear.direct(self._comm, definite=False), "mat_mumps_icntl_10": -2}
        solver = linear.LinearSolver(whole, "newton", options)
        return lambda load: solver(np.append(load, np.zeros(2 * len(system.free))))[:size]

    def _anchor(self, matrix: PETSc.Mat) -> PETSc.Mat | None:
        if (anchor := self._forward.anchor) is None:
            return None
        spring = self._forward.spread(1 / matrix.getDiagonal().array[:, None, None])
        matrices.scale(spring, -anchor, anchor)
        return spring


def _required(step: np.ndarray | None) -> np.ndarray:
    if step is None:
        raise NotConverged("a Newton step did not converge; alpha may be too small")
    return step
