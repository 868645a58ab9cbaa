"""The one driver: choose alpha, solve, certify, refine."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from firedrake.petsc import PETSc
from pyadjoint import stop_annotating

import adaptivity
from adaptivity import Domain

from .discretisation import Discretisation, Solution
from .errors import InputError
from .estimators.gap import Gap
from .estimators.residual import assess_residuals
from .optimisers.goal import Goal
from .optimisers.start import Waypoint
from .parameter import rule_for
from .problem import Problem
from .result import PointSource, Result, Step
from .settings import Settings
from .trial import Trial

_PROVE_WITHIN = 4.0  # an estimated interval this much too wide may be the last but one


def solve(
    problem: Problem,
    *,
    alpha: float | None = None,
    noise: float | None = None,
    rule: str | None = None,
    tau: tuple[float, float] | None = None,
    tolerance: float | None = None,
    max_vertices: int | None = None,
    max_seconds: float | None = None,
    refinement: str | None = None,
    estimator: str | None = None,
    prove: str | None = None,
    optimiser: str | None = None,
    start: Result | None = None,
    callback: Callable[[Result], None] | None = None,
    stop: Callable[[], str | None] | None = None,
) -> Result:
    """The source, on a mesh that is refined until the certificate is as narrow as is asked.

    Keywords replace the problem's `settings`; `noise` or `rule` set its `alpha` aside. The run
    goes on from the mesh and history of `start`. `callback` gets the result of every step, and
    a reason returned by `stop` ends the run with the best result so far.
    """
    given = {
        "alpha": alpha, "noise": noise, "rule": rule, "tau": tau, "tolerance": tolerance,
        "max_vertices": max_vertices, "max_seconds": max_seconds, "refinement": refinement,
        "estimator": estimator, "prove": prove, "optimiser": optimiser,
    }  # fmt: skip
    with stop_annotating():
        return _Run(problem, problem.settings.updated(given), start, callback, stop).result()


class _Stopped(Exception):
    """A time limit or the caller ends the run."""


class _Run:
    discretisation: Discretisation

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        start: Result | None,
        callback: Callable[[Result], None] | None,
        stop: Callable[[], str | None] | None,
    ) -> None:
        self.problem, self.settings, self.callback, self.stop = problem, settings, callback, stop
        self.began = self.step_began = time.perf_counter()
        self.domain = problem.domain if start is None else problem.domain_of(start.mesh)
        self.rule = rule_for(problem, settings, start.alpha if start else None)
        self.history = list(start.history) if start else []
        self.resumed_from = len(self.history) if start else None
        self.best: Result | None = None
        self.waypoints: dict[float, Waypoint] = {}
        self.unproved: Gap | None = None
        self.iterations, self.proving = 0, settings.prove == "every-step"

    def result(self) -> Result:
        limit = self.settings.vertex_limit(self.domain.dim)
        if self.domain.vertices > limit:
            raise InputError(
                f"the first mesh has {self.domain.vertices:,} vertices, more than "
                f"max_vertices = {limit:,}; raise that, or start from a coarser mesh"
            )
        mark = adaptivity.uniform if self.settings.refinement == "uniform" else adaptivity.dorfler
        try:
            for step in adaptivity.adapt(self.domain, self._on_mesh, self._estimate, mark, limit):
                if self.rule.shortfall(step.solution) <= 1:
                    return self._ended(None)
                self._poll()
            trial = self.rule.settle(self, step.solution)
        except _Stopped as stopped:
            return self._ended(str(stopped))
        if self.unproved is not None:
            self.step_began -= self.history[-1].seconds
            self.iterations = self.history.pop().iterations
            trial = self._recorded(Trial(trial.solution, self.unproved.assess(prove=True)))
        if self.rule.shortfall(trial) <= 1:
            return self._ended(None)
        return self._ended(f"max_vertices = {limit:,} is reached, and {self.rule.missing(trial)}")

    def solved(self, alpha: float) -> Solution:
        self._poll()
        tolerance = self.rule.tolerance
        self.waypoints = {alpha: self.waypoints.get(alpha) or Waypoint()}
        goal = Goal(
            tolerance=min(1e-6, max(1e-3 * tolerance, 1e-10)),
            floor=self.discretisation.cost_floor(tolerance),
            optimiser=self.settings.optimiser,
            poll=self._poll,
            waypoint=self.waypoints[alpha],
        )
        solution, iterations = self.discretisation.minimiser(alpha, goal)
        self.iterations += iterations
        return solution

    def assessed(self, alpha: float | None) -> Trial:
        solution = self.discretisation.zero_solution() if alpha is None else self.solved(alpha)
        self._poll()
        if self.settings.estimator == "residual":
            return self._recorded(Trial(solution, assess_residuals(solution)))
        gap, certified = Gap(solution), self.settings.estimator == "certified"
        trial = Trial(solution, gap.assess(prove=certified and self.proving))
        if certified and not self.proving and self.rule.shortfall(trial) <= _PROVE_WITHIN:
            self.proving = True
            trial = Trial(solution, gap.assess(prove=True))
        self.unproved = gap if certified and not self.proving else None
        return self._recorded(trial)

    def _on_mesh(self, domain: Domain, previous: Trial | None) -> Trial:
        self._poll()
        self.unproved = None
        if previous is not None:
            self.discretisation.release()
        PETSc.garbage_cleanup(domain.mesh.comm)
        self.discretisation = Discretisation(self.problem, domain)
        if previous is None:
            self.problem.penalty.check(self.discretisation)
        return self.rule.choose(self)

    def _estimate(self, trial: Trial) -> adaptivity.Estimate:
        """Aim a little beyond the goal, so that no small step is needed at the end."""
        reduction = min(0.8 / max(self.rule.shortfall(trial), 1.0), 0.6)
        return adaptivity.Estimate(trial.assessment.indicators, reduction)

    def _recorded(self, trial: Trial) -> Trial:
        solution, certificate = trial.solution, trial.assessment.certificate
        domain, penalty = self.discretisation.grid.domain, self.problem.penalty
        now = time.perf_counter()
        shared: dict[str, Any] = {
            "alpha": solution.alpha, "vertices": domain.vertices, "cost": solution.cost,
            "misfit": solution.misfit, "source_norm": solution.source_norm,
        }  # fmt: skip
        step = Step(
            **shared,
            lower=certificate.lower,
            upper=certificate.upper,
            state_error=certificate.state_error,
            kind=certificate.kind,
            iterations=self.iterations,
            seconds=domain.mesh.comm.bcast(now - self.step_began),
        )
        self.history.append(step)
        self.step_began, self.iterations = now, 0
        points = penalty.point_sources(solution.load, domain.diameter)
        self.best = Result(
            **shared,
            status="running",
            penalty=penalty.name,
            noise=self.rule.noise,
            certificate=certificate,
            resumed_from=self.resumed_from,
            sources=None
            if points is None
            else tuple(PointSource(tuple(x.tolist()), w) for x, w in points),
            history=tuple(self.history),
            source=solution.source,
            state=solution.state,
            problem=self.problem,
        )
        if self.callback is not None:
            self.callback(self.best)
        return trial

    def _poll(self) -> None:
        """Ends the run on all ranks at once, but not before there is a result."""
        reason, limit = self.stop() if self.stop else None, self.settings.max_seconds
        if limit is not None and time.perf_counter() - self.began > limit:
            reason = reason or f"max_seconds = {limit:g} is reached"
        reasons = self.domain.mesh.comm.allgather(reason)
        if any(reasons) and self.best is not None:
            raise _Stopped(next(filter(None, reasons)))

    def _ended(self, reason: str | None) -> Result:
        assert self.best is not None
        self.discretisation.release()
        status = "converged" if reason is None else "limit"
        return replace(self.best, status=status, reason=reason, l_curve=self.rule.curve)
