"""Predict each reading from the others, as if the source were random.

The readings are taken as normal, with the covariance s² (F Fᵀ + ratio I) and a free common level.
The columns of F are the data of independent sources. Each F and each ratio is a *model*. With P as
the inverse of that matrix, the others mispredict reading i by (P y)_i / P_ii, and its deviation
is s / √P_ii. So one decomposition serves all readings.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax, stdtr

_RATIOS = 10 ** np.arange(-10, 2.1, 0.5)  # of noise to signal, in squares


class Kriging:
    """A prediction of each reading, under the models that are likely without that reading."""

    def __init__(
        self, features: Sequence[np.ndarray], values: np.ndarray, level: np.ndarray, least: float
    ) -> None:
        """Predict the values.

        `level` is a common level's direction, and `least` the least noise.
        """
        self._level = level / (np.linalg.norm(level) or 1.0)
        self._freedom = len(values) - np.any(level) - 1
        self._spectra = [self._spectrum(x) for x in features]
        parts = [self._solved(*x, self._levelled(values) / least) for x in self._spectra]
        pulls, diagonals, squares, log_determinants = map(np.concatenate, zip(*parts, strict=True))
        diagonals = np.maximum(diagonals, 1e-300)
        others = np.maximum(squares[:, None] - pulls**2 / diagonals, 1e-14 * squares[:, None])
        scales = np.maximum(others / self._freedom, 1 / np.tile(_RATIOS, len(features))[:, None])
        costs = others / scales + self._freedom * np.log(scales) + np.log(diagonals)
        costs += log_determinants[:, None]
        self._models, readings = costs.argmin(axis=0), np.arange(len(values))
        own = self._models, readings
        self._scales, self._pulls = scales[own], pulls

        # Minus twice the logarithm of the others' likelihood; it is least for the worst reading.
        self.costs = costs[own]
        self.errors = least * pulls[own] / diagonals[own]
        self.deviations = least * np.sqrt(scales[own] / diagonals[own])
        tails = 2 * stdtr(self._freedom, -np.abs(pulls) / np.sqrt(diagonals * scales))
        # The chance that a sound reading is mispredicted by so much.
        self.chances = (softmax(-costs / 2, axis=0) * tails).sum(axis=0)

    def lead_over_peaks(self, reading: int, peaks: np.ndarray) -> float:
        """Return by how much of chi² an error in this reading fits better than any one peak.

        `peaks` has the data of unit sources, by place and component.
        """
        model, scale = self._models[reading], self._scales[reading]
        vectors, values = self._spectra[model // len(_RATIOS)]
        ratio = _RATIOS[model % len(_RATIOS)]
        rest = self._levelled(np.eye(len(vectors))) - vectors @ vectors.T
        precision = vectors / (values + ratio) @ vectors.T + rest / ratio
        pulls = peaks @ self._pulls[model]
        inverses = np.linalg.pinv(peaks @ precision @ peaks.mT, 1e-9, hermitian=True)
        gains = np.einsum("pi,pij,pj->p", pulls, inverses, pulls) / scale
        return float((self.errors[reading] / self.deviations[reading]) ** 2 - gains.max())

    def _levelled(self, vectors: np.ndarray) -> np.ndarray:
        return vectors - np.multiply.outer(self._level, self._level @ vectors)

    def _spectrum(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the eigenvectors of F Fᵀ, and its eigenvalues over the largest."""
        vectors, sizes, _ = np.linalg.svd(self._levelled(features), full_matrices=False)
        kept = sizes > 1e-7 * sizes[0]
        return vectors[:, kept], (sizes[kept] / sizes[0]) ** 2

    def _solved(
        self, vectors: np.ndarray, values: np.ndarray, data: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return P y, the diagonal of P, y·P y and -log det P, with a row for each ratio."""
        ratios, shares = _RATIOS[:, None], data @ vectors
        variances, rest = values + ratios, data - vectors @ shares
        unexplained = np.maximum(1 - self._level**2 - (vectors**2).sum(axis=1), 0)
        return (
            shares / variances @ vectors.T + rest / ratios,
            (1 / variances) @ vectors.T**2 + unexplained / ratios,
            (shares**2 / variances).sum(axis=1) + rest @ rest / _RATIOS,
            np.log(variances).sum(axis=1) + (self._freedom + 1 - len(values)) * np.log(_RATIOS),
        )
