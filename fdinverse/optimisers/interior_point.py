"""Mehrotra's primal-dual interior-point method. Without bounds it is Newton's method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adaptivity.parallel import largest, total

from ..errors import SolverError
from .program import Goal, Program

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
Newton = Callable[[np.ndarray, np.ndarray], np.ndarray]

MAX_ITERATIONS = 80
_ROUNDING = 1e-14  # of the zero source's cost: smaller gaps cannot be told from 0
_STALLED = 1e3  # times the goal: what is accepted once rounding stops all progress


@dataclass(frozen=True, eq=False)
class Iterate:
    x: np.ndarray
    multipliers: np.ndarray  # one array like x for each bound
    cost: float
    iterations: int


def interior_point(
    program: Program,
    objective: Objective,
    start: np.ndarray,
    goal: Goal,
    monitor: Callable[[int, float, float], None] = lambda *_: None,
) -> Iterate:
    """From a start that lies strictly within the bounds, and is balanced if it must be."""
    comm, x = program.forward.comm, start
    sizes = np.broadcast_to(program.forward.unknowns.sizes, x.shape)
    directions, bounds = np.reshape(program.bounds, (-1, 2)).T[:, :, None, None]
    slacks = directions * (x - bounds)
    cost, slope = objective(x)
    centred = program.with_multiplier(slope, 0.0, 1 / sizes)
    multipliers = _first_multipliers(program, slacks, directions * centred)
    shares = _shares(program, slacks, multipliers)
    best, best_gap = Iterate(x, multipliers, cost, 0), np.inf

    for iteration in range(MAX_ITERATIONS + 1):
        barrier = (multipliers / slacks).sum(axis=0)
        freedom = 1 / barrier if len(slacks) and program.curvature is None else 1 / sizes
        slope = program.with_multiplier(slope, (directions * multipliers).sum(axis=0), freedom)
        gap, complementarity = program.gap(x, cost, slope), total(comm, slacks * multipliers)
        wanted = max(goal.gap(cost), _ROUNDING * program.forward.zero_cost)
        monitor(iteration, cost, gap)
        if gap < best_gap:
            best, best_gap = Iterate(x, multipliers, cost, iteration), gap
        stalled = complementarity < 1e-3 * wanted and iteration > best.iterations + 1
        if gap <= wanted or stalled or not np.isfinite(gap) or iteration == MAX_ITERATIONS:
            break
        goal.poll()

        newton = program.newton(barrier)

        def step_to(products: np.ndarray | float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """The Newton step that aims slacks * multipliers at `products`."""
            step = newton(x, (directions * products / slacks).sum(axis=0) - slope)  # noqa: B023
            change = directions * step
            return step, change, (products - multipliers * change) / slacks - multipliers  # noqa: B023

        step, slack_step, multiplier_step = step_to(0.0)
        length = 1.0
        if len(slacks):
            reach = min(1.0, _reach(program, slacks, slack_step, multipliers, multiplier_step))
            left = total(
                comm, (slacks + reach * slack_step) * (multipliers + reach * multiplier_step)
            )
            centring = (left / complementarity) ** 3 * complementarity * shares
            products = centring - CORR(reach) * slack_step * multiplier_step
            step, slack_step, multiplier_step = step_to(products)
            reach = _reach(program, slacks, slack_step, multipliers, multiplier_step)
            for _ in range(NCORR):
                if reach > 0.9:
                    break
                aim = min(1.0, 1.5 * reach + 0.2)
                trial = (slacks + aim * slack_step) * (multipliers + aim * multiplier_step)
                nudge = np.maximum(
                    np.clip(trial, 0.1 * centring, 10 * centring) - trial, -10 * centring
                )
                other = step_to(products + nudge / aim)
                further = _reach(program, slacks, other[1], multipliers, other[2])
                if further < 1.02 * reach:
                    break
                products, reach = products + nudge / aim, further
                step, slack_step, multiplier_step = other
            length = min(1.0, 0.99 * reach)
        x = x + length * step
        slacks, multipliers = slacks + length * slack_step, multipliers + length * multiplier_step
        cost, slope = objective(x)

    if not best_gap <= _STALLED * wanted:
        raise SolverError(
            f"the interior-point method stopped after {iteration} iterations at a relative "
            f"duality gap of {best_gap / max(best.cost, 1e-300):.1e}; alpha may be too small "
            "for double precision"
        )
    return Iterate(best.x, best.multipliers, best.cost, iteration)


NCORR = 0
CORR = lambda reach: 1.0


def _first_multipliers(program: Program, slacks: np.ndarray, pushes: np.ndarray) -> np.ndarray:
    """What the derivative asks for, plus enough to start well inside."""
    if not len(slacks):
        return slacks
    comm, sizes = program.forward.comm, program.forward.unknowns.sizes
    even = sizes / total(comm, np.broadcast_to(sizes, slacks.shape))
    level = total(comm, slacks * np.abs(pushes)) or program.forward.zero_cost or 1.0
    return np.maximum(pushes, 0) + level * even / slacks


def _shares(program: Program, slacks: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """Of the gap on the central path: by volume, so that a graded mesh takes no more steps."""
    sizes = np.broadcast_to(program.forward.unknowns.sizes, slacks.shape)
    return sizes / (total(program.forward.comm, sizes) or 1.0)


def _reach(program: Program, *values_and_steps: np.ndarray) -> float:
    """The longest step that keeps all values positive."""
    pairs = zip(values_and_steps[::2], values_and_steps[1::2], strict=True)
    steepest = max(np.max(-step / values, initial=1e-9) for values, step in pairs)
    return 1 / largest(program.forward.comm, steepest)
