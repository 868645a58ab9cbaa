"""PETSc's linear solvers, applied to each rank's part of a vector as a numpy array."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI

from adaptivity.parallel import anywhere

from ..errors import NotConverged, RankFailure, SolverError
from . import frontal, matrices

Options = Mapping[str, Any]
Solve = Callable[[np.ndarray], np.ndarray]

# Above these numbers of unknowns multigrid is faster than a factorisation (docs/performance.md).
DIRECT_LIMIT = {1: np.inf, 2: np.inf, 3: 30_000}

MUMPS: Options = {"ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps"}
KRYLOV: dict[str, Any] = {"ksp_type": "cg", "ksp_rtol": 1e-11, "ksp_atol": 0.0, "ksp_max_it": 1000}
# Rounding leaves some entries 0 on one side of the diagonal alone, and GAMG can fail on those.
GAMG: Options = {**KRYLOV, "pc_type": "gamg", "pc_gamg_threshold": 1e-10}
_BOOMER: Options = {
    **KRYLOV, "pc_type": "hypre", "pc_hypre_boomeramg_strong_threshold": 0.5,
    "pc_hypre_boomeramg_coarsen_type": "HMIS", "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4, "pc_hypre_boomeramg_agg_nl": 1,
}  # fmt: skip
_EXACT = "lu", "cholesky"
_LARGEST_RESIDUAL = 1e-5  # relative to the load, that the user's own options may leave
_SHORT_OF_WORKSPACE = (-8, -9, -14, -15, -17, -20)  # values of MUMPS's INFOG(1)
_OUT_OF_MEMORY = (-5, -7, -13, -19, *_SHORT_OF_WORKSPACE)
_ZERO_PIVOT = (
    PETSc.PC.FailedReason.FACTOR_STRUCT_ZEROPIVOT,
    PETSc.PC.FailedReason.FACTOR_NUMERIC_ZEROPIVOT,
)
_ARITHMETIC = (71, 72, 81, 82, 91)  # PETSc's errors for a zero pivot, NaN and divergence


def direct(comm: MPI.Comm, definite: bool) -> Options:
    if definite and comm.size == 1:
        return {**MUMPS, "pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"}
    return {**MUMPS, "pc_type": "cholesky" if definite else "lu"}


def multigrid() -> Options:
    """Return hypre's multigrid if the build has it, since it is the faster, and else PETSc's."""
    return _BOOMER if PETSc.Sys.hasExternalPackage("hypre") else GAMG


def for_definite(matrix: PETSc.Mat, name: str, dim: int, factorise: bool = False) -> "LinearSolver":
    """Return the fastest solver for a positive definite matrix, unless it must `factorise`."""
    comm = matrix.comm.tompi4py()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    if not factorise and matrix.getSize()[0] > DIRECT_LIMIT[dim]:
        return LinearSolver(matrix, name, GAMG if has_options(name) else multigrid())
    if (
        dim == 2
        and not has_options(name)
        and (factor := frontal.definite(matrices.rows(matrix), comm))
    ):
        solver = LinearSolver(matrix, name, {"ksp_type": "preonly"}, Operator(factor).install)
        solver.factor = factor
        return solver
    return LinearSolver(matrix, name, direct(comm, definite=True))


def for_any(matrix: PETSc.Mat, name: str, dim: int) -> "LinearSolver":
    """Return a factorisation with pivots, which is a symmetric one if the matrix allows."""
    comm, probe = matrix.comm.tompi4py(), np.random.default_rng(0).random(matrix.local_size[0])
    image, transposed = (matrices.multiply(matrix, probe, x) for x in (False, True))
    rounding = 1e-13 * abs(matrices.rows(matrix)).sum(axis=1)
    is_symmetric = not anywhere(comm, np.abs(image - transposed) > rounding)
    options = {**MUMPS, "pc_type": "cholesky" if is_symmetric else "lu"}
    if dim < 3:  # minimum degree is then twice as fast as nested dissection
        options["mat_mumps_icntl_7"] = 0
    return LinearSolver(matrix, name, options)


def has_options(name: str) -> bool:
    """Return whether the user has set any PETSc option for the solver of this name."""
    return bool(PETSc.Options(f"fdinverse_{name}_").getAll())


class Operator:
    """A function of arrays as the context of a PETSc matrix or preconditioner."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._function = function

    def apply(self, _: object, given: PETSc.Vec, result: PETSc.Vec) -> None:
        result.array[:] = self._function(given.array_r)

    mult = applyTranspose = apply

    def matrix(self, size: int, comm: MPI.Comm) -> PETSc.Mat:
        """Return the square matrix of this function, with so many rows on this rank."""
        return PETSc.Mat().createPython([(size, None)] * 2, self, comm=comm)

    def install(self, pc: PETSc.PC) -> None:
        pc.setType("python")
        pc.setPythonContext(self)


class LinearSolver:
    """A PETSc solver. The user's options under `fdinverse_<name>_` replace the given ones."""

    factor: Solve | None = None  # solves for many columns without PETSc's copies of them

    def __init__(
        self,
        matrix: PETSc.Mat,
        name: str,
        options: Options,
        configure: Callable[[PETSc.PC], None] | None = None,
    ) -> None:
        own = PETSc.Options(f"fdinverse_{name}_").getAll()
        if options.get("ksp_type") == "preonly" and own.get("pc_type", "lu") not in _EXACT:
            options = {**KRYLOV, "ksp_type": "gmres"}  # a preconditioner alone solves nothing
        # A Newton step may be inexact, since the next one corrects it.
        self._checks_residual = bool(own) and not name.startswith(("newton", "saddle"))
        self._matrix, self._name, self._options, self._configure = matrix, name, options, configure
        with self._explained():
            self.ksp = self._created()
        self._solution, self._load = matrix.createVecs()

    def __call__(self, load: np.ndarray, transpose: bool = False) -> np.ndarray:
        solution = self._solved(load, transpose)
        return self._checked(load, solution, transpose) if self._checks_residual else solution

    def for_each(self, loads: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Solve for each column of the loads."""
        if self._checks_residual:
            return np.transpose([self(load, transpose) for load in loads.T])
        if self.factor is not None:
            return self.factor(loads)
        given = matrices.dense(loads, self._matrix.comm)
        with self._explained():
            self._set_up()
            solve = self.ksp.matSolveTranspose if transpose else self.ksp.matSolve
            solve(given, solutions := given.duplicate())
        self._require_success()
        return matrices.emptied(solutions, given)

    def close(self) -> None:
        """Free PETSc's objects now, since under MPI they would wait for a collective clean-up."""
        for part in (self.ksp, self._matrix, self._solution, self._load):
            part.destroy()

    @property
    def is_direct(self) -> bool:
        return self.ksp.getType() == PETSc.KSP.Type.PREONLY

    @contextmanager
    def tolerance(self, relative: float | None) -> Iterator[None]:
        before = self.ksp.rtol
        self.ksp.rtol = relative or before
        try:
            yield
        finally:
            self.ksp.rtol = before

    def precondition(self, load: np.ndarray) -> np.ndarray:
        """Apply the preconditioner once. A solve must have set it up."""
        self._load.array[:] = load
        self.ksp.getPC().apply(self._load, self._solution)
        return self._solution.array_r

    def prolongations(self) -> list[PETSc.Mat]:
        """Return the prolongations of a multigrid preconditioner, from the finest down."""
        with self._explained():
            self._set_up()
        pc = self.ksp.getPC()
        return [pc.getMGInterpolation(level) for level in range(pc.getMGLevels() - 1, 0, -1)]

    def _require_success(self) -> None:
        if (reason := self.ksp.getConvergedReason()) < 0:
            if self._mumps_error() in _OUT_OF_MEMORY:
                raise SolverError(self._failed("out of memory; lower max_vertices"))
            cause = reason_name(PETSc.KSP.ConvergedReason, reason)
            if self.ksp.getPC().getFailedReason() in _ZERO_PIVOT:
                cause += ", since the matrix is singular"
            raise NotConverged(self._failed(cause))

    def _solved(self, load: np.ndarray, transpose: bool) -> np.ndarray:
        self._load.array[:] = load
        with self._explained():
            self._set_up()
            solve = self.ksp.solveTranspose if transpose else self.ksp.solve
            with petsctools.inserted_options(self.ksp):
                solve(self._load, self._solution)
        self._require_success()
        return self._solution.array_r.copy()

    def _checked(self, load: np.ndarray, solution: np.ndarray, transpose: bool) -> np.ndarray:
        """Check the residual, since PETSc reports success even for one cycle of multigrid."""
        allowed = max(_LARGEST_RESIDUAL, 100 * self.ksp.rtol * (not self.is_direct))
        residual, share = self._residual(load, solution, transpose)
        if share > allowed and not self.is_direct:  # it may have watched a preconditioned norm
            solution = solution + self._solved(residual, transpose)
            _, share = self._residual(load, solution, transpose)
        if not share <= allowed:
            raise SolverError(
                self._failed(f"its options leave {share:.1g} of the load as residual; tighten them")
            )
        return solution

    def _residual(
        self, load: np.ndarray, solution: np.ndarray, transpose: bool
    ) -> tuple[np.ndarray, float]:
        """Return what a solution leaves of the load, and its norm as a share of the load's."""
        self._load.array[:], self._solution.array[:] = load, solution
        residual = self._load.duplicate()
        (self._matrix.multTranspose if transpose else self._matrix.mult)(self._solution, residual)
        residual.aypx(-1.0, self._load)
        return residual.array_r.copy(), residual.norm() / (self._load.norm() or 1.0)

    def _failed(self, cause: str) -> str:
        return f"the linear solver fdinverse_{self._name}_ failed: {cause}"

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except PETSc.Error as error:
            kind = NotConverged if error.ierr in _ARITHMETIC else SolverError
            kind = RankFailure if self._matrix.comm.size > 1 else kind
            raise kind(self._failed(petsc_cause(error))) from error

    def _mumps_error(self) -> int:
        pc = self.ksp.getPC()
        if not pc.getFailedReason() or pc.getFactorSolverType() != "mumps":
            return 0
        return pc.getFactorMatrix().getMumpsInfog(1)

    def _created(self) -> PETSc.KSP:
        ksp, prefix = PETSc.KSP().create(self._matrix.comm), f"fdinverse_{self._name}_"
        ksp.setOperators(self._matrix)
        if self._configure is not None:
            ksp.setOptionsPrefix(prefix)  # multigrid's levels take theirs when they are made
            self._configure(ksp.getPC())
        petsctools.set_from_options(ksp, dict(self._options), prefix)
        return ksp

    def _set_up(self) -> None:
        """Factorise if the matrix has changed, with more room while MUMPS asks for it."""
        for _ in range(6):
            with petsctools.inserted_options(self.ksp):
                self.ksp.setUp()
            if self._mumps_error() not in _SHORT_OF_WORKSPACE:
                return
            room = 3 * self.ksp.getPC().getFactorMatrix().getMumpsIcntl(14) + 50
            self._options = {**self._options, "mat_mumps_icntl_14": room}
            self.ksp.destroy()  # PETSc does not try a failed factor again
            self.ksp = self._created()


def petsc_cause(error: PETSc.Error) -> str:
    """Return the message of an error from PETSc, without its call stack."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
    return "; ".join(x for x in lines if x and "() at " not in x) or f"PETSc's error {error.ierr}"


def reason_name(reasons: type, code: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == code), str(code))
