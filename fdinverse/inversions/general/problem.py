"""A general problem on one mesh, and in time on one set of steps."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
from firedrake import Function

from adaptivity import Domain, refine
from adaptivity.parallel import anywhere

from ...discrete.review import review_model
from ...errors import InputError, NotConverged
from ...evolution.first_steps import first_steps
from ...evolution.steps import Steps
from ...fem.any_space import degree_of
from ...fem.nesting import Nesting
from ...forward.general.chain import Chain, States
from ...forward.general.imperfect import Energy, Imperfect
from ...forward.general.iterates import Iterate, Solved, has_jacobian
from ...forward.general.measured import Measured, Samples
from ...forward.general.reader import Reader
from ...forward.general.stages import PER_STEP, Stage, interpolation, stages_in_time
from ...optimisers.gauss_newton import MOST_STEPS, Descended, Descent
from ...optimisers.goal import Goal
from ...optimisers.reduced import Differentiable
from ...physics.equation import Equation, sides_of
from ...physics.nullspace import NullSpace
from ...quadrature.projection import LEAST_EFFORT, Effort
from ...results.findings import Found
from ...results.result import Result
from ...results.snapshot import Functions
from ...statement.data import first_appearances
from ...statement.formulation import ALL_AT_ONCE
from ...statement.models import Dirichlet
from ...statement.own_model import OwnModel
from ...statement.problem import Problem
from ...statement.sensors import Sensors
from ...statement.settings import SENSITIVITY, Settings
from ..base import DiscreteProblem, Optimum, Solution
from ..nonlinear import NonlinearSolver
from .all_at_once import AllAtOnceSolver
from .forms import forms_of
from .functions import functions_of
from .weights import frozen_sensitivity, weight_function

# The default limits on the unknowns of the state on the halved mesh, by dimension, and on their
# sum over all stages. Each stage keeps its factorisation.
_MOST_UNKNOWNS, _MOST_IN_TIME = {1: 200_000, 2: 1_200_000, 3: 250_000}, 6_000_000
_MOST_STEPS = 2_000
_NO_START = (
    "the equation cannot be solved at the first guess of the {}: {}. Give a prior near the answer"
)


@dataclass(frozen=True, eq=False)
class GeneralSolution(Solution):
    discrete: "GeneralProblem"
    at: Any = field(kw_only=True)

    @cached_property
    def source_norm(self) -> float:
        return 0.0 if self.penalty is None else self.penalty.norm_of(self.at.values)


class GeneralProblem(DiscreteProblem):
    """The problem. `sensitivity` is the penalty's weight, if a coarser problem has set that."""

    taylor_size = 0.1
    _large: ClassVar[tuple[str, ...]] = "solvers", "at_prior", "_resting", "_latest"
    _of_steps = "stages", "observed", "plain_penalty", "penalty", "chain"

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
        self._place(problem, domain, degree, effort)
        self.nullspace, self.readings, self._sensitivity = NullSpace(), None, sensitivity
        self.samples = Samples(self.problem.data, self.grid, effort)
        self.steps: Any = problem.time and first_steps(problem)
        self.forms = forms_of(self)
        self.control, self.form = self.forms.control, self.forms.main
        self.reader, self.degree = Reader(self.form, self.samples), degree_of(self.form.space)
        are_affine = all(x.is_affine for x in (self.form, *self.forms.starts))
        self.is_linear = are_affine and self.reader.is_linear and problem.sought.has_alpha
        self.taylor_size = np.inf if self.is_linear else self.taylor_size
        self.is_all_at_once = problem.model.formulation == ALL_AT_ONCE and not self.is_linear
        self._start: tuple[np.ndarray, States] | None = None  # from a coarser problem
        self._found: dict[float, tuple[np.ndarray, States]] = {}  # by alpha
        self._prefers_direct = False

    @cached_property
    def stages(self) -> list[Stage]:
        if self.steps is None:
            return [Stage(self.form)]
        return stages_in_time(self.forms.starts, self.form, self.steps)

    @cached_property
    def observed(self) -> Any:  # type: ignore[override]
        return self.measured(self.stated.data, self.samples)

    def measured(self, data: Any, samples: Samples) -> Measured:
        at_times = self.steps and partial(interpolation, self.stages, self.steps)
        return Measured(data, samples, self.steps, at_times)

    @property
    def unresolved(self) -> float:  # type: ignore[override]
        return self.observed.unresolved

    @property
    def observed_level(self) -> float:
        """The constant that fits the data at one instant best."""
        first = self.samples.parts[0]
        return first.level(first.values)

    @cached_property
    def equation(self) -> Equation:  # type: ignore[override]
        """A scalar model with its state frozen, whose sides and flow are reviewed and drawn."""
        return Equation(self.problem.model, self.grid)

    @property
    def dirichlet(self) -> np.ndarray:
        model, none = self.problem.model, np.zeros_like(self.grid.exterior)
        sides = () if isinstance(model, OwnModel) else sides_of(model, self.grid)
        return np.any([none, *(mask for x, mask in sides if isinstance(x, Dirichlet))], axis=0)

    @property
    def penalty_weight(self) -> Function:
        return weight_function(self.problem.penalty.weight, self.support)

    @cached_property
    def plain_penalty(self) -> Any:
        """The penalty before any weight by the sensitivity."""
        return self.control.penalty(self)

    @property
    def space(self) -> Any:
        """The space of the unknown, or None if only parameters are fitted."""
        return self.plain_penalty and self.plain_penalty.space

    @cached_property
    def penalty(self) -> Any:
        if self.stated.penalty.weight != SENSITIVITY:
            return self.plain_penalty
        self._sensitivity = self._sensitivity or frozen_sensitivity(self.at_prior)
        return self.plain_penalty.with_weight(weight_function(self._sensitivity, self.support))

    @cached_property
    def chain(self) -> Chain:
        parts = self.stages, self.control.placement(self), self.reader, self.observed
        return Chain(*parts, self.space, self.stated.values)

    def iterate(self, values: np.ndarray, guesses: States, is_solved: bool = False) -> Iterate:
        """Return the forward map as the formulation has it, or else with the equation solved."""
        if self.stated.model.error:
            return Imperfect(self.chain, values, guesses, self._energy)
        if is_solved or not (self.is_all_at_once and self.stated.sought.has_alpha):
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
        at, nothing = outcome.point, [None] * 3
        misfit = self.observed.misfit(at.own_residual)
        parts: Any = *nothing, at.own_residual, misfit, outcome.status, outcome.failure
        departure = max(at.value - misfit**2 / 2, 0.0)
        return GeneralSolution(self, self.penalty, alpha, *parts, departure=departure, at=at)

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

    def carried(self, solution: Any, nesting: Nesting | None) -> tuple[np.ndarray, States]:
        """Return the unknown and the states of a solution on a coarser mesh, or with longer steps."""
        old, states = solution.discrete, solution.at.states
        values = self.control.carried(solution.at.values, old, self, nesting)
        if nesting is not None:
            return values, [nesting.carried(x, old.form.space, self.form.space) for x in states]
        first = len(self.forms.starts)
        times = np.array([x.time for x in self.stages[first:]])
        return values, [*states[:first], *(interpolation(old.stages, old.steps, times) @ states)]

    def on_halved_mesh(self) -> "GeneralProblem":
        """Return the same problem on a mesh whose cells are all halved."""
        domain = refine(self.grid.domain, refiner="bisection")
        options = {"degree": self.degree, "effort": self.effort, "sensitivity": self._sensitivity}
        other = GeneralProblem(self.stated, domain, **options)
        other.steps = self.steps
        return other

    def with_steps(self, steps: Steps, last: Solution | None = None) -> Self:
        other = self._copy(*self._of_steps, steps=steps)
        other._start = last and other.carried(last, None)
        return other

    def with_values(self, values: Mapping[str, float], last: Any = None) -> Self:
        other = self._copy("chain", stated=self.stated.with_values(values))
        other._start = self._start if last is None else (last.at.values, last.at.states)
        return other

    @property
    def curves(self) -> list[np.ndarray]:
        if not isinstance(data := self.stated.data, Sensors) or data.times is None:
            return []
        series = first_appearances(np.column_stack([data.points, data.component]))[1]
        order = np.lexsort((data.times, series))
        return np.split(order, np.flatnonzero(np.diff(series[order])) + 1)

    @property
    def has_few_readings(self) -> bool:
        return self.steps is None and has_jacobian(self.chain)

    def random_errors(self, like: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return self.observed.random_errors(random)

    def cost_floor(self, tolerance: float) -> float:
        return 0.0 if self.space is None else super().cost_floor(tolerance)

    @property
    def most_steps(self) -> int:
        return min(_MOST_IN_TIME // (PER_STEP * self._halved_size), _MOST_STEPS)

    def vertex_limit(self, settings: Settings) -> int:
        most = min(_MOST_UNKNOWNS[self.grid.dim], _MOST_IN_TIME / (2 * len(self.stages)))
        most = most if self.steps else _MOST_UNKNOWNS[self.grid.dim]
        vertices = self.grid.domain.vertices
        return settings.max_vertices or max(int(vertices * most / self._halved_size), vertices)

    def review(self, settings: Settings) -> None:
        if self.steps and len(self.steps) > self.most_steps:
            raise InputError(
                f"the problem needs {len(self.steps):,} steps from the start, more than the limit "
                f"of {self.most_steps:,} on this mesh; start from a coarser one, or shorten the time"
            )
        if isinstance(self.problem.model, OwnModel):
            self.observed.review(self.support, self.dirichlet)
        else:
            self._require_natural_sides()
            review_model(self)
        self.control.review(self)

    @property
    def _halved_size(self) -> int:
        return 2**self.grid.dim * self.form.space.dim()

    @cached_property
    def _energy(self) -> Energy:
        point = self.chain.point(0, self.control.first_values(self), [], self.forms.guesses[0])
        return Energy(self.form, point, self.stated.model.error)

    @cached_property
    def _resting(self) -> Solution:
        """The prior, as far as the bounds allow; under TV times the best constant."""
        rest = np.zeros(0) if self.space is None else self.penalty.feasible(0.0)
        if self._start is not None and self.space is None:
            at = self.iterate(rest, self._start[1])
        else:
            at = self.at_prior.settled(
                rest if anywhere(self.comm, rest != self.at_prior.values) else None
            )
        if getattr(self.penalty, "frees_constants", False):
            at = (
                NonlinearSolver(self.penalty, None, Goal(1e-4), 0.0, False, False)
                .minimise(at)
                .point
            )
        return self.solution_of(Descended(at, 0, Descent.CONVERGED), None)

    def _first_guess(self, alpha: float) -> Iterate:
        """Return the forward map at the nearest alpha's result, or else at the last mesh's."""
        start = self._start
        if self._found:
            start = self._found[min(self._found, key=lambda x: abs(np.log(x / alpha)))]
        if start is not None:
            values = self.penalty.feasible(start[0], alpha)
            latest = vars(self).get("_latest")
            is_at_hand = (
                latest is not None and latest.values is start[0] and not self.is_all_at_once
            )
            if is_at_hand and not anywhere(self.comm, values != start[0]):
                return latest
            with suppress(NotConverged):
                return self.iterate(values, start[1])
        return self.at_prior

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
