"""What an unknown in time could gain on a finer mesh, and with finer steps: its duality gap."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..evolution.trajectories import Trajectory
from ..fem.bound import Bound
from ..fem.load import Load
from ..geometry import bernstein
from ..inversions.transient.base import Gradient
from ..penalties.l2 import DiscreteL2
from ..proofs.duals.base import ComputedAdjoint
from ..proofs.duals.choice import dual_of
from ..quadrature.density import Density
from .comparison import Comparison

_UNSEEN_IN_SPACE = 1.5  # times what the next degree shows
_UNSEEN_AT_POINTS = 4.0  # where the adjoint has kinks or poles, of which it shows little
# A kink in the middle of a cell is even, so cubics gain nothing on it. What they leave is about
# this share of what the cell's bend has gained.
_OF_A_KINK = 0.15
# Noise has parts of all frequencies. If their gains fall as the square of the frequency, the one
# further node of each step shows only a quarter of what finer steps would gain.
_UNSEEN_IN_TIME = 4.0


class Gains(NamedTuple):
    """The gap by cell and by step, and its parts that only the adjoint's error causes."""

    cells: Bound
    steps: np.ndarray
    of_mesh: float = 0.0
    of_steps: float = 0.0


def gains_of(found: Comparison, solution: Any) -> Gains:
    discrete, steps = found.discrete, found.steps
    none = Gains(Bound.zero(discrete.grid.size), np.zeros(len(steps)))
    if solution.alpha is None:
        return none
    cost = max(solution.cost, discrete.negligible_cost, 1e-290)

    def gradient_of(adjoint: Trajectory, run: Any) -> Any:
        return discrete.gradients(solution, adjoint, run.simulation.evolution)

    def gap_of(given: Gradient) -> Bound:
        weight = given.carrier.support.trace(given.penalty.weight)
        adjoint = ComputedAdjoint(given.polynomials, weight, given.source, cost)
        return dual_of(given.penalty, given.carrier).estimated_gap(adjoint, solution.alpha)

    adjoints = found.adjoints(found.residual)
    if (gradient := gradient_of(adjoints.fine, found.fine)) is None:
        return none
    if callable(gradient):
        return _at_nodes(found, lambda time: gap_of(gradient(time)))
    whole = gap_of(gradient)
    if not discrete.is_linear:
        return none._replace(cells=whole * _UNSEEN_IN_SPACE)
    middle = gap_of(gradient_of(adjoints.middle, found.middle))
    if gradient.carrier is not discrete:  # it is a line of time
        holders = steps.holding(gradient.carrier.grid.corners.mean(axis=(1, 2)))
        by_step = _UNSEEN_IN_TIME * np.bincount(holders, middle.cells, len(steps))
        return none._replace(steps=by_step, of_mesh=max(whole.value - middle.value, 0.0))
    own = gap_of(gradient_of(found.run.simulation.adjoint(found.run.residual), found.run))
    of_steps = float(np.clip(middle.value - own.value, 0, whole.value))
    has_points = discrete.observed.gain == np.inf
    unseen = _UNSEEN_AT_POINTS if has_points else _UNSEEN_IN_SPACE
    cells = whole.scaled_to(unseen * (whole.value - of_steps))
    if has_points and isinstance(gradient.penalty, DiscreteL2):
        at_sensors = gap_of(_straightened(gradient)).cells * discrete.observed.simplices.holders
        cells += Bound.sum(discrete.comm, _OF_A_KINK * at_sensors)
    return none._replace(cells=cells, of_steps=_UNSEEN_IN_SPACE * of_steps)


def _straightened(given: Gradient) -> Gradient:
    """Return the gradient beside a source that is linear between the corners of each simplex."""
    support = given.carrier.support
    corners = given.source.cubics[:, bernstein.corners(support.dim)]
    linears = Density.exact(support, corners @ bernstein.lattice(support.dim).T)
    return given._replace(source=Load((linears,)))


def _at_nodes(found: Comparison, gap_at: Callable[[float], Bound]) -> Gains:
    """Integrate a gap over time. At the unknown's own nodes it is that of space alone."""
    discrete: Any = found.discrete
    sums = []
    for steps in (discrete.steps, found.steps):
        whole, by_node = Bound.zero(discrete.grid.size), np.zeros(len(steps.times))
        for node in np.flatnonzero(steps.within(discrete.window)):
            whole += (gap := gap_at(steps.times[node]) * steps.weights[node])
            by_node[node] = gap.value
        sums.append((whole, steps.sums(by_node)))
    (in_space, of_space), (_, of_both) = sums
    return Gains(in_space * _UNSEEN_IN_SPACE, _UNSEEN_IN_TIME * np.maximum(of_both - of_space, 0))
