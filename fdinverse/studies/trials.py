"""Solve and assess each alpha that a rule tries, with as much care as its interval needs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from firedrake.petsc import PETSc

from adaptivity import Domain

from ..errors import InputError, NotConverged
from ..estimators.choice import estimator_for
from ..inversions.base import DiscreteProblem, Optimum, Solution
from ..inversions.choice import discrete_problem
from ..inversions.source import SourceProblem
from ..optimisers.goal import Goal
from ..optimisers.warm_start import WarmStart
from ..proofs.gap import Gap
from ..quadrature.projection import LEAST_EFFORT, Effort
from ..results.certificate import Assessment
from ..results.findings import Finding, Found
from ..statement.penalties import Constraints
from ..statement.problem import Problem
from .rules.base import Rule
from .trial import Trial

Solved = TypeVar("Solved", Optimum, Solution)

_MOST_ADAPTATIONS = 30
_SETTLED = 0.003  # of the tolerance: an adaptation that changes the cost by less is the last
_NEAR = 4.0  # the central paths of two alphas are alike if their ratio is below this
_KEPT = 3  # optima on the current mesh, since a rule often comes back to a recent alpha
# Relative to the diffusion, a weak leak costs the solves some digits, and a hopeless one all.
WEAK_LEAK, _HOPELESS_LEAK = 1e-2, 1e-5


class TrialRunner:
    """The `Trials` of one run. `poll` may end it, and `record` gets each trial that counts."""

    discretised: Callable[..., DiscreteProblem] = staticmethod(discrete_problem)

    def __init__(
        self,
        discrete: DiscreteProblem,
        rule: Rule,
        poll: Callable[[], None],
        record: Callable[[Trial, int, float], Trial],
    ) -> None:
        self.discrete, self._rule, self._poll, self._record = discrete, rule, poll, record
        self._estimator = estimator_for(discrete, rule.settings)
        self._effort, self._may_raise_effort, self._sealed = LEAST_EFFORT, True, False
        self._optima: dict[float, Optimum] = {}
        self._last_alpha, self._warm_start, self._iterations = 0.0, WarmStart(), 0

    def chosen(self, domain: Domain, last: Trial | None) -> Trial:
        """Return the trial that the rule chooses on this mesh."""
        if last is None:
            self._seal(below=_HOPELESS_LEAK)
        else:
            self._poll()
            self.release()
            self.discrete = last.solution.discrete
            self._discretise(domain)
            self.discrete.start_from(last.solution)
        try:
            return self._rule.choose(self)
        except NotConverged:
            if not self._seal(below=WEAK_LEAK):
                raise
        return self._rule.choose(self)

    def chosen_on(self, discrete: DiscreteProblem) -> Trial:
        """Return the trial that the rule chooses on another discretisation of the same mesh."""
        self.release()
        self.discrete, self._warm_start = discrete, WarmStart()
        return self._rule.choose(self)

    def restate(self, penalty: Constraints, last: Solution) -> None:
        stated = last.discrete.stated
        self._discretise(last.discrete.grid.domain, stated.with_data(stated.data, penalty))
        self.discrete.start_from(last)

    def optimum(self, alpha: float) -> Optimum:
        self._poll()
        if alpha in self._optima:
            return self._optima[alpha]
        tolerance, warm_start = self._rule.tolerance, self._warm_start
        if not alpha / _NEAR < self._last_alpha < alpha * _NEAR:
            warm_start = replace(warm_start, iterate=None)
        loosest = 1e-6 if self.discrete.is_linear else 1e-2  # a Gauss-Newton step is dear
        goal = Goal(
            tolerance=min(loosest, max(0.01 * tolerance, 1e-10)),
            floor=self.discrete.cost_floor(tolerance),
            optimiser=self._rule.settings.optimiser,
            poll=self._poll,
            warm_start=warm_start,
        )
        self._optima = dict([*self._optima.items()][1 - _KEPT :])
        self._optima[alpha] = optimum = self._adapted(lambda: self._minimised(alpha, goal))
        self._last_alpha, self._warm_start = alpha, optimum.minimum.warm_start
        self._iterations += optimum.minimum.iterations
        return optimum

    def assessed(self, alpha: float | None) -> Trial:
        """Solve and assess an alpha, with finer quadrature while that is what its
        interval lacks.
        """
        trial = self._tried(alpha)
        while self._may_raise_effort and (finer := self._effort.raised()):
            if trial.assessment.share("quadrature") < 0.3 or self._rule.shortfall(trial) <= 1:
                break
            before, term = self._effort, trial.assessment.terms["quadrature"]
            trial = self._tried(alpha, finer)
            if before.proof > finer.proof and trial.assessment.terms["quadrature"] > term / 2:
                trial, self._may_raise_effort = self._tried(alpha, before), False  # keep the proof
        iterations, self._iterations = self._iterations, 0
        excess = 0.0 if alpha is None else self._optima[alpha].minimum.excess
        return self._record(trial, iterations, excess)

    def findings(
        self, found: Found, solution: Solution, assessment: Assessment
    ) -> tuple[Finding, ...]:
        """Return all that a solution has to say, given the finding about its unknown."""
        return (found,)

    def release(self) -> None:
        """Free the factorisations of the current mesh."""
        self._optima = {}
        self.discrete.release()

    def _minimised(self, alpha: float, goal: Goal) -> Optimum:
        return self.discrete.minimiser(alpha, goal)

    def _resting(self) -> Solution:
        return self.discrete.at_rest()

    def _adapted(self, solve: Callable[[], Solved]) -> Solved:
        """Solve again while the forward map adapts to the solution, and that changes the cost."""
        cost = np.inf
        for _ in range(_MOST_ADAPTATIONS):
            found = solve()
            solution = found.solution if isinstance(found, Optimum) else found
            is_settled = (
                abs(solution.cost - cost) <= _SETTLED * self._rule.tolerance * solution.cost
            )
            is_final = is_settled or not solution.discrete.adapt_to(solution)
            if is_final and not self._is_unfinished(solution):
                break
            cost = solution.cost
            self._poll()
        return found

    def _is_unfinished(self, solution: Solution) -> bool:
        """Return whether a fit has only paused, so that the forward map could adapt."""
        return False

    def _tried(self, alpha: float | None, effort: Effort | None = None) -> Trial:
        if effort is not None:
            self._effort = effort
            self._discretise(self.discrete.grid.domain)
        solution = self._adapted(self._resting) if alpha is None else self.optimum(alpha).solution
        self._poll()
        return Trial(solution, self._assessment(solution))

    def _assessment(self, solution: Solution) -> Assessment:
        return self._estimator(solution, lambda x: self._rule.shortfall(Trial(solution, x)))

    def _discretise(self, domain: Domain, problem: Problem | None = None) -> None:
        self.release()
        PETSc.garbage_cleanup(domain.mesh.comm)
        self.discrete = self._on(domain, self._sealed, problem)

    def _on(self, domain: Domain, sealed: bool, problem: Problem | None = None) -> Any:
        problem, degree = problem or self.discrete.stated, self.discrete.degree
        return self.discretised(problem, domain, degree=degree, effort=self._effort, sealed=sealed)

    def _seal(self, below: float) -> bool:
        """Go on without leaks this weak, if a source then balances and they hardly matter."""
        if not (self.discrete.is_plain and 0 < self.discrete.equation.leakage < below):
            return False
        sealed: SourceProblem = self._on(self.discrete.grid.domain, sealed=True)
        try:
            sealed.require_balance_in_reach()
            optimum = sealed.minimiser(self._rule.alpha or sealed.natural_alpha(), Goal())
            found = Gap(optimum.solution).assess(prove=False)
        except (InputError, NotConverged):
            return False
        if found.terms["leak"] < max(0.3 * self._rule.tolerance, WEAK_LEAK / 10) * found.cost:
            self.discrete = sealed
            self._sealed = True
            self._warm_start = WarmStart()
            self._optima = {}
        return self._sealed
