"""The Dirac-measure problem: an interior-point solve, then exactly its support."""

import numpy as np

from adaptivity.parallel import anywhere, largest, total

from ..errors import InputError
from ..statement.settings import INTERIOR_POINT
from .goal import Goal
from .interior_point import Iterate, interior_point
from .program import Program

_ROUNDS = 5
_ACCEPTED = 100  # times the goal; past it, the interior point is the better answer


def minimise(program: Program, goal: Goal) -> tuple[np.ndarray, int]:
    """The weights that minimise f(u) + price · |u|, and the number of iterations."""
    if goal.optimiser != INTERIOR_POINT:
        raise InputError(f"the measure penalty has one optimiser, {INTERIOR_POINT!r}")
    forward, signs, demand = program.forward, program.signs, program.forward.nullspace.demand
    comm, volumes = forward.comm, forward.sources.volumes
    zero_cost, slope = program(np.zeros((len(signs), len(volumes))))
    if demand == 0 and not anywhere(comm, slope < 0):
        return np.zeros(len(volumes)), 0

    mass = max(zero_cost / largest(comm, abs(slope - program.price)), abs(demand))
    totals = mass + np.maximum(signs * demand, 0)
    if demand and len(signs) == 1:
        totals[0] = demand
    centre = totals[:, None] * volumes / total(comm, volumes)
    found = interior_point(program, program, centre, goal)
    return signs @ _on_support(program, found, goal), found.iterations


def _on_support(program: Program, found: Iterate, goal: Goal) -> np.ndarray:
    """Set the weights at their bound to exactly 0, and minimise over the others by Newton steps."""
    assert program.price is not None
    comm, price = program.forward.comm, program.price
    (multipliers,), (at_bound,) = found.multipliers, found.at_bound
    support, x = ~at_bound, found.x
    barrier = np.maximum(multipliers, 1e-8 * price) / x  # a weaker one would amplify rounding
    wanted = max(goal.gap(found.cost, program), found.gap)
    best, least = found.x, _ACCEPTED * wanted
    for _ in range(_ROUNDS):
        newton = program.newton(np.where(support, barrier, np.inf))
        weights = np.where(support, 1 / barrier, 1e-300)
        x = np.where(support, x, 0.0)
        for _ in range(2):
            x = x + newton(x, -program.with_multiplier(program(x)[1], 0.0, weights) * support)
        support &= x > 0
        x = program.balanced(np.maximum(x, 0.0))
        cost, slope = program(x)
        slope = program.with_multiplier(slope, 0.0, weights)
        if (gap := program.gap(x, cost, slope)) < least and not total(comm, x < 0):
            best, least = x, gap
        if least <= wanted:
            break
        support |= slope < -goal.tolerance * price / 2
    if best is not found.x and least > wanted:
        goal.reached(least / goal.gap(found.cost, program))
    return best
