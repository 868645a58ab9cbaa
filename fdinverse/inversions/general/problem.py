"""The solution of a general problem on one mesh, in either formulation."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self, cast

import numpy as np

from adaptivity import Domain, refine
from adaptivity.parallel import anywhere

from ...errors import NotConverged
from ...evolution.steps import Steps
from ...fem.nesting import Nesting
from ...forward.general.chain import States
from ...forward.general.imperfect import Energy, Imperfect
from ...forward.general.iterates import Iterate, Solved
from ...optimisers.gauss_newton import MOST_STEPS, Descended, Descent
from ...optimisers.goal import Goal
from ...optimisers.reduced import Differentiable
from ...quadrature.projection import LEAST_EFFORT, Effort
from ...results.findings import Found
from ...results.result import Result
from ...results.snapshot import Functions
from ...statement.formulation import ALL_AT_ONCE
from ...statement.problem import Problem
from ...statement.settings import SENSITIVITY
from ..base import Optimum, Solution
from ..nonlinear import NonlinearSolver
from .all_at_once import AllAtOnceSolver
from .base import GeneralDiscretisation
from .functions import functions_of
from .weights import frozen_sensitivity, weight_function

_TAYLOR_SIZE = 0.05  # of a logarithm, or else of the control that would explain the data
_NO_START = (
    "the equation cannot be solved at the first guess of the {}: {}. Give a prior near the answer "
    "(in a PDE, give the control such values)"
)


@dataclass(frozen=True, eq=False)
class GeneralSolution(Solution):
    discrete: "GeneralProblem"
    at: Any = field(kw_only=True)

    @cached_property
    def source_norm(self) -> float:
        return 0.0 if self.penalty is None else self.penalty.norm_of(self.at.values)


class GeneralProblem(GeneralDiscretisation):
    """The problem. `sensitivity` is the penalty's weight, if a coarser problem has set that."""

    _large: ClassVar[tuple[str, ...]] = "solvers", "at_prior", "_resting", "_latest"

    def __init__(
        self,
        problem: Problem,
        domain: Domain | None = None,
        *,
        degree: int = 2,
        effort: Effort = LEAST_EFFORT,
        sensitivity: Any = None,
        **_: Any,
    ) -> None:
        super().__init__(problem, domain, degree, effort)
        self._sensitivity = sensitivity
        # A linear problem is solved by one exact step, and parameters alone by their own fit.
        is_iterated = problem.sought.has_alpha and not self.is_linear
        self.is_all_at_once = problem.model.formulation == ALL_AT_ONCE and is_iterated
        self._start: tuple[np.ndarray, States] | None = None  # from a coarser problem
        self._found: dict[float, tuple[np.ndarray, States]] = {}  # by alpha
        self._prefers_direct = False

    @cached_property
    def penalty(self) -> Any:
        if self.stated.penalty.weight != SENSITIVITY:
            return self.plain_penalty
        self._sensitivity = self._sensitivity or frozen_sensitivity(self.at_prior)
        return self.plain_penalty.with_weight(weight_function(self._sensitivity, self.support))

    def iterate(self, values: np.ndarray, guesses: States, is_solved: bool = False) -> Iterate:
        """Return the forward map as the formulation has it, or else with the equation solved."""
        if self.stated.model.error:
            return Imperfect(self.chain, values, guesses, self._energy)
        if is_solved or not self.is_all_at_once:
            return Solved(self.chain, values, guesses)
        if len(guesses) < len(self.stages):  # the initial state stands for all later ones
            guesses = self.chain.solved(values, guesses, count=len(self.forms.starts))[0]
            guesses += guesses[-1:] * (len(self.stages) - len(guesses))
        return Iterate(self.chain, values, guesses)

    @cached_property
    def at_prior(self) -> Any:
        """The forward map at the first guess of the unknown, which by default is its prior."""
        values = self.control.first_values(self)
        if self.is_all_at_once and not self.form.has_source_as_control:
            with suppress(NotConverged):  # a coefficient has no effect on a constant first guess
                return self.iterate(values, self.solved(values).states)
        try:
            return self._from_first_guess(partial(self.iterate, values))
        except NotConverged as error:
            if self.is_linear:
                raise
            cure = "" if self.is_all_at_once else f', or set the formulation to "{ALL_AT_ONCE}"'
            raise NotConverged(_NO_START.format(self.stated.sought.name, error) + cure) from None

    def solved(self, values: np.ndarray) -> Iterate:
        """Return the forward map with the equation solved exactly, from the state's first guess."""
        return self._from_first_guess(partial(Solved, self.chain, values))

    def _from_first_guess(self, iterate: Callable[[States], Iterate]) -> Iterate:
        failures = []
        for guess in self.forms.guesses:
            try:
                (at := iterate([guess])).require_signs()
                if np.isfinite(at.misfit):
                    return at
            except NotConverged as error:
                failures.append(error)
        raise next(iter(failures), NotConverged("its state is not finite"))

    @property
    def has_taylor_test(self) -> bool:
        if self.stated.model.error:
            return self.is_linear
        with suppress(NotConverged):
            return not self.is_all_at_once or bool(self.at_prior.settled())
        return False

    @property
    def taylor_size(self) -> float:  # type: ignore[override]
        if self.is_linear or self.control.is_logarithm:
            return np.inf if self.is_linear else _TAYLOR_SIZE
        signal = self.observed.norm(self.at_prior.apply(np.ones(len(self.space.live))))
        return _TAYLOR_SIZE * self.at_prior.misfit / (signal or 1.0)

    @property
    def misfit_term(self) -> Differentiable:
        return self.model if self.stated.model.error and self.is_linear else super().misfit_term

    def minimiser(self, alpha: float, goal: Goal) -> Optimum:
        if self.is_linear:
            minimum = self.penalty.minimise(self.solvers, alpha, goal)
            at = self.at_prior.settled(self.penalty.feasible(minimum.values, alpha))
            return Optimum(
                self.solution_of(Descended(at, 1, Descent.CONVERGED), alpha), minimum, self.model
            )
        solver = self._solver(alpha, goal)
        outcome = self._ended(solver.minimise(self._first_guess(alpha)))
        if solver.minimum is None or solver.model is None:
            raise NotConverged(outcome.failure)
        self._prefers_direct, self._latest = solver.prefers_direct, outcome.point
        self._found[alpha] = outcome.point.values, outcome.point.states
        minimum = solver.minimum._replace(iterations=outcome.steps, excess=0.0)
        return Optimum(self.solution_of(outcome, alpha), minimum, solver.model)

    def solution_of(self, outcome: Descended[Any], alpha: float | None) -> GeneralSolution:
        """Return the solution. `described` makes its functions, once they are needed."""
        at, nothing = outcome.point, cast(Any, None)
        misfit = self.observed.misfit(at.own_residual)
        return GeneralSolution(
            self, self.penalty, alpha, nothing, nothing, nothing, at.own_residual, misfit,
            outcome.status, outcome.failure, max(at.value - misfit**2 / 2, 0.0), at=at,
        )  # fmt: skip

    def solution_at(self, values: np.ndarray) -> Solution:
        return self.solution_of(
            Descended(self.at_prior.settled(values), 0, Descent.CONVERGED), None
        )

    def at_rest(self) -> Solution:
        return self._resting

    def fits_at_rest(self, misfit: float) -> bool:
        with suppress(NotConverged):  # the equation may have no solution there
            return self._resting.misfit <= misfit
        return False

    def residual_at(self, values: Mapping[str, float], solution: Any) -> np.ndarray:
        at, chain = solution.at, replace(self.chain, parameters=self.stated.values | dict(values))
        return Solved(chain, at.values, at.states, at.inverses).residual

    def described(self, solution: Any, noise: float | None) -> tuple[Found, Functions]:
        description = self.control.described(solution, noise)
        return description.found, functions_of(self, solution.at, description)

    def start_from(self, earlier: Solution | Result) -> None:
        if isinstance(earlier, GeneralSolution):
            self.steps, self.zero_cost = earlier.discrete.steps, earlier.discrete.zero_cost
            self._start = self.carried(earlier, Nesting(earlier.discrete.grid, self.grid))
        elif isinstance(earlier, Result) and earlier.timeline is not None and self.steps:
            self.steps = self.steps.with_knots(earlier.timeline.knots)

    def on_halved_mesh(self) -> "GeneralProblem":
        """Return the same problem on a mesh whose cells are all halved."""
        domain = refine(self.grid.domain, refiner="bisection")
        options = {"degree": self.degree, "effort": self.effort, "sensitivity": self._sensitivity}
        other = GeneralProblem(self.stated, domain, **options)
        other.steps = self.steps
        return other

    def with_steps(self, steps: Steps, last: Solution | None = None) -> Self:
        other = self._copy(*self._of_steps, steps=steps)
        other._start = None if last is None else other.carried(last, None)
        return other

    def with_values(self, values: Mapping[str, float], last: Any = None) -> Self:
        other = self._copy("chain", stated=self.stated.with_values(values))
        other._start = self._start if last is None else (last.at.values, last.at.states)
        return other

    @cached_property
    def _energy(self) -> Energy:
        point = self.chain.point(0, self.control.first_values(self), [], self.forms.guesses[0])
        return Energy(self.form, point, self.stated.model.error)

    @cached_property
    def _resting(self) -> Solution:
        """The prior, as far as the bounds allow; under TV times the best constant."""
        if self.space is None:
            at = self.at_prior if self._start is None else self.iterate(*self._start)
        else:
            rest = self.penalty.feasible(0.0)
            at = self.at_prior.settled(
                rest if anywhere(self.comm, rest != self.at_prior.values) else None
            )
        if getattr(self.penalty, "frees_constants", False):
            solver = NonlinearSolver(self.penalty, None, Goal(1e-4), 0.0, is_logarithm=False)
            at = solver.minimise(at).point
        return self.solution_of(Descended(at, 0, Descent.CONVERGED), None)

    def _first_guess(self, alpha: float) -> Iterate:
        """Return the forward map at the nearest alpha's result, or else at the last mesh's."""
        start = self._start
        if self._found:
            start = self._found[min(self._found, key=lambda x: abs(np.log(x / alpha)))]
        if start is not None:
            with suppress(NotConverged):
                return self._within_bounds(*start, alpha, vars(self).get("_latest"))
        return self._within_bounds(self.at_prior.values, self.at_prior.states, alpha, self.at_prior)

    def _within_bounds(
        self, values: np.ndarray, states: States, alpha: float, known: Any
    ) -> Iterate:
        """Return the iterate nearest to these values, which may be one that is `known`."""
        feasible = self.penalty.feasible(values, alpha)
        is_known = known is not None and known.values is values and not self.is_all_at_once
        if is_known and not anywhere(self.comm, feasible != values):
            return known
        return self.iterate(feasible, states)

    def _solver(self, alpha: float, goal: Goal) -> NonlinearSolver:
        floor = max(goal.tolerance * goal.floor, 1e-13 * self.zero_cost, self.negligible_cost)
        is_priced = self.is_all_at_once and not self.stated.model.error
        kind = AllAtOnceSolver if is_priced else NonlinearSolver
        return kind(
            self.penalty, alpha, goal, floor, self._prefers_direct, self.control.is_logarithm
        )

    def _ended(self, outcome: Descended[Any]) -> Descended[Any]:
        """Let the equation hold at the end. Steps that creep along an obstacle count as stuck."""
        if outcome.obstacle is not None:
            failure = f"{MOST_STEPS} steps of Gauss-Newton are cut short, since {outcome.obstacle}"
            outcome = replace(outcome, status=Descent.STUCK, failure=failure)
        try:
            return replace(outcome, point=outcome.point.settled())
        except NotConverged as error:
            failure = outcome.failure or f"the equation does not hold at the end, since {error}"
            return replace(outcome, status=Descent.STUCK, failure=failure)

    def _copy(self, *stale: str, **changes: Any) -> Self:
        """Return this problem on the same mesh, without what it has solved."""
        other = copy(self)
        for name in (*self._large, *stale):
            vars(other).pop(name, None)
        vars(other).update(changes, _found={})
        return other
