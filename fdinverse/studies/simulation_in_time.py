"""Noisy data in time from a known truth. The mesh and the steps are refined far below the noise."""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np

from adaptivity import Domain

from ..errors import InputError
from ..estimators.comparison import Comparison
from ..evolution.evolution import Evolution
from ..evolution.run import Run
from ..evolution.separation import sampled
from ..evolution.simulation import Simulation
from ..evolution.steps import Steps
from ..fitting.mesh_error import MeshError
from ..fitting.region import Region
from ..fitting.window import Window
from ..functions.switches import switches
from ..geometry.internals import as_function
from ..geometry.triangulation import Triangulation
from ..inversions.transient.base import InTime, vertex_limit
from ..statement.data import Data
from ..statement.dipoles import Dipoles
from ..statement.field import Field
from ..statement.film import Film
from ..statement.problem import Problem
from ..statement.sensors import Sensors
from ..statement.settings import Settings
from ..statement.survey import Survey
from ..statement.unknown import Sought
from .loop import Refinement, Study, refine_until_done
from .simulation import Draw, true_dipoles
from .truths import histories_of, truth_of

# The most that higher degrees may still change: a share of the noise, or at least of the data.
# The data are those of the higher degrees, whose own error is far smaller.
_OF_NOISE, _OF_DATA = 0.3, 2e-4
_PLACES, _TIMES = 150, 20  # of the sensors that stand for a field over all time
_MOST_ROUNDS = 12  # of finer steps on one mesh


def accuracy_for(draw: Draw) -> float:
    """Return the share of the data that a simulation's own error may reach."""
    return max(_OF_NOISE * draw.relative_noise, _OF_DATA)


@singledispatch
def simulated_in_time(
    sought: Sought, problem: Problem, truth: Any, draw: Draw
) -> tuple[Data, float]:
    """Return data from the truth, and their noise level."""
    if problem.data.times is None:
        problem = problem.with_data(sensors_for_field(problem))
    study = Simulating(problem, truth, accuracy_for(draw))
    outcome = refine_until_done(study, problem.domain, Settings(), lambda: None)
    found = outcome.last()
    if outcome.reason:
        raise InputError(
            f"the simulation's own error is still {study.shortfall(found) * study.accuracy:.2g} of "
            f"the data, as {outcome.reason}; ask for more noise, or raise accuracy.max_vertices"
        )
    return noisy(problem.data, found.discrete, found.fine, draw)


@simulated_in_time.register
def _(sought: Dipoles, problem: Problem, truth: Any, draw: Draw) -> tuple[Data, float]:
    """Simulate a window of dipoles, each of which causes one steady state times its history."""
    window = Window(problem)
    *dipoles, histories = (*truth, 1)[:3] if isinstance(truth, tuple | list) else (truth, 1)
    responses, positions, moments = true_dipoles(window.channels, dipoles)
    states = (
        MeshError(responses, x[None], y[None]).state
        for x, y in zip(positions, moments, strict=True)
    )
    leads = [responses.flat(responses.discrete.observed.apply(x)) for x in states]
    signals = [sampled(x, window.times, window.acts) for x in histories_of(histories, len(leads))]
    values, noise = draw.added(
        window.readings(np.transpose(signals) @ leads), window.sensors.whole.scales
    )
    return window.sensors.whole.with_values(values), noise


@dataclass
class Simulating(Study[Comparison]):
    problem: Problem
    truth: Any
    accuracy: float  # relative to the data

    def __post_init__(self) -> None:
        self.max_vertices = vertex_limit(self.problem.domain, self.problem.settings)

    def solve(self, domain: Domain, last: Comparison | None) -> Comparison:
        discrete = InTime(self.problem, domain, degree=2, freeze=False)
        truth, steps = truth_of(self.problem.sought, self.truth, discrete), discrete.steps
        own = switches(truth.functions, self.problem.values, *steps.knots[[0, -1]])
        steps = last.run.simulation.evolution.steps if last else steps.with_knots(own)
        for _ in range(_MOST_ROUNDS):
            evolution = Evolution(discrete.dynamics, steps, self.problem.values, truth.factors)
            simulation = Simulation.first(evolution, discrete.observer, truth.drive(evolution))
            found = Comparison(discrete, Run(simulation, truth.drive))
            if (steps := self._finer_steps(found, steps)) is evolution.steps:
                break
        return found

    def shortfall(self, solution: Comparison) -> float:
        return self._excess(solution, solution.of_mesh + solution.of_steps)

    def estimate(self, solution: Comparison) -> Refinement:
        if (shortfall := self.shortfall(solution)) <= 1:
            return Refinement(solution.discrete.grid.volumes)
        indicators = solution.by_cell(solution.adjoints(solution.of_mesh))
        return Refinement(indicators, min(0.5 / shortfall, 0.5), order=3.0)

    def _excess(self, found: Comparison, change: np.ndarray) -> float:
        size = np.linalg.norm(found.reader.read(found.fine.trajectory)) or 1.0
        return float(np.linalg.norm(change) / (self.accuracy * size))

    def _finer_steps(self, found: Comparison, steps: Steps) -> Steps:
        excess = self._excess(found, found.of_steps)
        if excess < 0.4 or 3 * len(steps) > found.discrete.most_steps:
            return steps
        indicators = found.by_step(found.adjoints(found.of_steps))
        reduction = min(0.2 / excess, 0.5)
        return steps.refined(indicators, reduction, 3.0)


def sensors_for_field(problem: Problem) -> Sensors:
    """Return sensors that are spread over a field's place, and are read at even times."""
    field, time = problem.data, problem.time
    assert isinstance(field, Field) and time is not None
    places = Region(field.place.on(Triangulation(problem.domain))).samples(_PLACES)
    times = np.linspace(time.start, time.end, _TIMES + 1)[1:].repeat(len(places))
    points = np.tile(problem.domain.to_user(places), (_TIMES, 1))
    return Sensors(points, np.ones(len(times)), times=times).within(problem.domain)


@singledispatch
def noisy(data: Data, discrete: InTime, run: Run, draw: Draw) -> tuple[Data, float]:
    """Return data like these from a run, and the norm of their errors. The default is a field."""
    evolution = run.simulation.evolution
    state = as_function(evolution.space, run.trajectory.at(evolution.steps, data.times)[:, 0])
    return draw.of_state(discrete, state)


@noisy.register
def _(data: Sensors, discrete: InTime, run: Run, draw: Draw) -> tuple[Data, float]:
    values, noise = draw.added(_readings(run), data.whole.scales)
    return data.whole.with_values(values), noise


@noisy.register
def _(data: Survey, discrete: InTime, run: Run, draw: Draw) -> tuple[Data, float]:
    return draw.of_survey(data.with_values(_readings(run), None))


@noisy.register
def _(data: Film, discrete: InTime, run: Run, draw: Draw) -> tuple[Data, float]:
    evolution, observed = run.simulation.evolution, discrete.observed
    shapes = [observed.apply(as_function(evolution.space, x)) for x in run.trajectory.shapes.T]
    amplitudes = evolution.steps.at(data.times) @ run.trajectory.amplitudes[:, :, 0]
    pixels, noise = draw.added(amplitudes @ np.array(shapes), 1.0)
    return data.with_frames(np.array([observed.as_given(x) for x in pixels])), noise


def _readings(run: Run) -> Any:
    evolution = run.simulation.evolution
    return run.simulation.observer.fitted(run.trajectory, evolution.steps, evolution.space)
