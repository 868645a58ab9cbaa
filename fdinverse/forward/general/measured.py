"""Data of any kind, as one vector that holds a frame of samples for each time.

A sample is a sensor, a pixel, or a field's coordinate in an orthonormal basis. Sensors and surveys
have one frame, in which each sample has a time and a run of its own.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array, hstack

from adaptivity.parallel import joined, offset, total

from ...evolution.frames import field_frames
from ...evolution.steps import Steps
from ...fem import matrices
from ...geometry.internals import Space
from ...geometry.triangulation import Triangulation
from ...observations.base import observe
from ...quadrature.projection import Effort
from ...statement.data import Data
from ...statement.field import Field
from ...statement.film import Film
from ...statement.sensors import Sensors
from ...statement.survey import Survey
from .drives import runs_of
from .stages import Runs


class Samples:
    """What the data read of a function at one instant. `data` must be frozen at one."""

    def __init__(self, data: Data, grid: Triangulation, effort: Effort) -> None:
        self.data, self.comm = data, grid.comm
        self.parts = [observe(x.with_correlation(None), grid, effort) for x in data.parts]
        self.holders = self.parts[0].holders
        self.ones = np.concatenate([x.flat(x.ones) for x in self.parts])

    def matrix(self, space: Space, weighting: matrices.Matrix) -> csr_array:
        """Return this rank's rows on a scalar space, times a `weighting`, for each component."""
        rows = matrices.rows(self.parts[0].matrix(space).matMult(weighting))
        if not isinstance(self.data, Sensors):
            return csr_array(block_diag([rows] * len(self.parts)))
        own = self.data.component[self._own(rows.shape[0])]
        picks = (diags_array(1.0 * (own == x)) for x in range(self.data.components))
        return csr_array(hstack([x @ rows for x in picks]))

    def whole(self, own: np.ndarray) -> np.ndarray:
        """Return the samples that this rank holds, given those of its rows."""
        return own if self.holders.size == self.comm.size else joined(self.comm, own)

    def own(self, samples: np.ndarray, count: int) -> np.ndarray:
        """Undo `whole`, for a rank that has so many rows."""
        return samples if self.holders.size == self.comm.size else samples[self._own(count)]

    def _own(self, count: int) -> slice:
        first = offset(self.comm, count)
        return slice(first, first + count)


class Measured:
    """The data, and how each stage's samples enter them."""

    def __init__(self, data: Data, samples: Samples, steps: Steps | None, runs: Runs) -> None:
        self.samples, self.holders, self.first = samples, samples.holders, samples.parts[0]
        self.simplices, self.sees_diracs_in = self.first.simplices, self.first.sees_diracs_in
        self.are_readings = data.count > 0
        frames, times, self._roots, self.unresolved = _frames(data, samples, steps)
        self._data, self._shape, self.values = data, frames.shape, data.decorrelated(frames.ravel())
        self.ones = data.decorrelated(np.outer(self._roots, samples.ones).ravel())
        self._shares = (
            runs.at(times, runs_of(data)[1] if isinstance(data, Survey) else 0).toarray().T
        )
        self._by_sample = isinstance(data, Sensors | Survey)

    def is_read(self, stage: int) -> bool:
        return bool(self._shares[stage].any())

    def read(
        self, samples_at: Callable[[int], np.ndarray], columns: Sequence[int] = ()
    ) -> np.ndarray:
        """Return the vector of data, or so many columns, given the samples of each stage."""
        frames = np.zeros((*columns, *self._shape))
        for stage in filter(self.is_read, range(len(self._shares))):
            chosen, weights = self._weights(stage)
            frames[..., chosen, :] += weights * samples_at(stage).T[..., None, :]
        return self._data.decorrelated(frames.reshape(*columns, len(self.values)).T)

    def pulled(self, vectors: np.ndarray, stage: int) -> np.ndarray:
        """Return the transpose of `read` at one stage, for a vector of data or for columns."""
        chosen, weights = self._weights(stage)
        frames = self._data.decorrelated(vectors).T.reshape(*vectors.shape[1:], *self._shape)
        return (weights * frames[..., chosen, :]).sum(axis=-2).T

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        return total(self.holders, first @ second)

    def norm(self, vector: np.ndarray) -> float:
        return self.inner(vector, vector) ** 0.5

    def misfit(self, residual: np.ndarray) -> float:
        """Return a residual's norm, with the part of a field that the samples omit."""
        return (self.inner(residual, residual) + self.unresolved) ** 0.5

    def level(self, vector: np.ndarray) -> float:
        """Return the constant that fits a vector of data best."""
        return self.inner(vector, self.ones) / (self.inner(self.ones, self.ones) or 1.0)

    def culprits(self, residual: np.ndarray) -> str:
        return self.first.culprits(residual) if self._shape[0] == 1 and self.are_readings else ""

    def random_errors(self, random: np.random.Generator) -> np.ndarray:
        if self.are_readings:
            return random.choice([-1.0, 1.0], len(self.values))
        return np.concatenate([x.flat(x.random_errors(random)) for x in self.samples.parts])

    def review(self, support: Any, dirichlet: np.ndarray) -> None:
        self.first.review(support, dirichlet)

    def last_frame(self, vector: np.ndarray) -> np.ndarray | None:
        """Return the last readings in the shape and the unit of the user's values."""
        vector = vector if self._data.correlation is None else self._data.mixing(0.5) @ vector
        return self.first.as_given(vector.reshape(self._shape)[-1])

    def _weights(self, stage: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the frames to which a stage adds, and the factors on its samples in each."""
        shares = self._shares[stage]
        if self._by_sample:
            return np.zeros(1, dtype=int), shares[None]
        chosen = np.flatnonzero(shares)
        return chosen, (shares * self._roots)[chosen, None]


def _frames(
    data: Any, samples: Samples, steps: Steps | None
) -> tuple[np.ndarray, Any, np.ndarray, float]:
    """Return the weighted frames, their times, their weights' roots, and the unresolved square."""
    if isinstance(data, Film):
        return data.frames[:, data.last.used], data.times, np.ones(len(data.times)), 0.0
    if steps is None or not isinstance(data.parts[0], Field):
        frame = np.concatenate([x.flat(x.values) for x in samples.parts])
        unresolved = sum(total(samples.comm, x.unresolved) for x in samples.parts)
        return frame[None], data.times, np.ones(1), unresolved
    parts = [field_frames(x, y, steps) for x, y in zip(data.parts, samples.parts, strict=True)]
    roots, frames = np.sqrt(parts[0].weights), np.vstack([x.patterns @ x.signals for x in parts])
    return roots[:, None] * frames.T, parts[0].times, roots, sum(x.unresolved for x in parts)
