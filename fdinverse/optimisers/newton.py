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

from adaptivity.parallel import joined, offset, summed

from ..discrete.forward import ForwardMap
from ..errors import NotConverged
from ..fem import linear

_KRYLOV_FROM = 10_000  # unknowns of the state


class NewtonStep(Protocol):
    def factorise(self, blocks: np.ndarray) -> None: ...

    def __call__(self, trial: np.ndarray) -> np.ndarray: ...


class NewtonSteps:
    """Chooses the fastest way for one forward map, and keeps the analysis of its matrix."""

    def __init__(self, forward: ForwardMap) -> None:
        self.forward = forward

    def chosen(self, bounded: bool) -> NewtonStep:
        forward, system = self.forward, self.forward.system
        if forward.dense_adjoint is not None:
            normals = np.tile(forward.sources.masses[:, None], forward.nullspace.dimension)
            return LowRankStep(forward.dense_adjoint, normals, forward.comm)
        dim, size = system.grid.dim, system.space.dim()
        large = dim > 1 and size > _KRYLOV_FROM and system.degree == 1  # as it was measured
        if large and not (bounded or forward.nullspace.dimension):
            worth = 40 if dim == 2 else size // 200  # iterations that cost one factorisation
            return KrylovStep(forward, worth, lambda: self._saddle)
        return self._saddle

    @cached_property
    def _saddle(self) -> "SaddleStep":
        return SaddleStep(self.forward)


def apply_blocks(blocks: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("bij,bj->bi", blocks, vector.reshape(blocks.shape[:2])).ravel()


def invert_blocks(blocks: np.ndarray) -> np.ndarray:
    return 1 / blocks if blocks.shape[1] == 1 else np.linalg.inv(blocks)


class SaddleStep:
    """One sparse symmetric factorisation of [C*C, A*; A, -B D B*], analysed once."""

    def __init__(self, forward: ForwardMap) -> None:
        system, gram, coupling = forward.system, forward.gram, forward.coupling
        self._comm, self._dim, self._size = system.comm, system.grid.dim, len(system.free)
        self._coupling, self._transposed = coupling, coupling.transpose(PETSc.Mat())
        operator, gram = system.constrained(), gram.copy()
        linear.scale(gram, system.free, system.free)
        # Pivoting compares entries of different blocks, so each is scaled to its unit.
        self._operator_unit = system.diagonal
        self._gram_unit = gram.norm(PETSc.NormType.INFINITY) or 1.0
        if self._dim == 1:  # a pivot from C*C would square a condition that is 1e10 on fine lines
            self._gram_unit *= float(system.space.dim()) ** 2
        diagonal = 2 * operator.getOwnershipRange()[0] + np.arange(2 * self._size)
        self._entries = [
            _entries(gram, 0, 0, 1 / self._gram_unit),
            _entries(operator, 1, 0, 1 / self._operator_unit),
            _entries(operator.transpose(PETSc.Mat()), 0, 1, 1 / self._operator_unit),
            (diagonal, diagonal, np.zeros(len(diagonal))),
        ]
        self._blocks = self._product = self._matrix = None

    def factorise(self, blocks: np.ndarray) -> None:
        if self._blocks is None:
            size = blocks.shape[0] * blocks.shape[1]
            numbers = (offset(self._comm, size) + np.arange(size)).reshape(blocks.shape[:2])
            rows, columns = numbers[:, :, None], numbers[:, None, :]
            self._blocks = linear.from_entries(rows, columns, blocks, (size, size), self._comm)
        else:
            self._blocks.setValuesCOO(blocks.ravel())
        self._product = self._coupling.matMatMult(self._blocks, self._transposed, self._product)
        last = _entries(self._product, 1, 1, -self._gram_unit / self._operator_unit**2)
        if self._matrix is not None:
            self._matrix.setValuesCOO(np.concatenate([part[2] for part in (*self._entries, last)]))
            return
        rows, columns, values = map(np.concatenate, zip(*self._entries, last, strict=True))
        matrix = linear.from_entries(rows, columns, values, (2 * self._size,) * 2, self._comm)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        options = {
            **linear.MUMPS,
            "pc_type": "cholesky",
            "mat_mumps_icntl_6": 0,  # no matching: the values change, and the pattern stays
            "mat_mumps_icntl_7": 3 if self._dim == 3 or self._comm.size > 1 else 2,  # SCOTCH, AMF
            "mat_mumps_icntl_8": 7,  # scale anew for each factorisation
            "mat_mumps_icntl_14": 30,
            "mat_mumps_icntl_15": -2,  # keep each vertex's two unknowns together
        }
        self._matrix, self._solver = matrix, linear.LinearSolver(matrix, "newton", options)

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        load = np.zeros(2 * self._size)
        load[1::2] = linear.multiply(self._coupling, trial) / self._operator_unit
        adjoint = self._solver(load)[1::2] * (self._gram_unit / self._operator_unit)
        return -linear.multiply(self._transposed, adjoint)


def _entries(matrix: PETSc.Mat, row: int, column: int, factor: float) -> tuple[np.ndarray, ...]:
    """The rows, columns and values of the matrix as one of four interleaved blocks."""
    starts, columns, values = matrix.getValuesCSR()
    rows = np.arange(*matrix.getOwnershipRange(), dtype=columns.dtype).repeat(np.diff(starts))
    return 2 * rows + row, 2 * columns + column, factor * values


class LowRankStep:
    """Woodbury's identity, for few readings: p = K* (I + K D K*)⁻¹ K q."""

    def __init__(self, adjoint: np.ndarray, normals: np.ndarray, comm: MPI.Comm) -> None:
        # A constraint's normal acts as one more reading, which admits no residual.
        self._columns = np.hstack([adjoint, normals]) if normals.shape[1] else adjoint
        self._comm, self._identity = comm, np.eye(adjoint.shape[1], self._columns.shape[1])

    def factorise(self, blocks: np.ndarray) -> None:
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
        self._factor = np.linalg.qr(np.vstack([tall, root, self._identity]), mode="r")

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
