"""The record of one run: its steps, its best result so far, and whether it should stop."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from adaptivity import Domain

from ..results.result import Result, Step
from ..statement.problem import Problem
from ..statement.settings import Settings
from .loop import Outcome, Stop, Stopped


class Journal:
    """The record of a run, which goes on from `start`. `callback` gets each step once."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        start: Result | None = None,
        callback: Callable[[Result], None] | None = None,
        stop: Stop | None = None,
    ) -> None:
        self.start, self._callback, self._stop = start, callback, stop
        self.history = start.history if start else ()
        self.best: Result | None = None
        self._comm, self._max_seconds = problem.mesh.comm, settings.max_seconds
        self._began = self._step_began = time.perf_counter()
        self._is_announced = True

    def first_domain(self, problem: Problem, settings: Settings) -> Domain:
        """Return the mesh of the latest result, or else the problem's own."""
        latest = self.best or self.start
        domain = problem.domain if latest is None else problem.domain_of(latest.mesh)
        settings.require_refinable(domain.vertices, domain.dim)
        return domain

    def record(
        self, result: Result, iterations: int, is_final: bool = True, replaces: bool = False
    ) -> None:
        """Add a step to the history, or let it replace the last one.

        The callback gets a step that is not final only once the run has moved on.
        """
        now, history = time.perf_counter(), self.history
        seconds = self._comm.bcast(now - self._step_began)
        if replaces:
            seconds, iterations = seconds + history[-1].seconds, history[-1].iterations
        own = {
            x: getattr(result, x)
            for x in ("alpha", "vertices", "steps", "cost", "misfit", "source_norm")
        }
        bounds = {
            x: getattr(result.certificate, x) for x in ("lower", "upper", "state_error", "kind")
        }
        step = Step(**own, **bounds, iterations=iterations, seconds=seconds)
        self.history = (*history[: len(history) - replaces], step)
        resumed_from = len(self.start.history) if self.start else None
        self.best = replace(result, history=self.history, resumed_from=resumed_from)
        self._step_began, self._is_announced = now, False
        if is_final:
            self.announce()

    def announce(self) -> None:
        if not self._is_announced and self._callback is not None and self.best is not None:
            self._is_announced = True
            self._callback(self.best)

    def stop(self) -> str | None:
        """Return the caller's reason to stop, or the time limit; the same on all ranks."""
        reason, limit = self._stop() if self._stop else None, self._max_seconds
        if limit is not None and time.perf_counter() - self._began > limit:
            reason = reason or f"max_seconds = {limit:g} is reached"
        return next(filter(None, self._comm.allgather(reason)), None)

    def poll(self) -> None:
        """End the run from within a solve if it should stop, but not before there is a result."""
        self.announce()
        if (reason := self.stop()) and self.best is not None:
            raise Stopped(reason)

    def ended(self, outcome: Outcome[Any]) -> Result:
        """Return the best result with the outcome's status. Without any, raise its failure."""
        if self.best is None:
            outcome.last()
        assert self.best is not None
        self.announce()
        return self.best.ended(outcome.reason)
