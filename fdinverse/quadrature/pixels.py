"""Exact integrals of polynomials over the parts in which simplices meet pixels."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array, csr_array

from ..geometry import bernstein
from ..geometry.internals import barycentric, quadrature
from .parts import Parts

_PAIRS = 100_000  # of a simplex and a pixel, that are worked on at once
_GAUSS = 0.5 + np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / np.sqrt(12)  # exact for cubics


@dataclass(frozen=True, eq=False)
class Pixels:
    """The pixels of an image. They count row by row from the top left of the box `extent`."""

    extent: np.ndarray
    shape: tuple[int, ...]  # rows and columns

    def units(self, points: np.ndarray) -> np.ndarray:
        """Return how many pixels each point lies below and to the right of the top left corner."""
        (left, bottom), (right, top) = self.extent
        offsets = np.stack([top - points[..., 1], points[..., 0] - left], axis=-1)
        return offsets * (np.array(self.shape) / [top - bottom, right - left])

    def moments(self, corners: np.ndarray, degree: int = bernstein.CUBIC) -> csr_array:
        """Return the mean over each simplex of each basis function times each pixel's indicator.

        Rows are pixels, and columns are pairs of a simplex and a basis function. `corners` are the
        simplices' corners, projected onto the image.
        """
        corners, dim = self.units(corners), corners.shape[1] - 1
        modes = len(bernstein.indices(dim, degree))
        rows, columns, entries = ([np.empty(0, dtype=kind)] for kind in (np.int32, np.int32, float))
        for owners, places in self._pairs(corners):
            means = _means(corners[owners] - places[:, None], degree)
            met = means.any(axis=1)
            rows.append((places[met] @ [self.shape[1], 1]).astype(np.int32).repeat(modes))
            columns.append((owners[met, None] * modes + np.arange(modes)).astype(np.int32).ravel())
            entries.append(means[met].ravel())
        indices, size = (np.concatenate(rows), np.concatenate(columns)), int(np.prod(self.shape))
        return coo_array((np.concatenate(entries), indices), (size, len(corners) * modes)).tocsr()

    def _pairs(self, corners: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each simplex with the row and column of each pixel in its bounding box."""
        last = np.array(self.shape) - 1
        low = np.floor(corners.min(axis=1)).clip(0, last).astype(int)
        widths = (np.ceil(corners.max(axis=1)) - 1).clip(low, last).astype(int) - low + 1
        starts = np.append(0, widths.prod(axis=1).cumsum())
        for start in range(0, starts[-1], _PAIRS):
            numbers = np.arange(start, min(start + _PAIRS, starts[-1]))
            owners = np.searchsorted(starts, numbers, side="right") - 1
            steps = np.divmod(numbers - starts[owners], widths[owners, 1])
            yield owners, low[owners] + np.column_stack(steps)


def _means(corners: np.ndarray, degree: int) -> np.ndarray:
    """Return each simplex's means of its basis functions times the unit square's indicator."""
    dim = corners.shape[1] - 1
    means = np.zeros((len(corners), len(bernstein.indices(dim, degree))))
    apart, within = _sorted_out(corners)
    if within.any():
        edges = corners[within, 1:] - corners[within, :1]
        points = ((_GAUSS - corners[within, :1]) @ np.linalg.inv(edges)).reshape(-1, 2)
        values = bernstein.basis(barycentric(points), degree).T.reshape(len(edges), 4, -1)
        means[within] = values.mean(axis=1) * 2 / np.abs(np.linalg.det(edges))[:, None]
    parts = Parts.whole(corners)[~apart & ~within]
    for axis in range(2):
        parts = parts.clipped(axis, 0.0, above=True).clipped(axis, 1.0, above=False)
    nodes, weights = quadrature(dim, max(degree, 1))
    values = bernstein.basis((nodes @ parts.barycentric).reshape(-1, dim + 1), degree)
    for mode, row in enumerate(values):
        integrals = parts.shares * (row.reshape(-1, len(weights)) @ weights)
        means[:, mode] += np.bincount(parts.owners, integrals, len(corners))
    return means


def _sorted_out(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return which simplices miss the unit square, and which triangles hold all of it."""
    apart, within = np.zeros(len(corners), dtype=bool), np.full(len(corners), corners.shape[1] == 3)
    for first, second in combinations(range(corners.shape[1]), 2):
        normals = (corners[:, second] - corners[:, first])[:, ::-1] * [1, -1]
        heights = np.einsum("sci,si->cs", corners - 0.5, normals)
        low, high, half = heights.min(axis=0), heights.max(axis=0), np.abs(normals).sum(axis=1) / 2
        apart |= (low > half) | (high < -half)
        within &= (low < -half) & (half < high)
    return apart, within
