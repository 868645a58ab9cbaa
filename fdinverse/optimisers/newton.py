"""Three ways to take a Newton step with the misfit's Hessian H = K* K.

The rest of the Hessian is block diagonal, with inverse D. Given a trial step q, each finds the
change p = H (q - D p) of the misfit's derivative; q - D p is then the Newton step. For a floating
equation p also holds the multiple of the masses that makes the step's total 0.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc
from mpi4py import MPI

from adaptivity.parallel import anywhere, joined, largest, summed

from ..discrete.forward import DenseMap, ForwardMap
from ..errors import NotConverged
from ..fem import linear
from .saddle import SaddleStep

_KRYLOV_FROM = 10_000  # unknowns of the state
_REUSED = 1e4  # times its size, up to which the rounding of K D K* stays far below the identity


class NewtonStep(Protocol):
    def factorise(self, blocks: np.ndarray) -> None: ...

    def __call__(self, trial: np.ndarray) -> np.ndarray: ...


class NewtonSteps:
    """Chooses the fastest way for one forward map, and keeps the analysis of its matrix."""

    def __init__(self, forward: ForwardMap) -> None:
        self.forward = forward

    def chosen(self, bounded: bool) -> NewtonStep:
        forward, system = self.forward, self.forward.system
        if isinstance(forward, DenseMap):
            return self._low_rank
        dim, size = system.grid.dim, system.space.dim()
        large = dim > 1 and size > _KRYLOV_FROM and system.degree == 1  # as it was measured
        if large and not (bounded or forward.nullspace.dimension):
            worth = 40 if dim == 2 else size // 200  # iterations that cost one factorisation
            return KrylovStep(forward, worth, lambda: self._saddle)
        return self._saddle

    @cached_property
    def _low_rank(self) -> "LowRankStep":
        assert isinstance(forward := self.forward, DenseMap)
        normals = np.tile(forward.sources.masses[:, None], forward.nullspace.dimension)
        return LowRankStep(forward.adjoint, normals, forward.comm)

    @cached_property
    def _saddle(self) -> SaddleStep:
        return SaddleStep(self.forward)


def apply_blocks(blocks: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("bij,bj->bi", blocks, vector.reshape(blocks.shape[:2])).ravel()


def invert_blocks(blocks: np.ndarray) -> np.ndarray:
    return 1 / blocks if blocks.shape[1] == 1 else np.linalg.inv(blocks)


class LowRankStep:
    """Woodbury's identity, for few readings: p = K* (I + K D K*)⁻¹ K q."""

    def __init__(self, adjoint: np.ndarray, normals: np.ndarray, comm: MPI.Comm) -> None:
        # A constraint's normal acts as one more reading, which admits no residual.
        self._columns = np.hstack([adjoint, normals]) if normals.shape[1] else adjoint
        self._comm, self._identity = comm, np.eye(adjoint.shape[1], self._columns.shape[1])
        self._known: tuple[np.ndarray, float, np.ndarray] | None = None

    def factorise(self, blocks: np.ndarray) -> None:
        """Without bounds a new alpha only scales D, and so costs nothing but dense algebra."""
        size = largest(self._comm, blocks)
        if not self._is_multiple(blocks, size):
            self._known = blocks, size, self._root(blocks)
        assert self._known is not None
        root = np.sqrt(size / self._known[1] if size else 0.0) * self._known[2]
        self._factor = np.linalg.qr(np.vstack([root, self._identity]), mode="r")

    def _is_multiple(self, blocks: np.ndarray, size: float) -> bool:
        if self._known is None or not 0 < size < _REUSED * self._known[1]:
            return False
        scaled = self._known[0] * (size / self._known[1])
        return not anywhere(self._comm, np.abs(blocks - scaled) > 1e-9 * np.abs(blocks[:, :1, :1]))

    def _root(self, blocks: np.ndarray) -> np.ndarray:
        """R with R* R = K D K*."""
        readings = self._columns.shape[1]
        columns = self._columns.reshape(*blocks.shape[:2], readings)
        if blocks.shape[1] == 1:
            rows = (np.sqrt(blocks) * columns).reshape(-1, readings)
        else:
            rows = (np.linalg.cholesky(blocks).transpose(0, 2, 1) @ columns).reshape(-1, readings)
        # Near the optimum a few rows are huge. Their squares would round the identity away,
        # so they go through a QR factorisation.
        huge = np.square(rows[:, : len(self._identity)]).sum(axis=1) > 1e4
        gram = summed(self._comm, (modest := rows[~huge]).T @ modest)
        scales = np.sqrt(np.maximum(np.diag(gram), 1e-300))
        values, vectors = np.linalg.eigh(gram / scales / scales[:, None])
        root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * scales
        tall = joined(self._comm, np.asarray(np.linalg.qr(rows[huge], mode="r")))
        return np.vstack([tall, root])

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        readings = summed(self._comm, trial @ self._columns)
        return self._columns @ scipy.linalg.cho_solve((self._factor, False), readings)


class KrylovStep:
    """Conjugate gradients on D⁻¹ + H, preconditioned by D, until a factorisation is cheaper."""

    def __init__(self, forward: ForwardMap, most: int, direct: Callable[[], NewtonStep]) -> None:
        self._hessian, self._comm, self._direct = forward.hessian, forward.comm, direct
        self._options = dict(linear.KRYLOV, ksp_rtol=1e-6, ksp_norm_type="natural", ksp_max_it=most)

    def factorise(self, blocks: np.ndarray) -> None:
        self._blocks = blocks
        self._inverse = inverse = invert_blocks(blocks)
        size, hessian = (blocks.shape[0] * blocks.shape[1], None), self._hessian
        operator = linear.Operator(lambda step: apply_blocks(inverse, step) + hessian(step))
        matrix = PETSc.Mat().createPython((size, size), operator, comm=self._comm)

        def precondition(pc: PETSc.PC) -> None:
            pc.setType("python")
            pc.setPythonContext(linear.Operator(lambda load: apply_blocks(blocks, load)))

        self._solver = linear.LinearSolver(matrix, "newton", self._options, precondition)

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        try:
            step = self._solver(apply_blocks(self._inverse, trial))
        except NotConverged:  # alpha is small
            direct = self._direct()
            direct.factorise(self._blocks)
            return direct(trial)
        return apply_blocks(self._inverse, trial - step)
