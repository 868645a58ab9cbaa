"""The Dirac-measure problem: an interior-point solve, and then Newton steps on its support."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from adaptivity.parallel import anywhere, largest, total

from .goal import Goal, Minimum
from .interior_point import InteriorPoint, interior_point
from .program import Program, Values

_ROUNDS = 5
_ACCEPTED = 100  # past this multiple of the wanted gap, the interior point is the better answer


@dataclass(eq=False, kw_only=True)
class MeasureProgram(Program):
    """The program min `functional(u) + price · |u|`. A signed u has two parts x >= 0."""

    price: np.ndarray  # of each entry of x
    lower: Values = 0.0

    # A Dirac's weight makes up most of each load, and hides what the step must get right.
    inexactness: ClassVar[float] = 1e-5

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = super().__call__(x)
        return cost + total(self.comm, self.price * x), gradient + self.price

    def gap(self, x: np.ndarray, cost: float, gradient: np.ndarray) -> float:
        """Bound the duality gap, using that the optimum's penalty is at most the present cost."""
        excess = max(0.0, largest(self.comm, -gradient / self.price))
        return abs(total(self.comm, x * gradient)) + cost * excess


def minimise(program: MeasureProgram, goal: Goal) -> Minimum:
    """Return the weights of the Diracs, most of which are exactly 0."""
    goal.require_own_optimiser("measure")
    comm, signs, demand = program.comm, np.array(program.signs), program.model.balance.demand
    zero_cost, gradient = program(zero := 0 * program.price)
    if demand == 0 and not anywhere(comm, gradient < 0):
        inverse = partial(program.inverse_hessian, zero)
        return Minimum(program.source(zero), 0, inverse, warm_start=goal.warm_start)

    mass = max(zero_cost / largest(comm, abs(gradient - program.price)), abs(demand))
    totals = [demand] if demand and len(signs) == 1 else mass + np.maximum(signs * demand, 0)
    volumes = program.model.space.volumes
    centre = np.outer(totals, volumes / total(comm, volumes)).ravel()
    found = interior_point(program, program, centre, goal)
    x, gap = _on_support(program, found, goal)
    weights, excess = program.source(x), gap / max(goal.gap(found.cost, program), 1e-300)
    inverse = partial(program.inverse_hessian, np.maximum(program.to_parts(weights), 0))
    return Minimum(weights, found.iterations, inverse, excess, found.warm_start)


def _on_support(
    program: MeasureProgram, found: InteriorPoint, goal: Goal
) -> tuple[np.ndarray, float]:
    """Set the weights at their bound to exactly 0, and minimise over the others.

    Returns them with their duality gap.
    """
    x, (bound,), (earlier,) = found.iterate.x, found.iterate.groups, found.before.groups
    support = (
        bound.diagonal <= earlier.diagonal
    )  # elsewhere a weight falls faster than its multiplier
    # A weaker barrier would amplify rounding.
    barrier = np.maximum(bound.multipliers[:, 0], 1e-8 * program.price) / x
    wanted = max(goal.gap(found.cost, program), found.gap)
    best, least = (x, found.gap), _ACCEPTED * wanted
    for _ in range(_ROUNDS):
        x, weights = np.where(support, x, 0.0), np.where(support, 1 / barrier, 1e-300)
        newton = program.newton(np.where(support, barrier, np.inf))
        for _ in range(2):
            x = x + newton(x, -program.with_multiplier(program(x)[1], 0.0, weights) * support)
        support &= x > 0
        x = program.balanced(np.maximum(x, 0.0))
        cost, gradient = program(x)
        gradient = program.with_multiplier(gradient, 0.0, weights)
        if (gap := program.gap(x, cost, gradient)) < least and not anywhere(program.comm, x < 0):
            best, least = (x, gap), gap
        if least <= wanted:
            break
        support |= gradient < -goal.tolerance * program.price / 2
    return best
