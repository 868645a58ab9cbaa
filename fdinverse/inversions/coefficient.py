"""A positive field as the unknown, through u = log(coefficient / prior)."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from firedrake import Function

from adaptivity import Domain
from adaptivity.parallel import anywhere, total

from ..errors import InputError, NotConverged, warn
from ..forward.base import LinearStep
from ..forward.scalar import ScalarExperiment
from ..forward.steady import Steady, SteadyState
from ..optimisers.gauss_newton import MOST_STEPS, Descended, Descent
from ..optimisers.goal import Goal
from ..penalties.base import DiscretePenalty, discretise_penalty
from ..physics.medium import Medium, require_reaction
from ..physics.system import System
from ..quadrature.projection import project
from ..results.coefficient import FoundCoefficient
from ..results.findings import Found
from ..results.result import Result
from ..results.snapshot import Functions
from ..statement.models import ByRegion
from ..statement.problem import Problem
from ..statement.settings import Settings
from ..statement.survey import Survey
from ..unknowns.base import UnknownSpace
from ..unknowns.densities import DensitySpace
from ..unknowns.logarithm import carried_log, coefficient_from_log, log_limits
from .base import DiscreteProblem, Optimum, Solution
from .nonlinear import NonlinearSolver
from .weights import sensitivity_weight, sharpening

_MOST_GUESSES = 5
# From a cold start, so many steps come before the weight is sharpened, and so many sharpen it.
_BEFORE_SHARPENING, _SHARPENINGS = 4, 3
_PATCH = 0.1  # of the domain or the survey: the size of a change that the data should notice
_MOST_ENTRIES = 2e8  # of the Jacobian
_VERTICES = {1: 20_000, 2: 50_000, 3: 10_000}  # the default limits; each mesh takes many solves


@dataclass(frozen=True, eq=False)
class CoefficientSolution(Solution):
    """A coefficient with its last Gauss-Newton `step`, which promised `decrease` and was
    not taken.
    """

    discrete: "CoefficientProblem"
    at: Any = field(kw_only=True)
    step: LinearStep = field(kw_only=True)
    decrease: float = field(kw_only=True)


class CoefficientProblem(DiscreteProblem):
    is_linear, taylor_size = False, 0.3
    _large: ClassVar[tuple[str, ...]] = (
        "solvers",
        "at_prior",
        "at_prior_in_cubics",
        "_resting",
        "_latest",
    )

    def __init__(self, problem: Problem, domain: Domain | None = None, **options: Any) -> None:
        super().__init__(problem, domain, **options)
        assert self.problem.unknown is not None
        self.unknown = self.problem.unknown
        if self.nullspace.demand:
            raise InputError(
                "with Neumann conditions all round, the fluxes and the forcing must add up to 0"
            )
        self._set_prior()
        self.space, self.experiments = self._unweighted.space, self.first_experiments()
        self.forward = self.forward_on(self.system, self.space)
        if "reaction" in self.unknown.fields(Function(self.space.space)):
            require_reaction(self.equation, self.support)
        self._start: np.ndarray | None = None  # from a coarser mesh
        self._found: dict[float, tuple[Steady, np.ndarray]] = {}  # by alpha
        self._prefers_direct = False

    def _set_prior(self) -> None:
        problem = self.stated.frozen
        self.prior = self.unknown.prior_by_region(problem.model)
        bounds = log_limits(problem.penalty, self.prior, self.support)
        self._unweighted = discretise_penalty(problem.penalty, self, bounds, 1)

    def first_experiments(self) -> Any:
        if self.equation.is_homogeneous and not self.stated.parameters:
            raise InputError(
                "the state is 0 whatever the coefficient; give model.forcing, a boundary value "
                "that is not 0, or a survey"
            )
        return ScalarExperiment(self.observed, self.nullspace)

    def forward_on(self, system: System, space: UnknownSpace) -> Steady:
        """Return the forward map with states in this system, and the unknown in this space."""
        inside, unknown = self.grid.cell_function(1.0 * self.support.mask), self.unknown
        return Steady.of(
            Medium.of(system), lambda u: unknown.fields(inside * u), self.experiments, space
        )

    @cached_property
    def at_prior(self) -> Any:
        return self.forward.at(np.zeros(len(self.space.live)))

    def in_cubics(self, at: SteadyState) -> SteadyState:
        """Return the same coefficient with cubic states, by which their error is estimated."""
        medium: Any = at.forward.physics
        medium = replace(medium, system=replace(self.enriched, below=at.solver))
        return replace(at.forward, physics=medium).at(at.values)

    def comparisons(self, at: Any) -> list[tuple[int, Any, Any]]:
        """Return the solves whose signed sum is fitted, each with its cubic counterpart.

        With a reference survey, the errors of the solve at the prior cancel.
        """
        own, data = [(1, at, self.in_cubics(at))], self.problem.data
        if not isinstance(data, Survey) or data.before is None:
            return own
        return [*own, (-1, self.at_prior, self.at_prior_in_cubics)]

    @cached_property
    def at_prior_in_cubics(self) -> SteadyState:
        return self.in_cubics(self.at_prior)

    def further_errors(self, at: Any) -> dict[str, np.ndarray]:
        """Return, by their names, the errors of the readings that no finer mesh would mend."""
        return {}

    @cached_property
    def penalty(self) -> DiscretePenalty:
        return self._weighted(1.0)

    def start_from(self, earlier: Solution | Result) -> None:
        support = earlier.discrete.support if isinstance(earlier, Solution) else self.support
        if isinstance(earlier, Solution) or earlier.unknown == self.unknown.name:
            self._start = self._unweighted.feasible(
                carried_log(earlier.source, support, self.space)
            )

    def minimiser(self, alpha: float, goal: Goal) -> Optimum:
        """Minimise from the result of the nearest alpha so far, or else from that of the last mesh.

        To sharpen the unknown, the weight is set anew from it after each of a few steps.
        """
        size, at, penalty, steps = self.unknown.sharpen, self._first_guess(alpha), self.penalty, 0
        is_cold = size is not None and (self._start is None or bool(self._found))
        rounds = [_BEFORE_SHARPENING, *[1] * _SHARPENINGS] * is_cold + [MOST_STEPS]
        for index, most_steps in enumerate(rounds):
            if size is not None and (index or not is_cold):
                penalty = self._weighted(
                    sharpening(self.support, self.space.means(at.values), size)
                )
            solver = self._solver(penalty, alpha, goal)
            outcome = solver.minimise(at, most_steps)
            at = outcome.point
            steps = steps + outcome.steps
            self._prefers_direct = solver.prefers_direct
            if outcome.status is Descent.STUCK:
                break
        if solver.minimum is None or solver.model is None:
            raise NotConverged(outcome.failure)
        self._found[alpha], self._latest = (at.forward, at.values), at
        minimum = solver.minimum._replace(iterations=steps, excess=0.0)
        return Optimum(self._solution(solver, outcome), minimum, solver.model)

    def residual_at(self, values: Mapping[str, float], solution: Solution) -> np.ndarray:
        assert isinstance(solution, CoefficientSolution)
        at, log = self.with_values(values, solution).at_prior, solution.at.values
        return (at.forward.at(log) if anywhere(self.comm, log) else at).residual

    def solution_at(self, values: np.ndarray) -> Solution:
        solver = self._solver(self.penalty, None, Goal())
        return self._solution(solver, solver.minimise(self.at_prior.forward.at(values).exact, 0))

    def at_rest(self) -> Solution:
        return self._resting

    def fits_at_rest(self, misfit: float) -> bool:
        return self._resting.misfit <= misfit

    def moves_at_rest(self) -> bool:
        """Return whether anything is fitted that the penalty does not hold back."""
        return self.penalty.frees_constants

    def alpha_towards(self, misfit: float, alpha: float) -> float:
        """Return an alpha that gives about this misfit, going by the linearisation at the prior.

        That is trusted for a tenth of the prior's misfit.

        The natural alpha of TV is close already, and its linear problems are dear.
        """
        aim = 2 * max(misfit, self.at_prior.misfit / 10)
        with suppress(NotConverged):
            for guess in alpha / 10.0 ** np.arange(
                0 if self.penalty.frees_constants else _MOST_GUESSES
            ):
                values = self.penalty.minimise(self.solvers, guess, Goal(1e-3)).values
                if self.model.value(values) < aim**2 / 2:
                    return float(guess)
        return alpha  # the mesh may be too coarse to fit that well

    def described(self, solution: Solution, noise: float | None) -> tuple[Found, Functions]:
        assert isinstance(solution, CoefficientSolution)
        found, maps = described_coefficient(solution, self.prior, noise, self.reach)
        return found, Functions(solution.source, solution.state, self.fitted(solution.state), maps)

    @property
    def reach(self) -> float:
        """The size of what the data are meant to see."""
        return self.grid.domain.diameter

    @property
    def jacobian_columns(self) -> int:
        return 1

    def vertex_limit(self, settings: Settings) -> int:
        dim = self.grid.dim
        per_vertex = (2, 6, 24)[dim - 1] if isinstance(self.space, DensitySpace) else 1
        fitting = int(_MOST_ENTRIES / (self.jacobian_columns * per_vertex))
        return settings.max_vertices or max(min(_VERTICES[dim], fitting), self.grid.domain.vertices)

    def review(self, settings: Settings) -> None:
        super().review(settings)
        is_layered = self.unknown.name == "diffusion" and self.grid.dim > 1
        if is_layered and isinstance(self.space, DensitySpace):
            warn(
                "under the l2 penalty a diffusion may have no optimum, since ever finer layers can "
                "fit better; if the run does not settle, use h1 or tv"
            )

    def _first_guess(self, alpha: float | None) -> SteadyState:
        """Return the forward map at the start, without a solve if that is at hand."""
        latest = vars(self).get("_latest", self.at_prior)
        forward, values = self.at_prior.forward, self.penalty.feasible(0.0)
        if alpha is not None and self._found:
            forward, values = self._found[min(self._found, key=lambda x: abs(np.log(x / alpha)))]
        elif alpha is not None and self._start is not None:
            values = self._start
        is_same = forward is latest.forward and not anywhere(self.comm, values != latest.values)
        return latest if is_same else forward.at(values)

    @cached_property
    def _resting(self) -> Solution:
        """The prior, as far as the bounds allow; under TV times the best constant."""
        solver = self._solver(self.penalty, None, Goal(1e-4))
        outcome = solver.minimise(self._first_guess(None), MOST_STEPS * self.moves_at_rest())
        return self._solution(solver, replace(outcome, status=Descent.CONVERGED))

    def _solver(self, penalty: DiscretePenalty, alpha: float | None, goal: Goal) -> NonlinearSolver:
        floor = max(goal.tolerance * goal.floor, 1e-13 * self.zero_cost, self.negligible_cost)
        return NonlinearSolver(penalty, alpha, goal, floor, self._prefers_direct)

    def _solution(self, solver: NonlinearSolver, outcome: Descended[Any]) -> Solution:
        at, source = outcome.point, self.space.source(outcome.point.values)
        return CoefficientSolution(
            self, solver.penalty, solver.alpha, source, self.space.load(source), at.state,
            at.residual, at.misfit, outcome.status, outcome.failure,
            at=at, step=solver.step, decrease=solver.decrease,
        )  # fmt: skip

    def _weighted(self, factors: np.ndarray | float) -> DiscretePenalty:
        values = self.support.spread(self._weights * factors)
        weight = self.grid.cell_function(np.where(self.support.mask, values, 1.0))
        return self._unweighted.with_weight(weight)

    @cached_property
    def _weights(self) -> np.ndarray:
        """The product of the unknown's own weights, on each simplex."""
        values = np.ones(len(self.support))
        for given in self.unknown.weights:
            if isinstance(given, str):
                means = self.space.means(self.at_prior.sensitivity())
                values *= sensitivity_weight(self.support, means)
            else:
                values *= project(given, self.support).means
        return values


def described_coefficient(
    solution: Any, prior: ByRegion, noise: float | None, reach: float
) -> tuple[FoundCoefficient, dict[str, Function]]:
    """Return the finding about a coefficient, with the maps of it and of the data's coverage."""
    discrete, space = solution.discrete, solution.penalty.space
    name, log = discrete.problem.unknown.name, space.source(solution.at.values)
    level = max(noise or solution.misfit, discrete.negligible_cost**0.5, 1e-140)
    deviation = level / np.sqrt(max(discrete.problem.data.independent, 1))
    patch = min((_PATCH * reach) ** discrete.grid.dim, _PATCH * discrete.support.volume)
    values, masses = solution.at.values, space.masses
    lower, upper = discrete.penalty.box(1.0).inner(space)
    is_held = (values < lower + 1e-3) | (values > upper - 1e-3)
    on_bounds = total(discrete.comm, masses * is_held) / total(discrete.comm, masses)
    maps = {
        "coefficient": coefficient_from_log(name, prior, log, discrete.grid),
        "coverage": space.source(solution.at.sensitivity() * patch / deviation),
    }
    return FoundCoefficient(name, on_bounds or None), maps
