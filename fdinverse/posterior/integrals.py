"""The weights with which a question integrates the unknown field."""

from typing import Any, NamedTuple

import numpy as np

from adaptivity.parallel import summed, total

from ..errors import InputError
from ..evolution.separation import signal_of
from ..evolution.steps import Steps
from ..functions.coefficients import Coefficient
from ..functions.expression import TIME, Expression
from ..geometry.cuts import placed_in
from ..geometry.internals import quadrature
from ..geometry.points import Points, locate
from ..geometry.simplices import Simplices
from ..inversions.transient.profile import point_of
from ..statement.models import ByRegion
from ..statement.places import parts_of, region_mask
from ..statement.questions import Integral
from ..statement.sources import History, InitialState, Scheduled
from .joint import Joint

_DEGREE, _OF_CUT = (
    3,
    {0: 0, 1: 99, 2: 20, 3: 14},
)  # of the quadrature, and where a shape's rim may cut


class Weights(NamedTuple):
    """The integral `constant + weights · u`, with exp(u) in the place of u for a coefficient."""

    constant: float
    weights: np.ndarray


def weights_of(question: Integral, function: Coefficient, joint: Joint) -> Weights:
    """Return the integral of the unknown times a function, where and when a question says."""
    if joint.penalty is None:
        raise InputError("with parameters alone, a question must ask for the state")
    if joint.penalty.components.any():
        raise InputError("an integral needs a scalar control; ask for the state instead")
    problem, support = joint.problem, joint.discrete.support
    if isinstance(problem.source, History):
        return _of_history(question, function, joint)
    if problem.unknown is None:
        prior = problem.penalty.prior or ByRegion.of(0, "the prior", 0)
    else:
        prior = problem.unknown.prior_by_region(problem.frozen.model)
    known, space = 0.0, joint.penalty.space
    weights = np.zeros(len(space.live))
    for factor, part in parts_of(prior, support):
        for points, volumes in _rules(question, part):
            values = volumes * _over_time(question, function, points, joint)
            with_prior = values * factor(points.positions)
            known += total(support.comm, with_prior) * (problem.unknown is None)
            load = points.tested(with_prior if problem.unknown else values, space.space)
            weights += load[space.live]
    # Outside its region a source is 0, but a coefficient keeps its prior.
    outside = parts_of(prior, Simplices(support.grid, ~support.mask)) if problem.unknown else ()
    for factor, part in outside:
        for points, volumes in _rules(question, part):
            values = _over_time(question, function, points, joint) * factor(points.positions)
            known += total(support.comm, volumes * values)
    return Weights(known, joint.whole(weights))


def _of_history(question: Integral, function: Coefficient, joint: Joint) -> Weights:
    history: Any = joint.problem.source
    grid, (times, durations) = joint.discrete.grid, _times(question, joint)
    if history.point is None:
        rules = _rules(question, joint.discrete.support)
        rules = [(x, volumes * history.profile(x.positions)) for x, volumes in rules]
    else:
        points = locate(grid, point_of(history, grid))
        rules = [(points, 1.0 * _are_within(question, points))]
    sums = summed(grid.comm, np.sum([_values(function, x, times) @ y for x, y in rules], axis=0))
    space, prior = joint.penalty.space, joint.penalty.stated.prior
    instants, sums = locate(space.grid, times[:, None]), durations * sums
    known = 0.0 if prior is None else float(sums @ prior.default(times[:, None]))
    return Weights(known, instants.tested(sums[instants.numbers], space.space)[space.live])


def _rules(question: Integral, simplices: Simplices) -> list[tuple[Points, np.ndarray]]:
    """Return quadrature points with their volumes, in the simplices that count whole or in part."""
    grid, rules = simplices.grid, []
    inside = meets = np.ones(len(simplices), dtype=bool)
    if question.shape is not None and len(simplices):
        inside, meets = placed_in(question.shape, simplices.corners, grid.domain)
    corners = simplices.at_corners(np.tile(np.eye(grid.dim + 1), (grid.size, 1, 1)))
    for chosen, degree in ((inside, _DEGREE), (meets & ~inside, _OF_CUT[simplices.dim])):
        nodes, shares = quadrature(simplices.dim, degree)
        cells = simplices.cells[chosen].repeat(len(shares))
        barycentric = (nodes @ corners[chosen]).reshape(-1, grid.dim + 1)
        points = Points(grid, np.arange(len(cells)), cells, barycentric)
        counts = _are_within(question, points, is_in_shape=degree == _DEGREE)
        rules.append(
            (points.select(counts), np.outer(simplices.volumes[chosen], shares).ravel()[counts])
        )
    return rules


def _are_within(question: Integral, points: Points, is_in_shape: bool = False) -> np.ndarray:
    if question.region is not None:
        return region_mask(points.grid, question.region)[points.cells]
    if question.shape is None or is_in_shape or not len(points):
        return np.ones(len(points), dtype=bool)
    return placed_in(question.shape, points.positions[:, None], points.grid.domain)[0]


def _over_time(
    question: Integral, function: Coefficient, points: Points, joint: Joint
) -> np.ndarray:
    """Return the function at these points. Under a schedule, return its integral with that."""
    source, time = joint.problem.source, joint.problem.time
    if time is None or source is None:
        if question.during is not None:
            raise InputError("a coefficient does not change in time; leave `during` out")
        return function.checked(points.positions, points.grid.comm)
    if isinstance(source, InitialState):
        counts = question.during is None or question.during[0] <= time.start <= question.during[1]
        return counts * _values(function, points, np.array([time.start]))[0]
    assert isinstance(source, Scheduled)
    times, durations = _times(question, joint)
    amounts = durations * signal_of(source.schedule, {}, times)
    if TIME not in function.variables:
        times, amounts = np.array([time.start]), amounts.sum(keepdims=True)
    return amounts @ _values(function, points, times)


def _times(question: Integral, joint: Joint) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the weights of a quadrature, while the source acts and counts."""
    problem: Any = joint.problem
    steps: Steps = vars(joint.discrete)["steps"].samples
    counts = steps.within(question.during or (problem.time.start, problem.time.end))
    counts &= steps.within(problem.source.window(*steps.knots[[0, -1]]))
    return steps.times[counts], steps.weights[counts]


def _values(function: Coefficient, points: Points, times: np.ndarray) -> np.ndarray:
    """Return a function by time and point."""
    if isinstance(graph := function.evaluate, Expression) and function.variables == {TIME}:
        values = graph(points.positions, {TIME: times[:, None]})
    else:
        values = function(points.positions)
    function.refuse(
        None if np.isfinite(values).all() else f"{function.name} is not finite", points.grid.comm
    )
    return np.broadcast_to(values, (len(times), len(points)))
