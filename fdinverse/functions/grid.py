"""Values on a tensor grid, as a function of position."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError


def grid_positions(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return a row for each point of a tensor grid, in the order of its values."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


class Grid:
    """A function that is given on a tensor grid, and is multilinear in between.

    Parameters
    ----------
    axes
        The rising coordinates along each axis; they need not be evenly spaced.
    values
        ``values[i, j]`` belongs to the point ``(axes[0][i], axes[1][j])``.

    Examples
    --------
    >>> slope = fdi.Grid([(0, 1), (0, 1)], [[0, 0], [2, 2]])
    >>> slope(np.array([[0.25, 0.5]]))
    array([0.5])
    """

    def __init__(self, axes: Sequence[ArrayLike], values: ArrayLike) -> None:
        self.axes = [np.array(axis, dtype=float) for axis in axes]
        self.values = np.array(values, dtype=float)
        if self.values.shape != tuple(map(len, self.axes)):
            raise InputError("a grid needs one value for each combination of coordinates")
        if any(len(axis) < 2 or not np.all(np.diff(axis) > 0) for axis in self.axes):
            raise InputError("each axis of a grid needs at least two rising coordinates")

    def __call__(self, points: np.ndarray) -> np.ndarray:
        from scipy.ndimage import map_coordinates  # slow to import

        return map_coordinates(self.values, self._indices(points), order=1, mode="nearest")

    def variance(self, points: np.ndarray) -> np.ndarray:
        """Return the interpolant's variance, if the values have independent errors of
        variance 1.
        """
        return np.prod([(x % 1) ** 2 + (1 - x % 1) ** 2 for x in self._indices(points)], axis=0)

    def require_cover(self, bounds: np.ndarray, name: str, place: str) -> None:
        """Refuse a grid that does not cover the bounds.

        Its outer values reach half a step further.
        """
        if bounds.shape[1] != len(self.axes):
            raise InputError(f"{name} is {len(self.axes)}D, but the domain {bounds.shape[1]}D")
        for letter, axis, (low, high) in zip("xyz", self.axes, bounds.T, strict=False):
            before, after = 0.52 * np.diff(axis)[[0, -1]]  # coordinates in files are rounded
            if low < axis[0] - before or high > axis[-1] + after:
                raise InputError(
                    f"{name} does not cover {place}: its {letter} runs from "
                    f"{axis[0]:.8g} to {axis[-1]:.8g}, the region's from {low:.8g} to {high:.8g}; "
                    "extend it, or use it on a smaller region"
                )
        widths = [axis[-1] - axis[0] for axis in self.axes]
        if np.ptp(bounds, axis=0).max() < min(0.012 * max(widths), 2 * np.diff(self.axes[0]).max()):
            raise InputError(
                f"{name} is {max(widths):.3g} wide, and {place} lies within two of "
                "its steps; give both the same unit, or crop the grid if they have it"
            )

    def filled(self, gaps: np.ndarray) -> "Grid":
        """Return the grid with these gaps filled from their neighbours, or by the nearest value."""
        if not gaps.any():
            return self
        from scipy.ndimage import distance_transform_edt  # slow to import

        holes, steps = np.isnan(self.values), [np.diff(axis).mean() for axis in self.axes]
        nearest = distance_transform_edt(holes, steps, return_distances=False, return_indices=True)
        sums, counts = np.zeros((2, *holes.shape))
        for index, axis in enumerate(self.axes):
            values, total, count = (np.moveaxis(x, index, -1) for x in (self.values, sums, counts))
            share = np.diff(axis)[:-1] / (axis[2:] - axis[:-2])
            between = values[..., :-2] + share * (values[..., 2:] - values[..., :-2])
            total[..., 1:-1] += np.nan_to_num(between)
            count[..., 1:-1] += ~np.isnan(between)
        guesses = np.where(counts > 0, sums / np.maximum(counts, 1), self.values[tuple(nearest)])
        return Grid(self.axes, np.where(gaps, guesses, self.values))

    def _indices(self, points: np.ndarray) -> list[np.ndarray]:
        """Return the fractional index of each point along each axis."""
        pairs = zip(points.T, self.axes, strict=True)
        return [np.interp(x, axis, np.arange(len(axis))) for x, axis in pairs]
