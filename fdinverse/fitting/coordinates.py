"""The coordinates in which parameters are fitted, and the derivatives of a residual by them."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError, NotConverged
from ..inversions.base import DiscreteProblem, Solution
from ..statement.parameters import Parameter

REACH = 30.0  # of a logarithm, from its start
# A difference quotient's step should change the readings by about this share of their variation.
_CHANGE, _MOST_TRIES = 1e-4, 4


class Coordinates:
    """log(value / start) for a parameter that keeps its sign, and else value - start."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.names = [x.name for x in parameters]
        self.starts = np.array([x.start for x in parameters])
        self.are_logs = np.array([x.keeps_sign for x in parameters], dtype=bool)
        self._bounds = np.reshape([(x.lower, x.upper) for x in parameters], (-1, 2)).T
        self.are_bounded = np.isfinite(self._bounds).all(axis=0)  # on both sides
        ends = np.sort([self._of(x) for x in self._bounds], axis=0)
        self.lower, self.upper = np.where(self.are_logs, ends.clip(-REACH, REACH), ends)

    def of(self, values: Mapping[str, float]) -> np.ndarray:
        return self._of(np.array([values[name] for name in self.names]))

    def values(self, point: np.ndarray) -> dict[str, float]:
        found = np.where(
            self.are_logs, self.starts * np.exp(point * self.are_logs), self.starts + point
        )
        return dict(zip(self.names, found.tolist(), strict=True))

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """Return each value's derivative by its coordinate."""
        return np.where(self.are_logs, [*self.values(point).values()], 1.0)

    def _of(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(
                self.are_logs, np.log(np.abs(values / self.starts)), values - self.starts
            )


class Differences:
    """Central differences of the readings. Each step adapts to its parameter's effect."""

    def __init__(self, coordinates: Coordinates) -> None:
        self._coordinates = coordinates
        sizes = np.where(
            coordinates.are_logs | (coordinates.starts == 0), 1, np.abs(coordinates.starts)
        )
        self._steps = _CHANGE * sizes

    def columns(self, solution: Solution, signal: float) -> list[np.ndarray]:
        """Return the readings' derivative by each coordinate. They vary by the norm `signal`."""
        point = self._coordinates.of(solution.discrete.stated.values)
        return [self._column(solution, point, index, signal) for index in range(len(point))]

    def _column(
        self, solution: Solution, point: np.ndarray, index: int, signal: float
    ) -> np.ndarray:
        own, discrete = self._coordinates, solution.discrete
        longest = _CHANGE if own.are_logs[index] else np.inf
        for _ in range(_MOST_TRIES):
            step = self._steps[index]
            ends = np.clip(
                point[index] + np.array([-step, step]), own.lower[index], own.upper[index]
            )
            before, after = (self._residual(discrete, solution, point, index, x) for x in ends)
            change = np.sqrt(discrete.inner(before - after, before - after)) / (signal or 1.0)
            wanted = min(step * _CHANGE / max(change, 1e-8), longest)
            if step / 30 < wanted < 1e3 * step or not change:
                break
            self._steps[index] = wanted
        return (before - after) / (ends[1] - ends[0])

    def _residual(
        self,
        discrete: DiscreteProblem,
        solution: Solution,
        point: np.ndarray,
        index: int,
        at: float,
    ) -> np.ndarray:
        moved = point.copy()
        moved[index] = at
        try:
            return discrete.residual_at(self._coordinates.values(moved), solution)
        except InputError as error:
            name = self._coordinates.names[index]
            raise NotConverged(
                f"{name} has come to where the model fails, since {error}; give it bounds"
            ) from None


def signal_of(discrete: DiscreteProblem) -> float:
    """Return the norm of the data's variation, or else of the data."""
    observed = discrete.observed
    varying = observed.values - observed.level(observed.values) * observed.ones
    return observed.norm(varying) or observed.norm(observed.values)
