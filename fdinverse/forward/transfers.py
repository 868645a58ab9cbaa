"""A survey's rows as sums of transfers, which takes one solve for each driven station."""

from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from ..observations.survey import SurveyObservation, incidence
from ..physics.equation import Equation
from ..statement.problem import Problem

_WORTH_A_BASIS = 3e10  # the most operations that are spent on finding which rows say the same


class Transfers:
    """The states of a survey: one for each driven station, and perhaps the background.

    A *transfer* is what one station reads of one state, and each row is a sum of transfers. Many
    rows repeat what others say, so the *reduced* readings are coordinates in an orthonormal basis
    of all that the model can give.
    """

    def __init__(self, observed: SurveyObservation, equation: Equation, problem: Problem) -> None:
        survey, self._problem = observed.survey, problem
        self.is_symmetric, self.has_background = equation.is_diffusion, not equation.is_homogeneous
        drives, probes = (incidence(x, len(survey.stations)) for x in np.hsplit(survey.rows, 2))
        self.driven = np.unique(drives.indices)
        strengths = (drives * survey.strengths[:, None]).toarray()[:, self.driven]
        # The strength of each state in each row.
        self.strengths = np.pad(strengths, ((0, 0), (0, self.has_background)), constant_values=1)
        (self.stations, self.states), self.as_given = self._sums(probes)
        self.scaled = survey.decorrelated(csr_array(self.as_given * survey.scales[:, None]))

    def of(self, table: np.ndarray) -> np.ndarray:
        """Pick the transfers from a table of what each station reads of each state."""
        return table[self.stations, self.states]

    def combined(self, columns: np.ndarray) -> np.ndarray:
        """Turn a column for each transfer into one for each reduced reading."""
        return columns @ self._reduction.T

    def reduced(self, vector: np.ndarray) -> np.ndarray:
        return vector if self._basis is None else vector @ self._basis

    def expanded(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the vector of data that has these reduced readings."""
        return coordinates if self._basis is None else self._basis @ coordinates

    def _sums(self, probes: csr_array) -> tuple[np.ndarray, csr_array]:
        """Return the station and the state of each transfer, and the matrix that sums them."""
        ends, count, driven = probes.tocoo(), probes.shape[1], self.driven
        terms = (csr_array(self.strengths)[ends.row] * ends.data[:, None]).tocoo()
        stations, columns = ends.col[terms.row], terms.col.copy()
        if self.is_symmetric:  # a transfer then equals its reciprocal
            places = np.searchsorted(driven, stations)
            swapped = np.isin(stations, driven) & (columns < len(driven)) & (places < columns)
            stations[swapped], columns[swapped] = driven[columns[swapped]], places[swapped]
        keys, numbers = np.unique(columns.astype(int) * count + stations, return_inverse=True)
        rows = csr_array((terms.data, (ends.row[terms.row], numbers)), (probes.shape[0], len(keys)))
        return np.array(np.divmod(keys, count))[::-1], rows

    @cached_property
    def _basis(self) -> np.ndarray | None:
        """An orthonormal basis of the rows' range; None if it would cost too much to find."""
        rows, columns = self.scaled.shape
        if rows * columns * min(rows, columns) >= _WORTH_A_BASIS:
            return None
        return self._problem.once(
            Transfers, lambda: scipy.linalg.orth(self.scaled.toarray(), 1e-12)
        )

    @cached_property
    def _reduction(self) -> np.ndarray | csr_array:
        return self.scaled if self._basis is None else self._basis.T @ self.scaled
