"""The interior-point method for a program with bounds. Without any it is Newton's method."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..fem.linear import Solve
from .cones import MAX_ITERATIONS, STALLED, Iterate, stalled_error
from .goal import Goal
from .program import Program, Values
from .warm_start import WarmStart

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
Monitor = Callable[[int, float, float], None]  # gets the iteration, the cost and the gap


class InteriorPoint(NamedTuple):
    """The iterate with the least duality gap."""

    iterate: Iterate
    cost: float
    gap: float
    iterations: int
    before: Iterate  # the one that it came from
    warm_start: WarmStart = WarmStart()


def interior_point(
    program: Program,
    objective: Objective,
    centre: np.ndarray,
    goal: Goal,
    monitor: Monitor = lambda *_: None,
) -> InteriorPoint:
    """Minimise a program that `objective` evaluates, from a balanced `centre` within its bounds."""
    warm_start = goal.warm_start
    before = iterate = warm_start.interior_start(program, centre)
    best = InteriorPoint(iterate, np.inf, np.inf, 0, before)
    for iteration in range(MAX_ITERATIONS + 1):
        cost, gradient = objective(iterate.x)
        barrier = sum((x.diagonal for x in iterate.groups), 0 * gradient)
        is_barrier_alone = iterate.groups and program.penalty_hessian is None
        weights = 1 / (barrier if is_barrier_alone else program.volumes)
        reactions = _reactions(program, [x.multipliers for x in iterate.groups])
        gradient = program.with_multiplier(gradient, reactions, weights)
        gap, wanted = program.gap(iterate.x, cost, gradient), goal.gap(cost, program)
        monitor(iteration, cost, gap)
        warm_start = warm_start.with_iterate(program, iterate, cost)
        if gap < best.gap:
            best = InteriorPoint(iterate, cost, gap, iteration, before)
        has_stalled = iterate.complementarity < 1e-3 * wanted and iteration > best.iterations + 1
        if gap <= wanted or has_stalled or not np.isfinite(gap) or iteration == MAX_ITERATIONS:
            break
        goal.poll()
        left = max(min(gap, iterate.complementarity), 10 * wanted) / max(cost, wanted, 1e-300)
        solve = partial(program.newton(barrier, left), iterate.x)
        newton = partial(_newton_step, program, solve, reactions - gradient)
        before, iterate = iterate, iterate.advanced(newton)
    # A tight goal must not fail with an iterate that the usual one would accept.
    if not best.gap <= STALLED * max(wanted, Goal().gap(best.cost, program)) < np.inf:
        raise stalled_error(iteration, best.gap / max(wanted, 1e-300))
    return best._replace(iterations=iteration, warm_start=warm_start)


def _reactions(program: Program, multipliers: list[np.ndarray]) -> Values:
    """Return the lower bound's multipliers less the upper bound's."""
    return sum(sign * x[:, 0] for (sign, _), x in zip(program.bounds, multipliers, strict=True))


def _newton_step(
    program: Program, solve: Solve, load: np.ndarray, targets: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    step = solve(load + _reactions(program, targets))
    return step, [sign * step[:, None] for sign, _ in program.bounds]
