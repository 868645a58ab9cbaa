"""The weights with which a sketch trusts a survey's rows, by how well the others predict them."""

from dataclasses import dataclass

import numpy as np

from ..forward.comparison import Comparison
from ..statement.deviations import MEDIAN_SIZE

_DOUBTFUL = 3.0  # deviations of its prediction, beyond which a row loses weight
_GROSS, _OF_STATION = 0.7, 0.4  # a station is set aside if this share of its rows is off by so much
_FEWEST_OF_STATION, _MOST_ASIDE = 4, 0.5  # its rows; and the share of all that stations may take


@dataclass(frozen=True)
class Trust:
    """The factor on each residual, and how surprising each row is, in deviations.

    `spread` is the deviation that most rows show, or the stated one if that is more.
    """

    comparison: Comparison
    variance: float | None
    weights: np.ndarray
    surprises: np.ndarray
    spread: float

    @classmethod
    def first(cls, comparison: Comparison, variance: float | None, residual: np.ndarray) -> "Trust":
        """Judge by the start model. It misses much that is real, so single rows lose little."""
        trust = cls(comparison, variance, 1.0 * ~comparison.survey.doubted, 0 * residual, 0.0)
        return trust._judged(np.abs(residual), np.abs(residual), power=0.5)

    def renewed(self, residual: np.ndarray, leverages: np.ndarray) -> "Trust":
        """Judge by a fit that these weights have given, as if each row had been left out of it."""
        rest = np.maximum(1 - leverages, 1e-9)
        deviations = np.sqrt(1 + leverages / rest / np.maximum(self.weights, 1e-9) ** 2)
        errors = np.abs(residual) / rest
        return self._judged(errors, errors / deviations, power=2)

    def is_like(self, other: "Trust") -> bool:
        is_level = abs(np.log(self.spread / other.spread)) < 0.05
        return bool(is_level and np.abs(self.weights - other.weights).max() < 0.3)

    def _judged(self, errors: np.ndarray, scores: np.ndarray, power: float) -> "Trust":
        used = ~self.comparison.survey.doubted
        least = (self.variance or 1e-280) ** 0.5
        spread = max(float(np.median(scores[used & (self.weights > 1e-3)])) / MEDIAN_SIZE, least)
        surprises = used * scores / spread
        are_gross = (surprises > _DOUBTFUL) & (errors > _GROSS * self.comparison.weights)
        surprises[self._of_failing_stations(are_gross) & used] = 1e3 * _DOUBTFUL
        weights = used * (_DOUBTFUL / np.maximum(surprises, _DOUBTFUL)) ** power
        return Trust(
            self.comparison,
            self.variance,
            weights * (surprises < 1e3 * _DOUBTFUL),
            surprises,
            spread,
        )

    def _of_failing_stations(self, are_gross: np.ndarray) -> np.ndarray:
        """Return the rows of stations that fail. They may agree, and would hide one another."""
        survey = self.comparison.survey
        stations = failing_stations(survey.rows, are_gross | survey.doubted)
        return np.isin(survey.rows, stations).sum(axis=1) > 0


def failing_stations(rows: np.ndarray, fails: np.ndarray) -> list[int]:
    """Return the stations many of whose rows fail, the worst first. Each row counts for one."""
    found: list[int] = []
    is_open = np.ones(len(rows), dtype=bool)
    while True:
        counts, failed = (
            np.bincount(rows[x].ravel() + 1, minlength=rows.max() + 2)[1:]
            for x in (is_open, is_open & fails)
        )
        shares = failed / np.maximum(counts, 1) * (failed >= _FEWEST_OF_STATION)
        is_open &= (rows != shares.argmax()).all(axis=1)
        if shares.max() <= _OF_STATION or is_open.mean() < 1 - _MOST_ASIDE:
            return found
        found.append(int(shares.argmax()))
