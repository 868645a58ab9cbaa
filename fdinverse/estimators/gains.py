"""What an unknown in time could gain on a finer mesh, and with finer steps: its duality gap."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..evolution.trajectories import Trajectory
from ..fem.bound import Bound
from ..inversions.transient.base import Gradient
from ..proofs.duals.base import ComputedAdjoint
from ..proofs.duals.choice import dual_of
from .comparison import Comparison

_UNSEEN_IN_SPACE = 1.5  # times what the next degree shows
_UNSEEN_AT_POINTS = 4.0  # where the adjoint has kinks or poles, of which it shows little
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
    unseen = _UNSEEN_AT_POINTS if discrete.observed.gain == np.inf else _UNSEEN_IN_SPACE
    cells = whole.scaled_to(unseen * (whole.value - of_steps))
    return none._replace(cells=cells, of_steps=_UNSEEN_IN_SPACE * of_steps)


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
