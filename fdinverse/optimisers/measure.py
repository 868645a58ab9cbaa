"""The Dirac-measure problem: an interior-point solve, then exactly its support."""

import numpy as np

from adaptivity.parallel import largest, total

from ..discrete.forward import ForwardMap
from .goal import Goal
from .interior_point import Iterate, interior_point
from .program import Program

_ROUNDS = 5
_ACCEPTED = 100  # times the goal; past it, the interior point is the better answer


def minimise_measure(
    forward: ForwardMap, price: np.ndarray, nonnegative: bool, goal: Goal
) -> tuple[np.ndarray, int]:
    """The weights that minimise f(u) + price · |u|, and the number of iterations."""
    comm, sizes = forward.comm, forward.unknowns.sizes
    signs = np.array([1.0] if nonnegative else [1.0, -1.0])
    program = Program(forward, lower=0.0, price=price, signs=signs)
    pull = max(0.0, largest(comm, -signs[:, None] * forward.zero_slope / price))
    if pull <= 1 and forward.demand == 0:
        return np.zeros(len(price)), 0

    mass = max(forward.zero_cost / largest(comm, abs(forward.zero_slope)), abs(forward.demand))
    totals = mass + np.maximum(signs * forward.demand, 0)
    if nonnegative and forward.floating:
        totals[0] = forward.demand
    centre = totals[:, None] * sizes / total(comm, sizes)
    found = interior_point(program, program, centre, goal)
    return signs @ _on_support(program, found, goal), found.iterations


def _on_support(program: Program, found: Iterate, goal: Goal) -> np.ndarray:
    """Drop the weights that only the barrier holds up, and let the others make up for them."""
    assert program.price is not None
    comm, price = program.forward.comm, program.price
    (multipliers,), (pressed,) = found.multipliers, found.pressed
    support, x = ~pressed, found.x
    barrier = np.maximum(multipliers, 1e-8 * price) / x  # a weaker one would amplify rounding
    wanted = max(goal.gap(found.cost), found.gap)
    best, least = found.x, _ACCEPTED * wanted
    for _ in range(_ROUNDS):
        newton = program.newton(np.where(support, barrier, np.inf))
        freedom = np.where(support, 1 / barrier, 1e-300)
        x = np.where(support, x, 0.0)
        for _ in range(2):
            x = x + newton(x, -program.with_multiplier(program(x)[1], 0.0, freedom) * support)
        support &= x > 0
        x = program.balanced(np.maximum(x, 0.0))
        cost, slope = program(x)
        slope = program.with_multiplier(slope, 0.0, freedom)
        if (gap := program.gap(x, cost, slope)) < least and not total(comm, x < 0):
            best, least = x, gap
        if least <= wanted:
            break
        support |= slope < -goal.tolerance * price / 2
    if best is not found.x and least > wanted:
        goal.reached(least / goal.gap(found.cost))
    return best
