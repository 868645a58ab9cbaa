"""A residual piece by piece in time, so that what lies far back counts for little."""

from typing import NamedTuple

import numpy as np


class Pieces(NamedTuple):
    """The residual on each step, and at each impulse. Norms are weighted by the capacity."""

    starts: np.ndarray
    ends: np.ndarray
    sizes: np.ndarray  # at least the L2 norm of each one's effect, once it is over
    masses: np.ndarray  # at least its dual norm's integral over time

    @classmethod
    def of_steps(cls, knots: np.ndarray, norms: np.ndarray) -> "Pieces":
        """Return them for residuals with these dual norms, in L2 over each step."""
        return cls(knots[:-1], knots[1:], norms / np.sqrt(2), norms * np.sqrt(np.diff(knots)))

    def joined(self, other: "Pieces") -> "Pieces":
        return Pieces(*map(np.append, self, other))

    def after(self, delays: np.ndarray) -> np.ndarray:
        """Bound each one's effect after a delay, which is along the last axis: eq. (28)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.fmin(self.sizes, self.masses / np.sqrt(2 * np.e * np.maximum(delays, 0)))

    def paired(self, adjoint: "Pieces") -> float:
        """Bound what an adjoint's pieces read of the response to these."""
        gaps = adjoint.starts - self.ends[:, None]
        splits = (self.after(x * gaps.T).T * adjoint.after((1 - x) * gaps) for x in (0, 0.5, 1))
        apart = np.where(gaps >= 0, np.min([*splits], axis=0), 0)
        overlap = (gaps < 0) & (adjoint.ends > self.starts[:, None])
        return float(apart.sum() + 2 * self.sizes @ overlap @ adjoint.sizes)
