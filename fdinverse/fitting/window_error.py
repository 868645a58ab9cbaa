"""The mesh's error and the covariance of a window of dipoles."""

from functools import cached_property

import numpy as np

from .located import Located
from .mesh_error import MeshError
from .window import WindowResponses
from .window_fit import WindowFit


class WindowError:
    """What `MeshError` gives for one instant, for all of them: each dipole's, times its history."""

    def __init__(self, responses: WindowResponses, fit: WindowFit) -> None:
        self._responses, self._histories = responses, fit.histories
        dipoles = zip(fit.positions[:, None], fit.strengths[:, None], strict=True)
        self._each = [MeshError(responses, *dipole) for dipole in dipoles]
        shape = len(fit), len(responses.window.names)
        self.change, self.doubt = (
            responses.weighted(
                fit.histories @ np.reshape([getattr(x, name) for x in self._each], shape)
            )
            for name in ("change", "doubt")
        )

    @property
    def energies(self) -> np.ndarray:
        return sum((x.energies for x in self._each), np.zeros(self._responses.discrete.grid.size))

    def indicators(self, direction: np.ndarray) -> np.ndarray:
        responses, weights = self._responses, self._responses.window.weights
        table = responses.window.mixed(direction.reshape(weights.shape), weights)
        directions = self._histories.T @ (weights * table)
        parts = (
            x.indicators(responses.flat(y)) for x, y in zip(self._each, directions, strict=True)
        )
        return sum(parts, np.zeros(responses.discrete.grid.size))


class LocatedInWindow(Located):
    responses: WindowResponses
    fit: WindowFit

    @property
    def resolution(self) -> float:
        """The mesh's error is the same at all instants, so more of them do not average it out."""
        return max(self.deviation, self.noise.floor / np.sqrt(len(self.responses.window.names)))

    @cached_property
    def covariance(self) -> np.ndarray:
        """The covariance of each position, and of each moment at its peak."""
        fit, (count, dim) = self.fit, self.fit.positions.shape
        # The noise in a fitted history passes for signal, and would make its place seem surer.
        noisy = (
            self.deviation**2
            * fit.variances.sum(axis=0)
            / np.square(fit.histories).sum(axis=0).clip(1)
        )
        factors = np.repeat(1 / (1 - noisy.clip(0, 0.9)), 2 * dim)
        covariance = self.resolution**2 * np.outer(factors, factors) * fit.inverse()
        # The peak's height has the noise of its own instant, and moves with the dipoles' places.
        leads = np.hstack([np.zeros((count, dim)), fit.strengths])
        lengths = (leads[:, None] * np.eye(count)[:, :, None]).reshape(count, 2 * dim * count)
        own = self.deviation**2 * fit.variances[fit.histories.argmax(axis=0), np.arange(count)]
        moved = np.eye(len(covariance)) + lengths.T @ fit.peak_changes
        return moved @ covariance @ moved.T + lengths.T @ (own[:, None] * lengths)
