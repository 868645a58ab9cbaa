"""The one adaptive loop: solve, estimate, mark and refine, until a study is content."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from firedrake.petsc import PETSc

import adaptivity
from adaptivity import Domain

from ..errors import RankFailure, SolverError
from ..statement.settings import Settings

S = TypeVar("S")
Stop = Callable[[], str | None]  # gives all ranks the same reason to stop, if there is one

_PATIENCE, _GAIN = 4, 0.7  # in so many steps, a shortfall must fall by this factor


class Ending(Enum):
    CONVERGED = auto()
    VERTEX_LIMIT = auto()
    STALLED = auto()  # finer meshes no longer help
    STOPPED = auto()  # by the caller, by the time limit, or by an optimiser that is stuck
    FAILED = auto()


class Stopped(Exception):
    """The signal that ends the loop from within a solve. Its message is the reason."""


@dataclass(frozen=True)
class Refinement(adaptivity.Estimate):
    order: float = 2.0  # the power of the cells' size with which the indicators fall


class Study(ABC, Generic[S]):
    """Something that is computed on each mesh, until it is accurate enough."""

    max_vertices: int
    stalled = "finer meshes no longer help"  # the reason that a user is then given

    @abstractmethod
    def solve(self, domain: Domain, last: S | None) -> S:
        """Return the solution on this mesh, given that on the last."""

    @abstractmethod
    def shortfall(self, solution: S) -> float:
        """Return how many times too large the mesh's error is; at most 1 when the study is done."""

    @abstractmethod
    def estimate(self, solution: S) -> Refinement:
        """Return where the mesh's error arises, and how far it should fall in the next step."""

    def has_stalled(self, solution: S, shortfalls: list[float]) -> bool:
        """Return whether to give up, given the shortfalls of all meshes so far."""
        earlier = shortfalls[-1 - _PATIENCE : -1]
        return len(earlier) == _PATIENCE and shortfalls[-1] > _GAIN * max(earlier)

    def finish(self, solution: S) -> S:
        """Return the best that this mesh allows, now that there will be no finer one."""
        return solution


@dataclass(frozen=True)
class Outcome(Generic[S]):
    """The last solution, and how the loop ended. `reason` says that to the user."""

    solution: S | None
    ending: Ending
    reason: str | None = None
    error: Exception | None = None

    def last(self) -> S:
        """Return the last solution, or raise the failure that has prevented even the first."""
        if self.solution is None:
            assert self.error is not None
            raise self.error
        return self.solution


def refine_until_done(
    study: Study[S], domain: Domain, settings: Settings, stop: Stop
) -> Outcome[S]:
    """Run a study from this mesh on. A solver's failure ends it, but keeps the last solution."""
    solution, shortfalls = None, []

    def mark(indicators: np.ndarray, reduction: float, growth: float, *rest: Any) -> np.ndarray:
        if settings.refinement == "uniform":
            return adaptivity.uniform(indicators, reduction, growth, *rest)
        return partial(adaptivity.dorfler, order=step.estimate.order)(
            indicators, reduction, growth, *rest
        )

    ending, reason = Ending.VERTEX_LIMIT, f"max_vertices = {study.max_vertices:,} is reached"
    steps: Iterator[Any] = adaptivity.adapt(
        domain, study.solve, study.estimate, mark, study.max_vertices, refiner=settings.refiner
    )
    try:
        for step in steps:
            shortfalls.append(study.shortfall(solution := step.solution))
            if shortfalls[-1] <= 1:
                return Outcome(solution, Ending.CONVERGED)
            if asked := stop():
                return Outcome(solution, Ending.STOPPED, asked)
            if study.has_stalled(solution, shortfalls):
                ending, reason = Ending.STALLED, study.stalled
                break
        solution = study.finish(step.solution)
    except Stopped as stopped:
        return Outcome(solution, Ending.STOPPED, str(stopped), stopped)
    except (SolverError, PETSc.Error, MemoryError) as error:
        is_shared = isinstance(error, SolverError) and not isinstance(error, RankFailure)
        if domain.mesh.comm.size > 1 and not is_shared:
            raise  # the other ranks would wait for this one
        cause = "out of memory" if isinstance(error, MemoryError) else str(error).strip()
        return Outcome(solution, Ending.FAILED, f"the next step failed: {cause}", error)
    if study.shortfall(solution) <= 1:
        return Outcome(solution, Ending.CONVERGED)
    return Outcome(solution, ending, reason)
