"""The primal-dual active-set method, for a strongly convex penalty and a lower bound of 0.

From the set of the last mesh or the last alpha it takes a few steps, of one solve each.
"""

import numpy as np

from .goal import Goal
from .interior_point import Monitor, Objective
from .program import Program

MOST_STEPS = 12
_HELD = 1e14  # a variable is held on its bound by a spring of so many times its own Hessian


def active_set(
    program: Program, objective: Objective, goal: Goal, monitor: Monitor
) -> tuple[np.ndarray | None, int]:
    """Return the minimiser and the steps taken; None without a start, or if it does not settle."""
    if (x := goal.warm_start.active_set_start(program)) is None:
        return None, 0
    free = x > 0
    for step in range(MOST_STEPS + 1):
        cost, gradient = objective(x)
        monitor(step, cost, gap := program.gap(x, cost, gradient))
        if gap <= goal.gap(cost, program):
            return x, step
        if step == MOST_STEPS:
            break
        goal.poll()
        if step:
            free = np.where(free, x > 0, gradient < 0)
        springs = np.where(free, 0.0, _HELD * program.diagonal)
        x = np.maximum(x + program.newton(springs, 1e3 * goal.tolerance)(x, -gradient), 0) * free
    return None, MOST_STEPS
