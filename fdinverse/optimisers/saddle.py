"""The Newton step from the saddle system [C*C, A*; A, -B D B*] for state and adjoint."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from adaptivity.parallel import offset

from ..discrete.forward import ForwardMap
from ..fem import frontal, linear

_MOST_SHARED = 2_000  # nodes between the ranks, whose dense system each rank solves


class SaddleStep:
    """Each node's two unknowns lie side by side. The matrix's pattern is analysed once."""

    def __init__(self, forward: ForwardMap) -> None:
        self._system = system = forward.system
        self._comm, self._size, self._gram = system.comm, len(system.free), forward.gram.copy()
        self._coupling, self._transposed = forward.coupling, forward.coupling.transpose(PETSc.Mat())
        linear.scale(self._gram, system.free, system.free)
        # Pivoting compares entries of different blocks, so each is scaled to its unit.
        self._operator_unit = system.diagonal
        self._gram_unit = self._gram.norm(PETSc.NormType.INFINITY) or 1.0
        if system.grid.dim == 1:  # a pivot from C*C would square a condition of up to 1e10
            self._gram_unit *= float(system.space.dim()) ** 2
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
        if self._matrix is None:
            self._matrix = self._assembled()
            self._solver = self._solver_for(self._matrix)
        scale = -self._gram_unit / self._operator_unit**2
        self._values[self._changing] = scale * self._product.getValuesCSR()[2]
        self._matrix.setValuesCSR(*self._pattern, self._values)
        self._matrix.assemble()

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        load = np.zeros(2 * self._size)
        load[1::2] = linear.multiply(self._coupling, trial) / self._operator_unit
        adjoint = self._solver(load)[1::2] * (self._gram_unit / self._operator_unit)
        return -linear.multiply(self._transposed, adjoint)

    def _assembled(self) -> PETSc.Mat:
        """With a whole 2 x 2 block wherever one of the four matrices has an entry."""
        operator = self._system.constrained()
        adjoint = (
            operator if self._system.equation.is_diffusion else operator.transpose(PETSc.Mat())
        )
        gram, *rest = parts = [_rows(x) for x in (self._gram, adjoint, operator, self._product)]
        marks = [csr_array((np.full(x.nnz, 2**n), x.indices, x.indptr), x.shape) for n, x in enumerate(parts)]  # fmt: skip
        pattern = sum(marks[1:], marks[0])
        counts = np.diff(pattern.indptr)
        upper = 2 * (pattern.indptr[:-1].repeat(counts) + np.arange(pattern.nnz))
        lower = upper + 2 * counts.repeat(counts)
        columns, values = np.empty(4 * pattern.nnz, PETSc.IntType), np.zeros(4 * pattern.nnz)
        units = self._gram_unit, self._operator_unit, self._operator_unit, np.inf
        for n, places in enumerate((upper, upper + 1, lower, lower + 1)):
            columns[places] = 2 * pattern.indices + n % 2
            self._changing = places[pattern.data & 2**n > 0]
            values[self._changing] = parts[n].data / units[n]
        starts = np.append(0, (2 * counts).repeat(2).cumsum()).astype(PETSc.IntType)
        self._pattern, self._values, size = (starts, columns), values, (2 * self._size, None)
        matrix = PETSc.Mat().createAIJ((size, size), 2, csr=(starts, columns), comm=self._comm)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        return matrix

    def _solver_for(self, matrix: PETSc.Mat) -> linear.LinearSolver:
        system, dim = self._system, self._system.grid.dim
        # With A definite, and C*C and D semidefinite, each node's block is a safe pivot.
        safe = system.equation.is_diffusion and dim == 2
        if safe and len(shared := frontal.separator(matrix)) <= _MOST_SHARED:

            def paired(pc: PETSc.PC) -> None:
                pc.setType("python")
                pc.setPythonContext(frontal.PairedFactor(matrix, shared))

            return linear.LinearSolver(matrix, "newton", {"ksp_type": "preonly"}, paired)
        options: dict[str, Any] = {
            **linear.MUMPS,
            "pc_type": "cholesky",
            "mat_mumps_icntl_6": 0,  # no matching: the values change, and the pattern stays
            "mat_mumps_icntl_7": 3 if dim == 3 or self._comm.size > 1 else 2,  # SCOTCH, AMF
            "mat_mumps_icntl_8": 7,  # scale anew for each factorisation
            "mat_mumps_icntl_14": 30,
            "mat_mumps_icntl_15": -2,  # keep each node's two unknowns together
        }
        return linear.LinearSolver(matrix, "newton", options)


def _rows(matrix: PETSc.Mat) -> csr_array:
    return csr_array(matrix.getValuesCSR()[::-1], (matrix.local_size[0], matrix.size[1]))
