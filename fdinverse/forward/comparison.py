"""How the rows of a resistivity survey are summed from transfers, and compared with the data."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ..observations.survey import incidence
from ..statement.survey import Survey

_KNEE_DEVIATIONS, _KNEE_SHARE = 3.0, 0.03  # a reading below these counts by its size, not its ratio
_LINEAR = 1e6  # times the largest reading: a knee beneath which all readings lie


@dataclass(frozen=True, eq=False)
class Comparison:
    """Readings on the scale `weight * asinh(reading / knee)`, on which the misfit is taken.

    A medium multiplies a reading, so the logarithm is nearly linear in the unknown. This scale is
    the logarithm, but passes smoothly through 0. Near the data, its unit is the row's deviation.
    """

    survey: Survey
    knees: np.ndarray
    weights: np.ndarray
    data: np.ndarray

    @classmethod
    def of(cls, survey: Survey) -> "Comparison":
        sizes = np.abs(survey.values if survey.before is None else survey.before)
        knees = np.full(len(sizes), _LINEAR * sizes.max() or 1.0)
        if survey.sigma is not None:
            knees = np.hypot(_KNEE_DEVIATIONS * survey.sigma, _KNEE_SHARE * sizes)
        weights = np.hypot(sizes, knees) * survey.scales
        return cls(
            survey, knees, weights, survey.decorrelated(weights * np.arcsinh(survey.values / knees))
        )

    def scaled(self, readings: np.ndarray) -> np.ndarray:
        return self.survey.decorrelated(self.weights * np.arcsinh(readings / self.knees))

    def slopes(self, readings: np.ndarray) -> np.ndarray:
        """Return the derivative of each row's own scale, before the rows are decorrelated."""
        return self.weights / np.hypot(readings, self.knees)

    def curvatures(self, readings: np.ndarray) -> np.ndarray:
        return -self.slopes(readings) * readings / (readings**2 + self.knees**2)

    def relative_to(self, baseline: np.ndarray) -> "Comparison":
        """Compare the data's ratio to the reference with the model's ratio to this baseline."""
        assert self.survey.before is not None
        offset = self.scaled(baseline) - self.scaled(self.survey.before)
        return replace(self, data=self.data + offset)

    def corrected(self, readings: np.ndarray, baseline: np.ndarray) -> np.ndarray:
        """Return the reference, changed as the model's readings are from its baseline."""
        before, now, then = (
            np.arcsinh(x / self.knees) for x in (self.survey.before, readings, baseline)
        )
        return self.knees * np.sinh(before + now - then)

    def rows_of(self, tables: np.ndarray) -> np.ndarray:
        """Return the readings, given what each station reads of each other one's unit current.

        The tables end with a row and a column of 0, for the remote electrodes.
        """
        count = tables.shape[-1]
        (a, b, m, n), flat = (
            self.survey.rows.T % count,
            tables.reshape(*tables.shape[:-2], count**2),
        )
        am, an, bm, bn = (flat.take(x * count + y, axis=-1) for x in (a, b) for y in (m, n))
        return (am - an - bm + bn) * self.survey.strengths

    def table_of(self, vector: np.ndarray) -> np.ndarray:
        """Apply the transpose of `rows_of`."""
        count = len(self.survey.stations) + 1
        drives, probes = (incidence(x, count) for x in np.hsplit(self.survey.rows, 2))
        return (drives.T @ csr_array(probes * (vector * self.survey.strengths)[:, None])).toarray()
