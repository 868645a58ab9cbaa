"""The range of each question in time, on one discretisation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from adaptivity.parallel import anywhere

from ..errors import InputError, SolverError
from ..evolution.run import Run
from ..evolution.simulation import Simulation
from ..evolution.trajectories import Trajectory
from ..functions.conversion import as_coefficient
from ..geometry.points import locate
from ..inversions.transient.base import InTime
from ..proofs.answers.ends import NoBound
from ..results.result import Result
from ..statement.penalties import DensityPenalty
from ..statement.problem import Problem
from ..statement.questions import MOST_RANGED_IN_TIME, Mean, StateAt
from ..statement.sensors import Sensors
from ..statement.settings import DEFAULT_CONFIDENCE, Settings
from ..statement.survey import Survey
from .atoms import Atoms
from .extremes import Extremes

MOST_ENTRIES = 2e8  # readings times atoms
UNSEEN = (
    "the data have not seen a source just before the last reading, nor one next to a Dirichlet "
    "side; end source.during earlier, keep its region from such sides, or give finite source.bounds"
)
LINEARISED = "the forecast is taken as linear in the parameters, within their errors"


class Span(NamedTuple):
    lower: float
    value: float | None
    upper: float
    note: str | None = None

    @property
    def width(self) -> float:
        """The scale against which an end's error is measured."""
        known = [
            x for x in (self.lower, self.value, self.upper) if x is not None and np.isfinite(x)
        ]
        return max(np.ptp(known or [0]), 1e-4 * np.abs(known or [0]).max(), 1e-300)


@dataclass(frozen=True, eq=False)
class Spans:
    by_name: dict[str, Span]
    best_run: Run  # of the source that fits best
    radius: float  # the misfit that is allowed
    least_misfit: float | None = None  # if it exceeds that
    assumptions: tuple[str, ...] = ()


def require_answerable(problem: Problem) -> None:
    """Refuse questions that cannot be answered in time, before a long solve."""
    data, penalty = problem.data, problem.penalty
    if problem.parameters:
        if problem.time is None or not all(
            isinstance(x, StateAt) for x in problem.questions.values()
        ):
            raise InputError("with parameters alone, a question must ask for a state in time")
        if (
            isinstance(data, Survey)
            and len(np.unique(np.c_[data.rows[:, :2], data.strengths], axis=0)) > 1
        ):
            raise InputError("a survey with several drives has no one state to ask for")
        return
    if not isinstance(data, Sensors) or data.count > MOST_RANGED_IN_TIME:
        raise InputError(
            f"questions in time need sensors, with at most {MOST_RANGED_IN_TIME:,} readings"
        )
    for name, question in problem.questions.items():
        if isinstance(question, Mean) and not (penalty.nonnegative or penalty.bounds):
            raise InputError(
                f"the question {name!r}: a mean needs a nonnegative source; give "
                "source.nonnegative = true"
            )


def spans_for(
    discrete: InTime, settings: Settings, result: Result | None, radius: float | None
) -> Callable[[Run, int], Spans]:
    """Return a function of a run and a level of atoms, which gives the ranges for those."""
    if radius is not None:
        return partial(_of_sources, discrete, radius)
    assert result is not None
    spreads = _spreads(discrete, result, settings.confidence or DEFAULT_CONFIDENCE)

    def of_parameters(run: Run, level: int) -> Spans:
        values = {name: forecast_of(x, run) for name, x in discrete.stated.questions.items()}
        spans = {name: Span(x - spreads[name], x, x + spreads[name]) for name, x in values.items()}
        return Spans(
            spans, run, result.misfit / np.sqrt(len(run.residual)), assumptions=(LINEARISED,)
        )

    return of_parameters


def probe_of(question: Any, simulation: Simulation) -> Trajectory:
    """Return the adjoint's loads for the state that a question asks for."""
    evolution = simulation.evolution
    points = locate(evolution.dynamics.grid, question.positions(evolution.dynamics.grid.domain))
    load = points.tested(question.weights[points.numbers], evolution.space)
    return Trajectory.of(load, evolution.steps.at(np.array([question.at])).toarray()[0])


def forecast_of(question: Any, run: Run) -> float:
    """Return the state that a question asks for."""
    probe = probe_of(question, run.simulation)
    return float(
        np.sum(
            run.whole.trajectory.tested(probe.shapes, run.simulation.basis.comm) * probe.amplitudes
        )
    )


def _spreads(discrete: InTime, result: Result, confidence: float) -> dict[str, float]:
    """Return how far each forecast may lie from its value, for all of them at once (Scheffé)."""
    problem, changes = discrete.stated, []
    for parameter in problem.parameters:
        fitted = result.parameters[parameter.name]
        step = (
            0.01 * (min(fitted.error, abs(fitted.value)) if parameter.keeps_sign else fitted.error)
            or 1e-12
        )
        ends = np.clip(fitted.value + np.array([-step, step]), parameter.lower, parameter.upper)
        runs = [discrete.with_values({parameter.name: x}).at_prior for x in ends.tolist()]
        before, after = np.array(
            [[forecast_of(x, run) for x in problem.questions.values()] for run in runs]
        )
        changes.append((after - before) * fitted.error / np.ptp(ends))
    variances = np.einsum("iq,ij,jq->q", changes, result.correlation, changes)
    quantile = chdtri(min(len(problem.questions), len(changes)), 1 - confidence)
    return dict(zip(problem.questions, np.sqrt(quantile * variances.clip(0)).tolist(), strict=True))


def _of_sources(discrete: InTime, radius: float, run: Run, level: int) -> Spans:
    simulation, questions, atoms = run.simulation, discrete.stated.questions, Atoms(discrete, level)
    bounds = atoms.bounds()
    if anywhere(atoms.comm, np.isinf(bounds).all(axis=0)):
        note = NoBound.EITHER_SIGN.advice(isinstance(discrete.stated.penalty, DensityPenalty))
        return Spans(dict.fromkeys(questions, Span(-np.inf, None, np.inf, note)), run, radius)
    probes = {
        name: probe_of(x, simulation) for name, x in questions.items() if isinstance(x, StateAt)
    }
    for probe in probes.values():
        simulation = simulation.holding(probe, adjoint=True)
    background, evolution = Run(simulation), simulation.evolution
    extremes = Extremes(
        _columns(atoms, simulation),
        background.residual,
        radius,
        bounds,
        atoms.are_unseen,
        atoms.comm,
    )
    best_run = Run(simulation, partial(atoms.loads, extremes.best))
    if extremes.is_empty:
        return Spans({}, best_run, radius, extremes.least_misfit)

    spans = {}
    for name, question in questions.items():
        if isinstance(question, StateAt):
            weights = atoms.read(simulation.adjoint_of(probes[name]), evolution)[:, 0]
            ends = np.add(extremes.integral(weights), forecast_of(question, background))
        elif isinstance(question, Mean):
            if anywhere(atoms.comm, bounds[0] < 0):
                raise InputError(f"the question {name!r}: a mean needs a nonnegative source")
            ends = np.array(
                extremes.mean(
                    atoms.weights(question), atoms.weights(question, as_coefficient(1, "1"))
                )
            )
        else:
            ends = np.array(extremes.integral(atoms.weights(question)))
        lower, value, upper = ends.tolist()
        spans[name] = Span(lower, value, upper, None if np.isfinite(ends).all() else UNSEEN)
    return Spans(spans, best_run, radius)


def _columns(atoms: Atoms, simulation: Simulation) -> np.ndarray:
    """Return the readings of each atom, as rows."""
    count = simulation.matrix.shape[0]
    if (entries := count * atoms.comm.allreduce(int(np.prod(atoms.shape)))) > MOST_ENTRIES:
        raise SolverError(
            f"the ranges would need {entries:,} numbers, more than the limit of {MOST_ENTRIES:,.0f}"
        )
    return np.hstack(
        [atoms.read(x, simulation.evolution) for x in simulation.adjoints_of_readings()]
    )
