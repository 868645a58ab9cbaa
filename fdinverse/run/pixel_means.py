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
from .result import Result, snapshot_of
from .snapshot import DIRACS, Snapshot

_CLEAR = 1.05, 1.6  # factors: a smaller change is never clear, and a larger one always
_RIM, _SURE = 1 / 3, 4.0  # the share of an inclusion's peak at its rim, up to this factor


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
        """By u = log(coefficient / prior), whose median is the background."""
        snapshot = self._snapshot
        changes = self._of_quadratics(
            snapshot.source @ bernstein.interpolation(snapshot.mesh.dim, 1, 2)
        )
        changes -= np.nanmedian(changes)
        least = np.clip(np.nanmax(np.abs(changes)) / 2, *np.log(_CLEAR))
        return _inclusions(changes, least) - _inclusions(-changes, least)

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


def _inclusions(changes: np.ndarray, least: float) -> np.ndarray:
    """1 in each patch above the least change, but for the blurred rim of a strong one."""
    from scipy import ndimage  # slow to import

    patches, count = ndimage.label(changes > least)
    peaks = np.append(np.inf, ndimage.maximum(np.nan_to_num(changes), patches, range(1, count + 1)))
    inside = (patches > 0) & (changes > np.minimum(_RIM * peaks[patches], np.log(_SURE)))
    return np.where(np.isnan(changes), np.nan, inside)
