"""Noisy data from a nonlinear model or from the user's own, on a fine mesh."""

from typing import Any, cast

import numpy as np

from adaptivity import Domain, refine

from ..errors import InputError
from ..fem.any_space import component
from ..functions.expression import TIME
from ..inversions.general.functions import fitted_readings
from ..inversions.general.problem import GeneralProblem
from ..statement.data import Data
from ..statement.film import Film
from ..statement.penalties import L2, Measure
from ..statement.problem import Problem
from ..statement.sensors import Sensors
from ..statement.survey import Survey
from ..statement.vector_field import VectorField
from .simulation import Draw
from .simulation_in_time import accuracy_for, sensors_for_field

_VERTICES, _IN_TIME = {1: 1_000, 2: 2_000, 3: 600}, {1: 100, 2: 400, 3: 200}  # at least


def simulated_general(problem: Problem, truth: Any, draw: Draw) -> tuple[Data, float]:
    """Return data from the true unknown, for which the equation holds, and their noise level."""
    data, stated = problem.data, problem.penalty
    if problem.time is not None and data.times is None:
        if data.components > 1:
            raise InputError("a vector field is simulated at one time; give that as `at`")
        data = sensors_for_field(problem)
    if problem.sought.has_alpha:
        are_points = isinstance(truth, tuple | list) and np.ndim(truth[0]) == 2
        stated = (Measure if are_points else L2)(region=stated.region, boundary=stated.boundary)
    problem = problem.with_data(data, stated)
    fine = GeneralProblem(problem, _finer(problem), degree=2 if problem.time else 3)
    at = fine.solved(fine.control.values_of(truth, fine))
    while (
        fine.steps is not None
    ):  # the error of halved steps is at most a third of what they change
        before, fine = at, fine.with_steps(fine.steps.halved(1))
        at = fine.solved(fine.control.values_of(truth, fine))
        error = fine.observed.norm(at.residual - before.residual) / 3
        if error <= accuracy_for(draw) * fine.observed.norm(fine.observed.values - at.residual):
            break
        if 2 * len(fine.steps) > 2**fine.grid.dim * fine.most_steps:
            raise InputError("the simulation's steps are still too long; ask for more noise")
    return _noisy(fine, at, draw)


def _finer(problem: Problem) -> Domain:
    domain = refine(problem.domain)
    while domain.vertices < (_IN_TIME if problem.time else _VERTICES)[domain.dim]:
        domain = refine(domain)
    return domain


def _noisy(fine: GeneralProblem, at: Any, draw: Draw) -> tuple[Data, float]:
    data, measured = fine.stated.data, fine.observed
    clean = measured.values - at.residual
    if isinstance(data, Sensors):
        values, noise = draw.added(clean / data.scales, data.scales)
        return data.with_values(values), noise
    if isinstance(data, Survey):
        return draw.of_survey(data.with_values(cast(Any, fitted_readings(fine, at)), None))
    if isinstance(data, Film):
        pixels, noise = draw.added(clean.reshape(len(data.times), -1), 1.0)
        return data.with_frames(np.array([*map(measured.first.as_given, pixels)])), noise
    point = at.tangent.points[-1]
    if fine.steps is not None:
        (state,) = fine.runs.at(data.times) @ at.states
        point = point._replace(state=state, variables={**point.variables, TIME: data.times[0]})
    observed, noise = fine.reader.function(point), draw.relative_noise * measured.norm(clean)
    share, draws = noise / np.sqrt(data.components), (draw.random, draw.grid_points)
    parts = [
        x.simulated(component(observed, n), share, *draws) for n, x in enumerate(fine.samples.parts)
    ]
    return VectorField(parts) if isinstance(data, VectorField) else parts[0], noise
