"""Where a source may lie, as each rank needs to know it."""

from functools import cached_property

import numpy as np

from adaptivity.parallel import joined

from ..geometry.points import closest, lie_in
from ..geometry.simplices import Simplices

_INSET = 1e-5  # of the way to its cell's centre, so that a point on the rim is found in that cell


class Region:
    def __init__(self, support: Simplices) -> None:
        self._support, self._grid = support, support.grid
        self.extent = float(np.ptp(support.bounds, axis=0).max()) or support.grid.domain.extent

    def nearest(self, positions: np.ndarray) -> np.ndarray:
        """Return each position if it lies in the region, and else the nearest point that does."""
        support, outside, moved = self._support, np.ones(len(positions), bool), positions.copy()
        if len(positions) and not support.are_facets:
            outside = ~lie_in(self._grid, support.mask, positions)
        if outside.any():
            corners, _, centres = self._rim
            feet, facets = closest(corners, positions[outside])
            moved[outside] = feet + _INSET * (centres[facets] - feet) * (not support.are_facets)
        return moved

    def normals(self, positions: np.ndarray) -> np.ndarray:
        """Return the direction in which each source on a side cannot move, and 0 for the others."""
        if not (self._support.are_facets and len(positions)):
            return np.zeros_like(positions)
        corners, normals, _ = self._rim
        return normals[closest(corners, positions)[1]]

    def samples(self, count: int) -> np.ndarray:
        """Return about `count` evenly spread centres of simplices, alike on any number of ranks."""
        support = self._support
        centres = joined(support.comm, support.corners.mean(axis=1))
        step = (support.volume / count) ** (1 / max(support.dim, 1))
        boxes, shares = np.divmod((centres - centres.min(axis=0)) / step, 1)
        order = np.lexsort((*centres.T, np.square(shares - 0.5).sum(axis=1).round(9)))
        return centres[order[np.unique(boxes[order], axis=0, return_index=True)[1]]]

    @cached_property
    def _rim(self) -> tuple[np.ndarray, ...]:
        """The corners and normals of its outer facets, and the centres of their cells."""
        grid, rim = self._grid, self._support
        rim = rim if rim.are_facets else rim.rim
        parts = rim.corners, rim.normals, grid.corners[rim.cells].mean(axis=1)
        return tuple(joined(grid.comm, x) for x in parts)
