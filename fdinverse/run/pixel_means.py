"""The source or the coefficient as an image."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..errors import InputError
from ..geometry import bernstein
from ..geometry.patches import Patch
from ..geometry.views import box_around
from ..quadrature.pixels import Pixels
from ..statement.settings import require_pixels
from .classes import classes_of
from .result import Result, snapshot_of
from .snapshot import DIRACS, Snapshot


def source_image(result: Result, pixels: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The source's means over `(columns, rows)` pixels, and the two corners of the image.

    Rows count from the top, and are NaN outside the domain. All ranks call it. If a coefficient
    is the unknown, the means are its.
    """
    require_image(pixels, result.mesh.topological_dimension)
    image = PixelMeans(snapshot_of(result), pixels)
    return image.values, image.pixels.extent


def class_image(result: Result, pixels: tuple[int, int]) -> np.ndarray:
    """-1, 0 or 1 where a coefficient's image is clearly below, at or above its background."""
    if result.unknown is None:
        raise InputError("classes need a coefficient as the unknown")
    require_image(pixels, result.mesh.topological_dimension)
    return PixelMeans(snapshot_of(result), pixels).classes


def require_image(pixels: tuple[int, int], dim: int) -> None:
    require_pixels(pixels)
    if dim == 1:
        raise InputError("a 1D domain has no image; leave output.pixels out")


class PixelMeans:
    """A total in each pixel, over the size of the pixel's part of the domain.

    In 3D that part is one of the source's flat side, or else the column below the pixel.
    """

    def __init__(self, snapshot: Snapshot, counts: tuple[int, int]) -> None:
        side, points, self._snapshot = snapshot.source_axes, snapshot.mesh.points, snapshot
        self._canvas = canvas = snapshot.patch(snapshot.state, snapshot.support if side else None)
        self._axes, box = side or [0, 1], snapshot.box
        if side:
            box = box_around(
                canvas.corners, np.array([points.min(axis=0), points.max(axis=0)]), box
            )
        self.pixels = Pixels(box[:, self._axes], tuple(counts[::-1]))

    @cached_property
    def values(self) -> np.ndarray:
        """Of the source, or of an unknown coefficient."""
        snapshot, pixels, source = self._snapshot, self.pixels, self._snapshot.source_patch
        if snapshot.coefficient is not None:
            return self._of_quadratics(snapshot.coefficient)
        sizes = pixels.moments(self._shadows(self._canvas), degree=0) @ self._canvas.sizes
        if snapshot.source_degree == DIRACS:
            places = np.floor(pixels.units(self._shadows(source)[:, 0])).astype(int)
            numbers = np.ravel_multi_index(tuple(places.T), pixels.shape, mode="clip")
            return self._means(np.bincount(numbers, source.values[:, 0], len(sizes)), sizes)
        masses = source.sizes[:, None] * source.values
        return self._means(
            pixels.moments(self._shadows(source), source.degree) @ masses.ravel(), sizes
        )

    @property
    def classes(self) -> np.ndarray:
        raising = bernstein.interpolation(self._snapshot.mesh.dim, 1, 2)
        return classes_of(self._of_quadratics(self._snapshot.source @ raising))

    def _of_quadratics(self, polynomials: np.ndarray) -> np.ndarray:
        masses = (self._canvas.sizes[:, None] * x for x in (polynomials, np.ones_like(polynomials)))
        return self._means(*(self._moments @ x.ravel() for x in masses))

    @cached_property
    def _moments(self) -> csr_array:
        return self.pixels.moments(self._shadows(self._canvas), degree=2)

    def _means(self, totals: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return (totals / np.where(sizes > 1e-9 * sizes.max(), sizes, np.nan)).reshape(
            self.pixels.shape
        )

    def _shadows(self, patch: Patch) -> np.ndarray:
        return self._snapshot.to_user(patch.corners)[:, :, self._axes]
