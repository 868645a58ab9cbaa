"""Residuals that stand out from the others."""

import numpy as np

from ..statement.deviations import MEDIAN_SIZE

OUTLYING = 6.0  # times the robust spread
MOST_SUSPECTS = 20


def outlying(residual: np.ndarray, sigma: float) -> list[int]:
    """Return the readings whose plain residuals stand out, in a fit with few unknowns."""
    sizes = np.abs(residual - np.median(residual))
    worst = np.argsort(-sizes, kind="stable")[:MOST_SUSPECTS]
    return worst[sizes[worst] > OUTLYING * np.maximum(spread(sizes), sigma)].tolist()


def spread(sizes: np.ndarray) -> np.ndarray:
    """Return the standard deviation of normal errors with the median size of each row."""
    return np.median(sizes, axis=-1) / MEDIAN_SIZE
