"""The weight of a coefficient's penalty, which is constant on each simplex."""

import numpy as np

from adaptivity.parallel import joined, largest, total

from ..geometry.simplices import Simplices

_RANGE = 1 / 50, 8  # the sensitivity counts within these multiples of its geometric mean
_POWER = 0.75


def sensitivity_weight(support: Simplices, sensitivity: np.ndarray) -> np.ndarray:
    """Return a weight that is small where the data are insensitive, so that changes there
    cost less.
    """
    logs = np.log(np.maximum(sensitivity, 1e-12 * largest(support.comm, sensitivity) or 1.0))
    mean = total(support.comm, support.volumes * logs) / support.volume
    return np.exp(logs - mean).clip(*_RANGE) ** _POWER


def sharpening(support: Simplices, means: np.ndarray, size: float) -> np.ndarray:
    """Return a factor that is lower where an unknown lies beyond this size from its median."""
    values, volumes = (joined(support.comm, x) for x in (means, support.volumes))
    median = np.quantile(values, 0.5, weights=volumes, method="inverted_cdf")
    return (size + 1) / (size + np.abs(means - median))
