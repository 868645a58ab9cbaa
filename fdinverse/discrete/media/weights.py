"""The weight of a coefficient's penalty, which is constant on each simplex."""

import numpy as np
from firedrake import Function

from adaptivity.parallel import joined, largest, total

from ...geometry.simplices import Simplices
from ..system import System

_RANGE = 1 / 50, 8  # of the sensitivity that counts, about its geometric mean
_POWER = 0.75


class CellWeight:
    """In the place of a source's `Weight`."""

    is_constant = False

    def __init__(self, support: Simplices, values: np.ndarray) -> None:
        self._support, self._plain = support, values
        self._function = support.grid.cell_function(self._spread(values))

    def on(self, system: System) -> Function:
        return self._function

    def sharpen(self, means: np.ndarray | None, size: float = 1.0) -> None:
        """Lower it where u, with these means, lies beyond that size from its background."""
        values = self._plain
        if means is not None:
            everywhere = (joined(self._support.comm, x) for x in (means, self._support.volumes))
            values = values * (size + 1) / (size + np.abs(means - median(*everywhere)))
        self._function = self._support.grid.cell_function(self._spread(values))

    def _spread(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._support.mask, self._support.spread(values), 1.0)


def sensitivity_weight(support: Simplices, sensitivity: np.ndarray) -> np.ndarray:
    """Changes far from the stations explain less, and so must cost less."""
    logs = np.log(np.maximum(sensitivity, 1e-12 * largest(support.comm, sensitivity) or 1.0))
    mean = total(support.comm, support.volumes * logs) / support.volume
    return np.exp(logs - mean).clip(*_RANGE) ** _POWER


def median(values: np.ndarray, volumes: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=volumes, method="inverted_cdf"))
