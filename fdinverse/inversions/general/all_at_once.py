"""Gauss-Newton for the state and the unknown together. The equation holds only at the end.

A step is judged by the cost plus the equation's residual, each entry of which is priced above its
adjoint. That is Han and Powell's exact penalty, and it does not depend on the equations' units.
"""

from typing import Any

import numpy as np

from adaptivity.parallel import total

from ...forward.base import LinearStep
from ..nonlinear import NonlinearSolver

_MARK_UP = 1.5  # of a price over its adjoint


class AllAtOnceSolver(NonlinearSolver):
    _prices: Any = 0.0

    def _cost(self, at: Any) -> float:
        return super()._cost(at) + total(at.comm, self._prices * np.abs(at.defects))

    def _set_prices(self, at: Any, step: LinearStep) -> None:
        needed = _MARK_UP * np.abs(at.adjoints(step.residual()))
        self._prices = np.maximum(needed, (needed + self._prices) / 2)
