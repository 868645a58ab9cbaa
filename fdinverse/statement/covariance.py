"""Errors of readings that are correlated with one another."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from ..errors import InputError

MOST_ROWS = 3_000  # of a covariance
_MOST_ENTRIES = 5e7  # of its inverse root for all instants together
_ASYMMETRY = _NEGATIVE = 1e-3  # of a correlation, that the rounding of a file may explain
_NULL = 1e-5  # of the median eigenvalue
_MOST_NULL = 0.1  # of all directions
_IGNORED = 1e6  # times the largest variance: that of a direction which the fit is to ignore


@dataclass(frozen=True, eq=False)
class Correlation:
    """The covariance of the residuals, once each is divided by its own deviation.

    Each reading has one of the matrix's `rows`. Readings of different `instants` are independent.
    """

    matrix: np.ndarray
    rows: np.ndarray
    instants: np.ndarray
    _mixings: dict[Any, csr_array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(
        cls, covariance: Any, places: np.ndarray, times: Any
    ) -> tuple[np.ndarray, "Correlation"]:
        """Return each reading's deviation, and their correlation.

        The covariance has a row for each reading, or in time for each of their numbered `places`.
        """
        matrix, count = _checked(covariance), len(places)
        rows, instants = np.arange(count), np.zeros(count, dtype=int)
        if len(matrix) != count:
            if times is None or len(matrix) != places.max() + 1:
                also = (
                    "" if times is None else f", or for each of their {places.max() + 1:,} places"
                )
                raise InputError(
                    f"the covariance has {len(matrix):,} rows, but needs one for each of the "
                    f"{count:,} readings{also}"
                )
            rows, instants = places, np.unique(times, return_inverse=True)[1]
            if len(np.unique(np.column_stack([rows, instants]), axis=0)) < count:
                raise InputError(
                    "a covariance of the places needs each to be read once at a time; average "
                    "the repeats"
                )
            if np.square(np.bincount(instants)).sum() > _MOST_ENTRIES:
                raise InputError("so many correlated readings are past the limit; thin them")
        deviations = np.sqrt(matrix.diagonal())
        return deviations[rows], cls(_regular(matrix, deviations), rows, instants)

    def of_readings(self, chosen: np.ndarray) -> "Correlation":
        return replace(self, rows=self.rows[chosen], instants=self.instants[chosen])

    def power(self, rows: np.ndarray, exponent: float) -> np.ndarray:
        """Return a power of the correlation of these rows. With -1/2 it decorrelates them.

        That root is symmetric, so each new residual is still mostly about its own reading.
        """
        values, vectors = np.linalg.eigh(self.matrix[np.ix_(rows, rows)])
        return vectors * values**exponent @ vectors.T

    def mixing(self, used: np.ndarray, exponent: float = -0.5) -> csr_array:
        """Return that power for all readings. Those that are not `used` get the weight 0."""
        if (key := (used.tobytes(), exponent)) not in self._mixings:
            order = np.flatnonzero(used)[np.argsort(self.instants[used], kind="stable")]
            groups = np.split(order, np.flatnonzero(np.diff(self.instants[order])) + 1)
            patterns = {self.rows[x].tobytes(): self.rows[x] for x in groups}
            blocks = {name: self.power(rows, exponent).ravel() for name, rows in patterns.items()}
            entries = np.concatenate([blocks[self.rows[x].tobytes()] for x in groups])
            places = np.hstack([(x.repeat(len(x)), np.tile(x, len(x))) for x in groups])
            self._mixings[key] = coo_array((entries, tuple(places)), (len(used),) * 2).tocsr()
        return self._mixings[key]

    @cached_property
    def gain(self) -> float:
        """A bound on the norm of any `mixing` that decorrelates."""
        return float(np.linalg.eigvalsh(self.matrix)[0] ** -0.5)


def _checked(covariance: Any) -> np.ndarray:
    try:
        matrix = np.array(covariance, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the covariance must be a square matrix of numbers") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"the covariance must be a square matrix, not of the shape {matrix.shape}")
    if len(matrix) > MOST_ROWS:
        raise InputError(f"the covariance has more than the limit of {MOST_ROWS:,} rows")
    for row in np.flatnonzero(~np.isfinite(matrix).all(axis=1) | ~(matrix.diagonal() > 0)):
        raise InputError(
            f"row {row + 1} of the covariance needs finite entries and a variance above 0"
        )
    deviations = np.sqrt(matrix.diagonal())
    for row, column in np.argwhere(
        np.abs(matrix - matrix.T) > _ASYMMETRY * np.outer(deviations, deviations)
    ):
        raise InputError(
            f"the covariance is not symmetric: it has {matrix[row, column]:g} in row {row + 1}, "
            f"column {column + 1}, but {matrix[column, row]:g} the other way round"
        )
    return (matrix + matrix.T) / 2


def _regular(matrix: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Return the correlation, with a huge variance in each direction that has none.

    Such a direction was projected out of the data, as by an average reference in EEG.
    """
    correlation = matrix / np.outer(deviations, deviations)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_NEGATIVE * np.sqrt(len(values)):
        raise InputError(
            "the covariance is not positive definite: some combination of the readings would "
            "have a negative variance"
        )
    least = max(_NULL * np.median(values), 1e-12 * values[-1], -3 * values[0])
    if (count := np.count_nonzero(values < least)) > max(_MOST_NULL * len(values), 1):
        raise InputError(
            f"the covariance is singular: {count:,} of its {len(values):,} directions have next to "
            "no error; add each reading's own variance to its diagonal"
        )
    ignored = np.linalg.qr(vectors[:, :count] / deviations[:, None])[0] / deviations[:, None]
    return correlation + _IGNORED * deviations.max() ** 2 * ignored @ ignored.T
