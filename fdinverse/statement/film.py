"""Data that are images at several times."""

from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from adaptivity import Domain
from adaptivity.mesh.domain import Selection

from ..errors import InputError, warn
from .data import Data, checked_times
from .image import Image

MOST_FRAMES = 2_000


class Film(Data):
    """Data that are images at several times. Each pixel of each frame is one reading.

    A pixel that is NaN in any frame is left out of all.

    Parameters
    ----------
    frames
        A matrix for each frame, whose rows count from the top.
    times
        The time of each frame.
    extent, region, boundary, sigma, crs, name
        As for `Image`.

    Examples
    --------
    >>> warming = fdi.Film(np.ones((3, 8, 8)).cumsum(axis=0), [1, 2, 3], sigma=0.05)
    """

    kind = "film"

    def __init__(
        self,
        frames: ArrayLike,
        times: ArrayLike,
        extent: ArrayLike | None = None,
        *,
        region: Selection | None = None,
        boundary: Selection | None = None,
        sigma: float | None = None,
        crs: str | None = None,
        name: str = "the film",
    ) -> None:
        try:
            frames = np.ma.array(frames, dtype=float).filled(np.nan)
        except (TypeError, ValueError):
            raise InputError(f"{name} needs matrices of numbers, all of one shape") from None
        if frames.ndim != 3 or not 0 < len(frames) <= MOST_FRAMES or np.isinf(frames).any():
            raise InputError(f"{name} must be 1 to {MOST_FRAMES:,} matrices of finite numbers")
        if np.size(times) != len(frames):
            raise InputError(f"{name} has {len(frames):,} frames, but {np.size(times):,} times")
        moments, gaps = checked_times(times, len(frames)), np.isnan(frames)
        assert moments is not None
        order = [x for x in np.argsort(moments, kind="stable") if not gaps[x].all()]
        if not order:
            raise InputError(f"{name} has no pixel with a value")
        self.frames, self.times, gaps = frames[order], moments[order], gaps[order]
        if lost := np.count_nonzero(gaps.any(axis=0) & ~gaps.all(axis=0)):
            warn(f"{name}: {lost:,} pixels are missing in some frames, and are left out of all")
        # The last frame says which pixels count, and where they are.
        last = np.where(gaps.any(axis=0), np.nan, self.frames[-1])
        self.last = Image(
            last, extent, region=region, boundary=boundary, sigma=sigma, crs=crs, name=name
        )
        self.sigma, self.crs = sigma, crs

    @property
    def count(self) -> int:
        return len(self.frames) * self.last.count

    def within(self, domain: Domain) -> "Film":
        film = copy(self)
        film.last = self.last.within(domain)
        return film

    def with_frames(self, frames: np.ndarray) -> "Film":
        """Return the same pixels with other values, whose deviation is unknown."""
        film = copy(self)
        film.frames, film.sigma, film.last = frames, None, copy(self.last)
        film.last.values, film.last.sigma = frames[-1], None
        return film

    def noise(self, domain: Domain) -> float | None:
        return None if self.sigma is None else float(self.sigma * np.sqrt(self.count))
