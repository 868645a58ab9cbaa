"""The one Gauss-Newton iteration. It serves coefficients, contacts and free point sources."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Generic, TypeVar

import numpy as np

from ..errors import NotConverged

Point = TypeVar("Point")

MOST_STEPS = 40
_SUFFICIENT = 0.15  # the share of its promise that a step must keep
_HALVINGS = 10


@dataclass(frozen=True)
class Proposal(Generic[Point]):
    """A step from the present point to the minimiser of the linearised cost."""

    decrease: float  # of the linearised cost
    is_negligible: bool  # whether the iteration may end without this step
    # Gives the point after a share of the step, and the decrease that this share promises.
    trial: Callable[[float], tuple[Point, float]]
    longest: float = 1.0  # the largest share that may be tried


class Descent(Enum):
    CONVERGED = auto()
    OUT_OF_STEPS = auto()
    STUCK = auto()  # no share of a step lowers the cost, or no step can be computed


@dataclass(frozen=True)
class Descended(Generic[Point]):
    point: Point
    steps: int
    status: Descent
    failure: str | None = None  # tells the user why it is stuck
    obstacle: str | None = None  # why the equation could not be solved on the last step's way


def gauss_newton(
    point: Point,
    cost_of: Callable[[Point], float],
    propose: Callable[[Point, float], Proposal[Point]],
    most_steps: int = MOST_STEPS,
) -> Descended[Point]:
    """Minimise a cost from a starting point, shortening each step by Armijo's rule.

    `propose` gets the present point, and the decrease that led to it, which at first is infinite.
    """
    gain, share, obstacle = np.inf, 1.0, None
    for step in range(most_steps):
        try:
            proposal = propose(point, gain)
            if proposal.is_negligible:
                return Descended(point, step + 1, Descent.CONVERGED)
            cost = cost_of(point)  # a proposal may set the prices within it
            point, lower, share, obstacle = _searched(
                proposal, cost_of, cost, min(4 * share, proposal.longest)
            )
        except NotConverged as error:
            return Descended(point, step + 1, Descent.STUCK, str(error))
        gain = cost - lower
    return Descended(point, most_steps, Descent.OUT_OF_STEPS, obstacle=obstacle)


def _searched(
    proposal: Proposal[Point], cost_of: Callable[[Point], float], cost: float, longest: float
) -> tuple[Point, float, float, str | None]:
    """Return the first point that keeps enough of its promise, with its cost and its share.

    Last comes the failure of a longer share, if one has failed.
    """
    obstacle = None
    for share in longest / 2.0 ** np.arange(_HALVINGS):
        try:
            point, promise = proposal.trial(share)
            if (lower := cost_of(point)) < cost - _SUFFICIENT * max(promise, 0.0):
                return point, lower, share, obstacle
        except NotConverged as error:  # the equation may have no solution so far away
            obstacle = str(error)
    cause = f": on its way {obstacle}" * bool(obstacle)
    raise NotConverged(
        f"no part of a Gauss-Newton step lowers the cost, though the step promises "
        f"{proposal.decrease / (cost or 1.0):.2g} of it{cause}; raise alpha, or give bounds"
    )
