"""The least and the largest answer of the atoms that obey their bounds and explain the data."""

from functools import cached_property

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import anywhere, largest, smallest, summed, total

from ..optimisers.ellipsoid import Ellipsoid

_UNSEEN = 1e-9  # of the largest effect of an atom on the readings
_MOST_ROUNDS = 12  # of the search for a mean's end


class Extremes:
    """The atoms' amounts, whose readings `columns` must come within the `radius` of the data.

    Each atom needs a bound on one side. An `unseen` one without a second bound may hold any amount.
    """

    def __init__(
        self,
        columns: np.ndarray,
        data: np.ndarray,
        radius: float,
        bounds: tuple[np.ndarray, np.ndarray],
        unseen: np.ndarray,
        comm: MPI.Comm,
    ) -> None:
        (lower, upper), self._comm = bounds, comm
        self._signs = np.where(np.isfinite(lower), 1.0, -1.0)
        self._base, caps = np.where(np.isfinite(lower), lower, upper), upper - lower
        sizes = np.linalg.norm(columns, axis=1)
        is_faint = sizes <= _UNSEEN * largest(comm, sizes)
        self._hidden = (unseen | is_faint) & np.isinf(caps)
        self._kept = (caps > 0) & ~(is_faint & np.isinf(caps))

        data = data - summed(comm, self._base @ columns)
        shapes = columns[~is_faint] / sizes[~is_faint, None]
        squares, axes = comm.bcast(np.linalg.eigh(summed(comm, shapes.T @ shapes)))
        axes = axes[:, squares > 1e-14 * squares[-1]]
        self._unreachable = max(data @ data - np.square(data @ axes).sum(), 0.0)
        self._radius = np.sqrt(max(radius**2 - self._unreachable, 1e-6 * radius**2))
        own = (self._signs[:, None] * columns)[self._kept] @ axes / self._radius
        self._program = Ellipsoid(own, data @ axes / self._radius, caps[self._kept], comm)
        self._fits = self._program.fits()
        self.least_misfit = float(
            np.sqrt((self._fits[-1].value * self._radius) ** 2 + self._unreachable)
        )
        self.is_empty = self.least_misfit >= radius or self._fits[-1].value >= 0.999

    @property
    def best(self) -> np.ndarray:
        """The amounts that fit best."""
        return self._amounts(self._fits[-1].x)

    def integral(self, weights: np.ndarray) -> tuple[float, float, float]:
        """Return the least value of weights · amounts, that of the best fit, and the largest."""
        low, high = (sign * self._least(sign * weights)[0] for sign in (1, -1))
        return low, self._product(weights, self.best), high

    def mean(self, weights: np.ndarray, masses: np.ndarray) -> tuple[float, float, float]:
        """Return the same for weights · amounts over masses · amounts, if no amount is negative."""
        value = self._product(weights, self.best) / (self._product(masses, self.best) or np.inf)
        low, high = (
            sign * self._least_ratio(sign * weights, masses, sign * value) for sign in (1, -1)
        )
        return low, value, high

    def _least_ratio(self, weights: np.ndarray, masses: np.ndarray, ratio: float) -> float:
        """Use Dinkelbach's method: a source that beats the last ratio gives the next."""
        first, hidden = ratio, self._hidden & (masses > 0)
        for _ in range(_MOST_ROUNDS):
            amounts = self._least(weights - ratio * masses, ignores_hidden=True)[1]
            last = ratio
            ratio = min(
                self._product(weights, amounts) / (self._product(masses, amounts) or np.nan),
                ratio,
            )
            if not last - ratio > 1e-3 * (first - ratio):
                break
        return min(
            last,
            ratio if np.isfinite(ratio) else last,
            smallest(self._comm, weights[hidden] / masses[hidden]),
        )

    def _least(self, weights: np.ndarray, ignores_hidden: bool = False) -> tuple[float, np.ndarray]:
        costs = self._signs * weights
        gains = costs[self._hidden] < -_UNSEEN * largest(self._comm, np.abs(costs))
        if anywhere(self._comm, gains) and not ignores_hidden:
            return -np.inf, self.best
        amounts = self._amounts(self._program.least(costs[self._kept], self._start).x)
        return self._product(weights, amounts), amounts

    @cached_property
    def _start(self) -> np.ndarray:
        halfway = (self._fits[-1].value + 1) / 2
        return next(point.x for point in self._fits if point.value <= halfway)

    def _amounts(self, x: np.ndarray) -> np.ndarray:
        amounts = self._base.copy()
        amounts[self._kept] += self._signs[self._kept] * x
        return amounts

    def _product(self, weights: np.ndarray, amounts: np.ndarray) -> float:
        return total(self._comm, weights * amounts)
