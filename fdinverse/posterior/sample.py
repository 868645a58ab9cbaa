"""Weighted draws from a posterior that is not Gaussian."""

import logging
import time
from dataclasses import dataclass, field

import numpy as np

FEWEST = 50  # the effective size below which a sample gives no deviation
_QUIET = 5.0  # seconds between two lines of progress


@dataclass(eq=False)
class Sample:
    """Points with the logarithms of their weights, which may lack a common constant."""

    points: list[np.ndarray] = field(default_factory=list)
    log_weights: np.ndarray = field(default_factory=lambda: np.empty(0))
    failure: str | None = None  # why it is of no use, whatever its size
    _logged: float = field(default_factory=time.perf_counter)

    @property
    def weights(self) -> np.ndarray:
        return normalised(self.log_weights)

    @property
    def effective_size(self) -> float:
        return effective_size(self.log_weights)

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the deviation, given a row of values for each point."""
        weights = self.weights
        mean = weights @ values
        return mean, np.sqrt(weights @ (values - mean) ** 2 / (1 - weights @ weights))

    def resampled(self, count: int) -> np.ndarray:
        """Return so many points of equal weight, as columns. A heavy one may come twice."""
        places = (np.arange(count) + 0.5) / max(count, 1)
        return np.array(self.points)[np.searchsorted(self.weights.cumsum(), places)].T

    def log_progress(self, aim: int) -> None:
        if time.perf_counter() - self._logged > _QUIET:
            self._logged = time.perf_counter()
            logging.getLogger("fdinverse").info(
                f"Sampling: {len(self.points):,} draws count as {self.effective_size:.0f} of the "
                f"{aim} that are wanted."
            )


def normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(log_weights: np.ndarray) -> float:
    """Return the number of independent draws that would be as good (Kish, 1965)."""
    if not np.isfinite(log_weights).any():
        return 0.0
    return float(1 / np.square(normalised(log_weights)).sum())
