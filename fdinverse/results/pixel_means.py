"""Means over the pixels of an image that covers the domain."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..errors import InputError
from ..geometry.patches import Patch
from ..geometry.views import box_around
from ..quadrature.pixels import Pixels
from ..statement.settings import require_pixels
from .snapshot import Snapshot


class PixelMeans:
    """Means over pixels: the total in a pixel, over the size of the pixel's part of the domain.

    In 3D that part lies on the source's flat side, or else it is the column below the pixel.
    """

    def __init__(self, snapshot: Snapshot, counts: tuple[int, int]) -> None:
        require_image(counts, snapshot.mesh.dim)
        side, points, box = snapshot.source_axes, snapshot.mesh.points, snapshot.box
        self.snapshot, self._axes = snapshot, side or [0, 1]
        self._domain = snapshot.patch(snapshot.state, snapshot.support if side else None)
        if side:
            bounds = np.array([points.min(axis=0), points.max(axis=0)])
            box = box_around(self._domain.corners, bounds, box)
        self.pixels = Pixels(box[:, self._axes], tuple(counts[::-1]))

    def of_density(self, patch: Patch) -> np.ndarray:
        masses = (patch.sizes[:, None] * patch.values).ravel()
        return self._means(self.pixels.moments(self._shadows(patch), patch.degree) @ masses)

    def of_map(self, name: str, on_support: bool) -> np.ndarray:
        """Return the means of a snapshot's map, which may be 0 off the unknown's support."""
        snapshot = self.snapshot
        mask = snapshot.support if on_support or snapshot.source_axes else None
        return self.of_density(snapshot.patch(snapshot.maps[name], mask))

    def of_points(self, patch: Patch) -> np.ndarray:
        places = np.floor(self.pixels.units(self._shadows(patch)[:, 0])).astype(int)
        numbers = np.ravel_multi_index(tuple(places.T), self.pixels.shape, mode="clip")
        return self._means(np.bincount(numbers, patch.values[:, 0], np.prod(self.pixels.shape)))

    def of_quadratics(self, polynomials: np.ndarray) -> np.ndarray:
        """Return the means of a function that is given on every cell."""
        masses = (self._domain.sizes[:, None] * x for x in (polynomials, np.ones_like(polynomials)))
        return self._means(*(self._quadratic_moments @ x.ravel() for x in masses))

    @cached_property
    def _quadratic_moments(self) -> csr_array:
        return self.pixels.moments(self._shadows(self._domain), degree=2)

    def _means(self, totals: np.ndarray, sizes: np.ndarray | None = None) -> np.ndarray:
        if sizes is None:
            sizes = self.pixels.moments(self._shadows(self._domain), degree=0) @ self._domain.sizes
        sizes = np.where(sizes > 1e-9 * sizes.max(), sizes, np.nan)
        return (totals / sizes).reshape(self.pixels.shape)

    def _shadows(self, patch: Patch) -> np.ndarray:
        """Return the corners of a patch in the plane of the image."""
        return self.snapshot.to_user(patch.corners)[:, :, self._axes]


def require_image(pixels: tuple[int, int], dim: int) -> None:
    require_pixels(pixels)
    if dim == 1:
        raise InputError("a 1D domain has no image; leave output.pixels out")
