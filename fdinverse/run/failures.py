"""Failures after which a run still ends with its best result."""

from firedrake.petsc import PETSc

from adaptivity import Domain

from ..errors import RankFailure, SolverError

FAILURES = SolverError, PETSc.Error, MemoryError


def shared_cause(error: BaseException, domain: Domain) -> str:
    """Raises it again if a rank may have failed alone, since the others would wait for it."""
    shared = isinstance(error, SolverError) and not isinstance(error, RankFailure)
    if domain.mesh.comm.size > 1 and not shared:
        raise error
    return "out of memory" if isinstance(error, MemoryError) else str(error).strip()
