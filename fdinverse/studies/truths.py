"""How a known truth drives a problem in time, for a simulation."""

from functools import partial, singledispatch
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..evolution.evolution import Evolution, Factors
from ..evolution.rules import Rule
from ..evolution.run import Drive
from ..evolution.separation import sampled
from ..evolution.terms import Term
from ..evolution.trajectories import Trajectory
from ..fem.load import Load
from ..forward.coefficient_in_time import factor_at, factors_of
from ..functions.coefficients import Coefficient
from ..functions.conversion import as_coefficient
from ..inversions.transient.base import InTime
from ..inversions.transient.pattern import InitialInputs, capacities_at, scheduled_signal
from ..inversions.transient.profile import profile_of
from ..quadrature.projection import project
from ..statement.sources import History, InitialState, Scheduled, SpaceTime, of_time_alone
from ..statement.unknown import PositiveField, Sought
from ..unknowns.diracs import measure_load
from ..unknowns.logarithm import log_of


class Truth(NamedTuple):
    """A truth on one mesh. The steps must follow the switches of its `functions` of time."""

    drive: Drive = Evolution.zero
    functions: tuple[Coefficient, ...] = ()
    factors: Factors | None = None


@singledispatch
def truth_of(sought: Sought, given: Any, discrete: InTime) -> Truth:
    """Put what the user has given on a mesh. Parameters alone need nothing."""
    return Truth()


@truth_of.register
def _(sought: PositiveField, given: Any, discrete: InTime) -> Truth:
    if given is None:
        return Truth()
    true = as_coefficient(given, f"the {sought.name}", "positive")
    log = log_of(true, sought.prior_by_region(discrete.problem.model), discrete.support).polynomials

    def factor(field: Any, rule: Rule) -> np.ndarray:
        return factor_at(field, log[rule.simplices.cells] @ rule.basis, rule)

    return Truth(factors={role: partial(factor, x) for role, x in factors_of(sought).items()})


@truth_of.register
def _(sought: Scheduled, given: Any, discrete: InTime) -> Truth:
    load = _pattern(given, discrete)
    return Truth(lambda x: Trajectory.of(load.tested(x.space), scheduled_signal(sought, x)))


@truth_of.register
def _(sought: InitialState, given: Any, discrete: InTime) -> Truth:
    load = _pattern(given, discrete)
    if (diracs := load.diracs) is None:
        return Truth(InitialInputs(None, load.densities).prior)

    def drive(evolution: Evolution) -> Trajectory:
        weights = diracs.weights * capacities_at(evolution)[diracs.points.cells]
        return Trajectory.of(
            diracs.points.tested(weights, evolution.space), evolution.steps.impulse
        )

    return Truth(drive)


@truth_of.register
def _(sought: History, given: Any, discrete: InTime) -> Truth:
    if isinstance(given, tuple | list):
        raise InputError("a history's place is known, so its truth is a function of the time alone")
    return _with_histories([profile_of(sought, discrete.support)], histories_of(given, 1), sought)


@truth_of.register
def _(sought: SpaceTime, given: Any, discrete: InTime) -> Truth:
    if isinstance(given, tuple | list):
        (points, weights), histories = given[:2], given[2] if given[2:] else 1
        measure_load((points, weights), discrete.support)  # this checks their shapes
        rows = zip(np.reshape(points, (len(weights), -1)), weights, strict=True)
        loads = [measure_load((x, [weight]), discrete.support) for x, weight in rows]
        return _with_histories(loads, histories_of(histories, len(loads)), sought)
    density = as_coefficient(given, "the source")

    def drive(evolution: Evolution) -> Trajectory:
        term = Term.of_load(density, Rule(discrete.support, evolution.space))
        steps = evolution.steps
        loads, acts = evolution.load_of([term]), steps.within(sought.window(*steps.knots[[0, -1]]))
        return Trajectory(loads.shapes, loads.amplitudes * acts[:, None, None])

    return Truth(drive, (density,))


def histories_of(given: Any, count: int) -> list[Coefficient]:
    """Return a function of time for each of so many places, given one for all or one for each."""
    listed = list(given) if isinstance(given, tuple | list) else [given]
    if len(listed) not in (1, count):
        raise InputError(f"{count} places need one history, or one each, not {len(listed)}")
    return [of_time_alone(as_coefficient(x, "a history")) for x in listed] * (count // len(listed))


def _pattern(given: Any, discrete: InTime) -> Load:
    if isinstance(given, tuple | list):
        if len(given) > 2:
            raise InputError('only with source.find = "both" has each place a history')
        return measure_load(given, discrete.support)
    return Load((project(as_coefficient(given, "the source"), discrete.support),))


def _with_histories(loads: list[Load], histories: list[Coefficient], sought: Any) -> Truth:
    def drive(evolution: Evolution) -> Trajectory:
        steps = evolution.steps
        acts = steps.samples.within(sought.window(*steps.knots[[0, -1]]))
        signals = [sampled(x, steps.samples.times, acts) for x in histories]
        shapes = [x.tested(evolution.space) for x in loads]
        return Trajectory.of(np.transpose(shapes), steps.projection @ np.transpose(signals))

    return Truth(drive, tuple(histories))
