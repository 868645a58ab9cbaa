"""A problem in time on one mesh and one set of steps. By itself it has no unknown field."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from firedrake import Function

from adaptivity import Domain

from ...discrete.review import review_model
from ...errors import InputError
from ...evolution.dynamics import Dynamics
from ...evolution.enrichment import ROUGH
from ...evolution.evolution import Evolution
from ...evolution.first_steps import first_steps, kinks_of
from ...evolution.instants import instants_of, last_time_of
from ...evolution.readouts import curves_of, observer_of
from ...evolution.run import Run
from ...evolution.simulation import Simulation
from ...evolution.steps import Steps
from ...evolution.trajectories import Trajectory
from ...fem.load import Load
from ...geometry.internals import as_function
from ...optimisers.goal import Goal
from ...physics.nullspace import NullSpace
from ...results.findings import Found, FoundDensity
from ...results.result import Result
from ...results.snapshot import Functions
from ...results.timeline import Timeline
from ...statement.models import Diffusion
from ...statement.problem import Problem
from ...statement.settings import Settings
from ..base import DiscreteProblem, Optimum, Solution

MOST_STEPS = 20_000
_VERTICES = {1: 20_000, 2: 50_000, 3: 10_000}  # the default limits; a basis has hundreds of shapes


def vertex_limit(domain: Domain, settings: Settings) -> int:
    return settings.max_vertices or max(_VERTICES[domain.dim], domain.vertices)


@dataclass(frozen=True, eq=False)
class SolutionInTime(Solution):
    """A solution with the run `at` its unknown. `norm` is the penalty's."""

    at: Any = field(kw_only=True)
    norm: float = field(kw_only=True, default=0.0)
    decrease = 0.0  # that a further step would promise

    @property
    def source_norm(self) -> float:
        return self.norm


class Gradient(NamedTuple):
    """The misfit's negative gradient as cubics, which show what a finer unknown could gain.

    It belongs to a penalty on the `carrier`, which is the mesh or a line of time.
    """

    carrier: Any
    penalty: Any
    polynomials: np.ndarray
    source: Load


class InTime(DiscreteProblem):
    """What all problems in time share. As a `Discretisation`, it is that of one instant."""

    is_linear = False
    most_steps = MOST_STEPS
    adjoint_accuracy = ROUGH  # of the bases on which its errors are estimated
    assumptions: tuple[str, ...] = ()  # on which its interval rests, beside the estimate
    _large = (*DiscreteProblem._large, "simulation")

    def __init__(self, problem: Problem, domain: Domain | None = None, **options: Any) -> None:
        super().__init__(problem, domain, **options)
        self.nullspace, self.observer = NullSpace(), observer_of(problem.data, self)
        self.readings = self.readings if self.observer.has_instruments else None
        self.dynamics = self.dynamics_of_degree(self.system.degree)

    def dynamics_of_degree(self, degree: int) -> Dynamics:
        assert isinstance(self.stated.model, Diffusion)
        return Dynamics(self.stated.model, self.equation, degree)

    @cached_property
    def enriched_dynamics(self) -> Dynamics:
        return self.dynamics_of_degree(self.system.degree + 1)

    @cached_property
    def steps(self) -> Steps:
        return first_steps(self.stated)

    @cached_property
    def simulation(self) -> Simulation:
        evolution = self._evolution(self.stated.values)
        return Simulation.first(evolution, self.observer, *self.typical_sources(evolution))

    def typical_sources(self, evolution: Evolution) -> list[Trajectory]:
        """Return loads whose responses a basis should hold from the start."""
        return []

    def _evolution(self, values: Mapping[str, float], factors: Any = None) -> Evolution:
        steps = self.steps
        if self.stated.parameters and len(steps.kinks):  # a parameter may be the time of a kink
            steps = replace(steps, kinks=kinks_of(self.stated, values))
        return Evolution(self.dynamics, steps, values, factors)

    def _copy(self, **changes: Any) -> Self:
        """Return this problem on the same mesh, without what it has computed."""
        other = copy(self)
        for name in self._large:
            vars(other).pop(name, None)
        vars(other).update(changes)
        return other

    def with_steps(self, steps: Steps, last: Solution) -> Self:
        other = self._copy(steps=steps)
        other._go_on_from(last, self.stated.values)
        return other

    def with_values(self, values: Mapping[str, float], last: Solution | None = None) -> Self:
        other = self._copy(steps=self.steps, stated=self.stated.with_values(values))
        evolution = other._evolution(other.stated.values)
        other.simulation = replace(self.simulation, evolution=evolution)
        other._is_adapted = False
        return other

    def _go_on_from(self, last: Any, values: Mapping[str, float]) -> None:
        evolution = self._evolution(values, last.at.simulation.evolution.factors)
        self.simulation = replace(last.at.simulation, evolution=evolution)
        self._is_adapted = False

    _is_adapted = True  # whether the basis was made for these steps and these values

    def residual_at(self, values: Mapping[str, float], solution: Any) -> np.ndarray:
        simulation = solution.at.simulation
        evolution = self._evolution(self.stated.values | dict(values), simulation.evolution.factors)
        other = replace(simulation, evolution=evolution, shared=simulation.readout)
        return Run(other, solution.at.drive).residual

    def adapt_to(self, solution: Any) -> bool:
        """Let the basis grow. One that holds the adjoints of all instruments serves any source."""
        simulation = solution.at.simulation
        if self._is_adapted and self.observer.has_instruments and not simulation.evolution.factors:
            return False
        adapted, self._is_adapted = simulation.adapted(solution.at.source), True
        if adapted is simulation:
            return False
        self._forget()
        self.simulation = adapted
        return True

    def _forget(self) -> None:
        for name in self._large:
            vars(self).pop(name, None)

    def start_from(self, earlier: Any) -> None:
        if isinstance(earlier, Solution):
            self.steps = earlier.discrete.steps  # type: ignore[attr-defined]
        elif isinstance(earlier, Result) and earlier.timeline is not None:
            self.steps = self.steps.with_knots(earlier.timeline.knots)

    @cached_property
    def penalty(self) -> Any:
        return None

    @cached_property
    def at_prior(self) -> Any:
        return Run(self.simulation)

    def minimiser(self, alpha: float, goal: Goal) -> Optimum:
        raise InputError("nothing is penalised in this problem, so it has no alpha")

    def at_rest(self) -> Solution:
        return self.solution_of(self.at_prior)

    def solution_at(self, values: np.ndarray) -> Solution:
        return self.solution_of(self.at_prior.forward.at(values))

    def solution_of(
        self, run: Run, alpha: float | None = None, norm: float = 0.0
    ) -> SolutionInTime:
        """Return the solution of a run. `described` makes its functions, once they are needed."""
        nothing: Any = None
        fields = self, self.penalty, alpha, nothing, nothing, nothing, run.residual, run.misfit
        return SolutionInTime(*fields, at=run, norm=norm)

    def fits_at_rest(self, misfit: float) -> bool:
        return self.at_rest().misfit <= misfit

    def gradients(self, solution: Any, adjoint: Trajectory, evolution: Evolution) -> Any:
        """Return the `Gradient` of a solution, given its adjoint on finer elements and steps."""
        return None

    def described(self, solution: Any, noise: float | None) -> tuple[Found, Functions]:
        return FoundDensity(), self.functions(solution.at, Function(self.grid.space("DG", 0)))

    def functions(self, run: Run, source: Any, sources: Any = (), history: Any = None) -> Functions:
        """Return what a result holds of a run, with the source's functions and its history."""
        evolution, state = run.simulation.evolution, run.whole.trajectory
        steps, space = evolution.steps, evolution.space
        columns = state.at(steps, np.append(self.instants, last_time_of(self.stated)))
        *states, last = (as_function(space, x, "state") for x in columns.T)
        history = np.empty((0, 2)) if history is None else history
        timeline = Timeline(steps.knots, self.instants, states, sources, history)
        return Functions(
            source, last, self.observer.fitted(run.trajectory, steps, space), {}, timeline
        )

    @property
    def instants(self) -> np.ndarray:
        return instants_of(self.stated)

    @property
    def curves(self) -> list[np.ndarray]:
        if not self.observer.has_instruments:
            return []
        readout = self.simulation.readout
        return curves_of(readout.series, readout.times)

    def culprits(self, residual: np.ndarray) -> str:
        return super().culprits(residual) if self.observer.has_instruments else ""

    def random_errors(self, like: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return random.choice([-1.0, 1.0], len(like))

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        return float(first @ second)

    def cost_floor(self, tolerance: float) -> float:
        return 0.0 if self.penalty is None else super().cost_floor(tolerance)

    def vertex_limit(self, settings: Settings) -> int:
        return vertex_limit(self.grid.domain, settings)

    def review(self, settings: Settings) -> None:
        review_model(self)
        # A problem's own limit may need its basis, which is slow to build for too many steps.
        most = MOST_STEPS if len(self.steps) > MOST_STEPS else self.most_steps
        if len(self.steps) > most:
            raise InputError(
                f"the problem needs {len(self.steps):,} steps from the start, more than the limit "
                f"of {most:,}; thin the readings, or shorten the time"
            )
