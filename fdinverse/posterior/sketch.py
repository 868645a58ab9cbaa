"""The combinations of very many readings that say most about the field.

They span a block Krylov space of J C J*. Its size follows from the data and the prior, and does
not grow with the mesh.
"""

import logging
import time
from collections.abc import Callable

import numpy as np

from .joint import Joint
from .prior import Prior

_FAINT = 0.1  # the ratio of signal to noise, in variances, below which combinations are dropped
_LEAST_BLOCK, _GROWTH = 32, 0.25
_MOST_COLUMNS, _MOST_ENTRIES = 4_000, 1e8
_QUIET = 5.0  # seconds, after which each block is logged


class Sketch:
    """Directions D whose readings J D are orthonormal, and the `fields` J* J D that go with them.

    It `is_complete` unless a limit has ended its growth. It may go on from an `earlier` one of the
    same J.
    """

    def __init__(self, joint: Joint, prior: Prior, earlier: "Sketch | None") -> None:
        self._joint, self._prior, self._random = joint, prior, np.random.default_rng(0)
        self._directions = self.fields = np.empty((joint.size, 0))
        if earlier is not None:
            self._directions, self.fields = earlier._directions, earlier.fields
        self.is_complete, self._inherited = False, self.fields.shape[1]

    def reduce(self, vector: np.ndarray) -> np.ndarray:
        """Return the coordinates of a vector of data along the readings of the directions."""
        return self._joint.whole(self._joint.model.adjoint(vector)) @ self._directions

    def grow(self, ratio: Callable[[], float]) -> None:
        """Add blocks until one says little. `ratio` gives the prior's variance over the noise's."""
        joint, prior, began = self._joint, self._prior, time.perf_counter()
        most = min(_MOST_COLUMNS, _MOST_ENTRIES / joint.size)
        seen = prior.transposed_root(joint.whole(joint.model.adjoint(joint.residual)))[:, None]
        while not self.is_complete and (count := self.fields.shape[1]) < most:
            block = max(_LEAST_BLOCK, int(_GROWTH * (count - self._inherited)))
            fresh = max(block - seen.shape[1], 4)
            noise = np.hstack([seen, self._random.standard_normal((joint.size, fresh))])
            noise /= np.linalg.norm(noise, axis=0).clip(1e-300)
            seen = prior.transposed_root(self._added(prior.root(noise)))
            strongest = np.linalg.eigvalsh(seen.T @ seen).max(initial=0)
            self.is_complete = not strongest or strongest * ratio() < _FAINT
            if time.perf_counter() - began > _QUIET:
                logging.getLogger("fdinverse").info(
                    f"Posterior: {self.fields.shape[1]:,} combinations of the readings so far."
                )
        joint.model.sketched = joint.penalty.own(self.fields) if self.fields.size else None

    def _added(self, directions: np.ndarray) -> np.ndarray:
        """Take up what these directions add to the known ones, and return their fields."""
        joint, known = self._joint, self.fields.T @ directions
        directions = directions - self._directions @ known
        fields = joint.whole(joint.model.normals(joint.penalty.own(directions)))
        rounding = self._directions.T @ fields
        directions = directions - self._directions @ rounding
        fields = fields - self.fields @ rounding
        squares, axes = np.linalg.eigh(directions.T @ fields)
        kept = squares > max(1e-10 * squares.max(), 1e-20 * np.square(known).sum(), 0.0)
        scaled = axes[:, kept] / np.sqrt(squares[kept])
        self._directions = np.hstack([self._directions, directions @ scaled])
        self.fields = np.hstack([self.fields, added := fields @ scaled])
        return added
