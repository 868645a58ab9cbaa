"""Matrices of 2 x 2 blocks, made of four matrices on the same nodes, and three solvers for them."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from adaptivity.parallel import total

from . import frontal, linear, matrices

_DISSECTED = 60_000  # nodes in 2D
_MULTIGRID = {
    "ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": 60, "ksp_max_it": 420,
    "ksp_atol": 0.0,
    "mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1, "mg_levels_pc_type": "sor",
}  # fmt: skip


class Paired:
    """The matrix [first, second; third, last], with each node's two unknowns side by side.

    Only the values of the last part may change.
    """

    def __init__(self, parts: Sequence[PETSc.Mat]) -> None:
        self.parts, self.comm, rows = parts, parts[0].comm.tompi4py(), [*map(matrices.rows, parts)]
        marks = (
            csr_array((np.full(x.nnz, 2**n, dtype=np.int8), x.indices, x.indptr), x.shape)
            for n, x in enumerate(rows)
        )
        self.pattern: csr_array = sum(marks, next(marks))
        self._values, self._last = np.zeros((self.pattern.nnz, 4)), rows[-1]
        for n, part in enumerate(rows):
            self._changing = np.flatnonzero(self.pattern.data & 2**n)
            self._values[self._changing, n] = part.data
        self._matrix: PETSc.Mat | None = None

    def values(self) -> np.ndarray:
        """Return the present values of the 2 x 2 blocks."""
        self._values[self._changing, -1] = self.parts[-1].getValuesCSR()[2]
        return self._values.reshape(-1, 2, 2)

    def matrix(self) -> PETSc.Mat:
        """Return the PETSc matrix with the present values. It is always the same object."""
        where, values = self._last, self.values()
        if self._matrix is None:
            where, sizes = self.pattern, [(2 * self.pattern.shape[0], None)] * 2
            pattern = where.indptr, where.indices
            self._matrix = PETSc.Mat().createBAIJ(sizes, 2, csr=pattern, comm=self.comm)
        else:
            values = values[self._changing]
        self._matrix.setValuesBlockedCSR(where.indptr, where.indices, values)
        self._matrix.assemble()
        return self._matrix


class PairedSolver(Protocol):
    def factorise(self, accuracy: float) -> None:
        """Take up the matrix's present values. An iteration may leave this relative residual."""

    def __call__(self, load: np.ndarray) -> np.ndarray: ...


class FixedPivots:
    """The frontal solver, for a matrix in which each node's block is a safe pivot."""

    def __init__(self, paired: Paired, shared: np.ndarray, dissect: bool) -> None:
        self._paired = paired
        self._factor = frontal.Factor(paired.pattern, shared, 2, paired.comm, dissect)

    def factorise(self, accuracy: float) -> None:
        self._factor.factorise(self._paired.values())

    def __call__(self, load: np.ndarray) -> np.ndarray:
        return self._factor(load)


class Pivoting:
    """MUMPS, for any symmetric matrix."""

    def __init__(self, paired: Paired, dim: int) -> None:
        self._paired, self._matrix = paired, paired.matrix().convert("aij", PETSc.Mat())
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        options = {
            **linear.MUMPS,
            "pc_type": "cholesky",
            "mat_mumps_icntl_6": 0,  # no matching: the values change, and the pattern stays
            "mat_mumps_icntl_7": 3 if dim == 3 or paired.comm.size > 1 else 2,  # SCOTCH, AMF
            "mat_mumps_icntl_8": 7,  # scale anew for each factorisation
            "mat_mumps_icntl_14": 30,
            "mat_mumps_icntl_15": -2,  # keep each node's two unknowns together
        }
        self._solver = linear.LinearSolver(self._matrix, "newton", options)

    def factorise(self, accuracy: float) -> None:
        self._paired.matrix().copy(self._matrix, PETSc.Mat.Structure.SUBSET)

    def __call__(self, load: np.ndarray) -> np.ndarray:
        return self._solver(load)


def direct(
    paired: Paired, dim: int, safe_pivots: bool = True, repeats: bool = False
) -> PairedSolver:
    """Return a factorisation. One that `repeats` is worth a dearer ordering."""
    if safe_pivots and (shared := frontal.separator(paired.pattern, paired.comm)) is not None:
        return FixedPivots(
            paired, shared, dim == 3 or (repeats and paired.pattern.shape[0] > _DISSECTED)
        )
    return Pivoting(paired, dim)


class Multigrid:
    """GMRES over Galerkin multigrid, whose smoother relaxes a node's two unknowns together.

    Both unknowns take the same `prolongations`, which are listed from the finest down. It
    gives up once the solves for one matrix have taken more iterations than their `budget`.
    """

    def __init__(
        self, paired: Paired, prolongations: Sequence[PETSc.Mat], budget: float = np.inf
    ) -> None:
        self._levels, self._prolongations = [paired], prolongations
        for prolongation in prolongations:
            first, second, _, last = self._levels[-1].parts
            first, second, last = (x.ptap(prolongation) for x in (first, second, last))
            matrices.add_to_diagonal(second, second.getDiagonal().array == 0)  # for unused nodes
            self._levels.append(Paired([first, second, second, last]))
        self._coarsest = direct(self._levels[-1], dim=3)
        self.solver = linear.LinearSolver(paired.matrix(), "saddle", _MULTIGRID, self._set_levels)
        self._budget, self._most_iterations = budget, self.solver.ksp.max_it

    def factorise(self, accuracy: float) -> None:
        for index, level in enumerate(self._levels):
            if index:
                finer = self._levels[index - 1].parts[-1]
                finer.ptap(self._prolongations[index - 1], level.parts[-1])
            level.matrix()
        self._coarsest.factorise(accuracy)
        self.solver.ksp.rtol = accuracy
        self._last: np.ndarray | float = 0.0
        self._left = self._budget

    def __call__(self, load: np.ndarray) -> np.ndarray:
        """Solve for a load. A corrector starts from its predictor's solution."""
        comm = self._levels[0].comm
        alike = total(comm, (load - self._last) ** 2) < total(comm, load**2)
        self.solver.ksp.setInitialGuessNonzero(alike)
        self._last = load
        self.solver.ksp.max_it = int(np.clip(self._left, 1, self._most_iterations))
        solution = self.solver(load)
        self._left -= self.solver.ksp.getIterationNumber()
        return solution

    def _set_levels(self, pc: PETSc.PC) -> None:
        pc.setType("mg")
        pc.setMGLevels(len(self._levels))
        for index, level in enumerate(reversed(self._levels)):
            pc.getMGSmoother(index).setOperators(level.matrix())
            if index:
                pc.setMGInterpolation(index, _for_pairs(self._prolongations[-index]))
        linear.Operator(self._coarsest).install(pc.getMGCoarseSolve().getPC())


def _for_pairs(matrix: PETSc.Mat) -> PETSc.Mat:
    rows = scipy.sparse.kron(matrices.rows(matrix), scipy.sparse.eye_array(2), format="csr")
    return matrices.from_rows(rows, 2 * matrix.local_size[1], matrix.comm)
