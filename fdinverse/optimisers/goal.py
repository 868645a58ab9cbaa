"""What an optimiser is told, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..fem.linear import Solve
from ..statement.settings import INTERIOR_POINT
from .program import Program
from .warm_start import WarmStart

_ROUNDING = 1e-14  # of the zero source's cost: smaller gaps cannot be told from 0


@dataclass(frozen=True)
class Goal:
    """When and how to stop: once the duality gap is at most `tolerance * max(cost, floor)`."""

    tolerance: float = 1e-6
    floor: float = 0.0
    optimiser: str = INTERIOR_POINT
    poll: Callable[[], None] = lambda: None  # is called at each iteration, and may raise
    warm_start: WarmStart = WarmStart()

    def gap(self, cost: float, program: Program) -> float:
        """Return the duality gap that is small enough at this cost."""
        return max(self.tolerance * max(cost, self.floor), _ROUNDING * program.model.zero_cost)

    def require_own_optimiser(self, penalty: str) -> None:
        if self.optimiser != INTERIOR_POINT:
            raise InputError(f"the {penalty} penalty has one optimiser, {INTERIOR_POINT!r}")


class Minimum(NamedTuple):
    """The minimiser of a convex problem."""

    values: np.ndarray
    iterations: int
    # Factorises the Hessian at the minimiser, in which a bound holds what lies on it.
    inverse_hessian: Callable[[], Solve]
    excess: float = 0.0  # the duality gap that was reached, over the one that was wanted
    warm_start: WarmStart = WarmStart()  # for the next solve
