"""The paper's study: choose alpha, solve and assess, until the interval is narrow enough."""

from dataclasses import replace
from math import isclose

import numpy as np

from adaptivity import Domain

from ..errors import warn
from ..estimators.corners import corner_sizes
from ..inversions.base import Solution
from ..optimisers.gauss_newton import Descent
from ..results.certificate import Assessment
from ..results.result import Result, chi_squared
from ..statement.problem import Problem, given_noise
from ..statement.settings import Settings
from .degree import degree_for
from .journal import Journal
from .loop import Ending, Refinement, Stopped, Study, refine_until_done
from .pace import expected_order, last_growth, shown_order
from .point_sources import Refit
from .rules import rule_for
from .runners import runner_for
from .steps import with_enough_steps
from .trial import Trial


class Regularised(Study[Trial]):
    """The regularised study. Each trial that its rule for alpha assesses becomes a step."""

    stalled = "double precision allows no narrower interval"

    def __init__(self, problem: Problem, settings: Settings, journal: Journal) -> None:
        self.problem, self.settings, self.journal, start = problem, settings, journal, journal.start
        self.domain = journal.first_domain(problem, settings)
        self.rule = rule_for(problem, settings, start.alpha if start else None)
        first = problem.with_values(_values_of(start, problem)) if problem.parameters else problem
        runner = runner_for(problem, settings)
        discrete = runner.discretised(
            first, self.domain, degree=degree_for(problem, settings, start)
        )
        if start is not None:
            discrete.start_from(start)
        discrete.review(settings)
        self.max_vertices = discrete.vertex_limit(settings)
        self.trials = runner(discrete, self.rule, journal.poll, self._recorded)
        self._comparable = len(journal.history)  # the first step that is surely of this problem
        self._is_contradicted = self._has_strayed = False
        self._excess = 0.0  # the optimiser's last duality gap, over the one that it aimed at
        self._first_residual: np.ndarray | None = None
        self.refit = Refit(problem, settings, journal.stop)

    def conclude(self) -> tuple[Result, Solution]:
        """Run the loop, and return the best result with the solution behind it."""
        outcome = refine_until_done(self, self.domain, self.settings, self.journal.stop)
        if outcome.ending in (Ending.VERTEX_LIMIT, Ending.STALLED):
            outcome = replace(
                outcome, reason=f"{outcome.reason}, and {self.missing(outcome.last())}"
            )
        result = self.completed(self.journal.ended(outcome))
        if self._excess > 1:
            warn(
                f"rounding stopped the optimiser at {self._excess:.3g} times the duality gap "
                "that it aims at; the interval allows for that"
            )
        return replace(result, findings=result.findings + self.rule.findings), self._solution

    def missing(self, trial: Trial) -> str:
        """Return the clause on what a run that has ended at a limit still lacks."""
        return self.rule.missing(trial)

    def completed(self, result: Result) -> Result:
        """Add to the last result what needs its mesh's factorisations."""
        return result

    def solve(self, domain: Domain, last: Trial | None) -> Trial:
        return with_enough_steps(self.trials.chosen(domain, last), self.trials, self.rule)

    def shortfall(self, solution: Trial) -> float:
        shortfall = self.rule.shortfall(solution)
        return min(shortfall, 1.0) if shortfall > 1 and self._is_settled(solution) else shortfall

    def has_stalled(self, solution: Trial, shortfalls: list[float]) -> bool:
        return solution.is_at_double_precision(self.rule.tolerance)

    def estimate(self, solution: Trial) -> Refinement:
        """Aim a little beyond the goal, so that no small step is needed at the end."""
        assessment, discrete = solution.assessment, solution.solution.discrete
        shortfall = max(self.rule.shortfall(solution), 1.0)
        if self.refit.may_settle and self.rule.keeps(solution):
            shortfall = max(min(shortfall, solution.shortfall(self.refit.tolerance)), 1.0)
        order, dim, foci = expected_order(assessment, discrete.degree), discrete.grid.dim, None
        aim, shown = 0.8 if order < 2.2 else 0.65, shown_order(self.journal.history, dim)
        growth = last_growth(shown, dim, shortfall) if self.rule.keeps(solution) else None
        if growth and shown:  # the marking's forecast is hopeful, and the growth caps the step
            order, aim = min(order, max(shown, 2.0)), 0.6 * aim
        reduction = min(aim / shortfall, 0.6)
        if assessment.at_points and self.settings.refinement != "uniform":
            foci = corner_sizes(discrete.equation, assessment.indicators, max(reduction, 0.01))
        return Refinement(assessment.indicators, reduction, growth, foci, order)

    def finish(self, solution: Trial) -> Trial:
        trial = self.rule.settle(self.trials, solution)
        if (prove := trial.assessment.postponed) is None:
            return trial
        return self._recorded(Trial(trial.solution, prove()), 0, self._excess, replaces=True)

    def _is_settled(self, trial: Trial) -> bool:
        """Return whether a finer optimum would change nothing of what was asked.

        That is so once alpha is chosen, the interval is narrow, and the refit explains the data.
        """
        if not (self.refit.may_settle and self.rule.keeps(trial)):
            return False
        is_narrow = trial.shortfall(self.refit.tolerance) <= 1 and not trial.assessment.postponed
        assert self.journal.best is not None
        return is_narrow and self.refit.explains(self.journal.best, trial.solution)

    def _recorded(
        self, trial: Trial, iterations: int, excess: float, replaces: bool = False
    ) -> Trial:
        # After one contradiction no step is guaranteed, since all rest on the same proofs.
        assessment = trial.assessment.checked(self._proved_before(trial), self._is_contradicted)
        self._is_contradicted, self._excess = assessment.is_contradicted, excess
        self._solution = trial.solution
        is_final = assessment.postponed is None  # else it gets its proof if no finer mesh follows
        self.journal.record(
            self._result(trial.solution, assessment), iterations, is_final, replaces
        )
        self._stop_if_failing(trial)
        return trial

    def _result(self, solution: Solution, assessment: Assessment) -> Result:
        problem, rule, discrete = self.problem, self.rule, solution.discrete
        noise = rule.noise or given_noise(problem, self.settings)  # a fixed alpha has none
        found, functions = discrete.described(solution, noise)
        maps = {**functions.maps, "indicators": discrete.grid.cell_function(assessment.indicators)}
        return Result(
            penalty=problem.penalty.name,
            alpha=solution.alpha,
            cost=solution.cost,
            misfit=solution.misfit,
            source_norm=solution.source_norm,
            vertices=discrete.grid.domain.vertices,
            degree=discrete.degree,
            certificate=assessment.certificate,
            noise=rule.noise,
            sigma=problem.data.deviation(rule.sigma),
            cross_validated=rule.estimates_noise,
            chi2=chi_squared(solution.misfit, noise),
            steps=None if functions.timeline is None else len(functions.timeline.knots) - 1,
            findings=self.trials.findings(found, solution, assessment),
            functions=functions._replace(maps=maps),
            problem=problem,
        )

    def _stop_if_failing(self, trial: Trial) -> None:
        """Stop if Gauss-Newton is stuck, or twice runs out of steps at a wrong alpha.

        Data that no coefficient fits would else drive it to extremes, ever more slowly.
        """
        solution = trial.solution
        if solution.status is Descent.STUCK and self.rule.shortfall(trial) > 1:
            raise Stopped(solution.failure)
        if self._first_residual is None:  # later fits bend to a wrong reading, and hide it
            self._first_residual = solution.residual
        if solution.is_converged or self.rule.keeps(trial):
            return
        if self._has_strayed:
            culprits = solution.discrete.culprits(self._first_residual)
            raise Stopped(
                "Gauss-Newton does not settle at so small an alpha; check the noise level and the "
                "model" + f". As for the first step's misfit,{culprits[1:]}" * bool(culprits)
            )
        self._has_strayed = True

    def _proved_before(self, trial: Trial) -> list[tuple[float, float]]:
        """Return the guaranteed intervals that must overlap this trial's, if that is guaranteed."""
        start, solution, history = self.journal.start, trial.solution, self.journal.history
        if start is not None and self.journal.best is None:
            # A start may come from another problem, whose cost on its mesh then differs.
            is_close = solution.alpha == start.alpha and isclose(
                solution.cost, start.cost, rel_tol=1e-5
            )
            if start.problem is self.problem or (start.problem is None and is_close):
                self._comparable = 0
        if trial.assessment.certificate.assumptions:
            return []
        steps = (x for x in history[self._comparable :] if x.alpha == solution.alpha)
        return [(x.lower, x.upper) for x in steps if x.kind == "guaranteed"]


def _values_of(start: Result | None, problem: Problem) -> dict[str, float]:
    """Return the values of this problem's parameters that an earlier run has found."""
    found = (start.parameters if start else None) or {}
    own = (x for x in problem.parameters if x.name in found)
    return {x.name: found[x.name].value for x in own if x.allows(found[x.name].value)}
