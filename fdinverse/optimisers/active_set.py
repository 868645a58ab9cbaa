"""The primal-dual active-set method, for a strongly convex penalty and a lower bound.

From the set of the last mesh or the last alpha it takes a few steps, of one solve each.
"""

from collections.abc import Callable

import numpy as np

from .goal import Goal
from .interior_point import Objective
from .program import Program

MOST_STEPS = 12
_HELD = 1e14  # times its curvature: the spring that holds a variable on its bound


def active_set(
    program: Program, objective: Objective, goal: Goal, monitor: Callable[[int, float, float], None]
) -> tuple[np.ndarray | None, int]:
    """The minimiser and the steps taken; None if there is no start, or the set does not settle."""
    if (x := goal.warm_start.last_minimiser(program)) is None:
        return None, 0
    free = x > 0
    for step in range(MOST_STEPS + 1):
        cost, slope = objective(x)
        monitor(step, cost, gap := program.gap(x, cost, slope))
        if gap <= goal.gap(cost, program):
            return x, step
        if step == MOST_STEPS:
            break
        goal.poll()
        if step:
            free = np.where(free, x > 0, slope < 0)
        newton = program.newton(np.where(free, 0.0, _HELD * program.diagonal), 1e3 * goal.tolerance)
        x = np.maximum(x + newton(x, -slope), 0) * free
    return None, MOST_STEPS
