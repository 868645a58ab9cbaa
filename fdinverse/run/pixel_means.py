"""The source as an image."""

import numpy as np

from ..errors import InputError
from ..geometry.views import box_around
from ..quadrature.pixels import Pixels
from ..statement.settings import require_pixels
from .result import Result, snapshot_of
from .snapshot import DIRACS, Snapshot


def source_image(result: Result, pixels: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The source's means over `(columns, rows)` pixels, and the two corners of the image.

    Rows count from the top, and are NaN outside the domain. All ranks call it.
    """
    require_image(pixels, result.mesh.topological_dimension)
    return pixel_means(snapshot_of(result), pixels)


def require_image(pixels: tuple[int, int], dim: int) -> None:
    require_pixels(pixels)
    if dim == 1:
        raise InputError("a 1D domain has no image; leave output.pixels out")


def pixel_means(snapshot: Snapshot, counts: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The source's total in each pixel, over the size of the pixel's part of the domain.

    In 3D that part is one of the source's flat side, or else the column below the pixel.
    """
    side, points, source = snapshot.source_axes, snapshot.mesh.points, snapshot.source_patch
    canvas = snapshot.patch(snapshot.state, snapshot.support if side else None)
    axes, box = side or [0, 1], snapshot.box
    if side:
        box = box_around(canvas.corners, np.array([points.min(axis=0), points.max(axis=0)]), box)
    pixels = Pixels(box[:, axes], tuple(counts[::-1]))

    def shadows(corners: np.ndarray) -> np.ndarray:
        return snapshot.to_user(corners)[:, :, axes]

    sizes = pixels.moments(shadows(canvas.corners), degree=0) @ canvas.sizes
    if snapshot.source_degree == DIRACS:
        places = np.floor(pixels.units(shadows(source.corners)[:, 0])).astype(int)
        numbers = np.ravel_multi_index(tuple(places.T), pixels.shape, mode="clip")
        totals = np.bincount(numbers, source.values[:, 0], len(sizes))
    else:
        masses = source.sizes[:, None] * source.values
        totals = pixels.moments(shadows(source.corners), source.degree) @ masses.ravel()
    means = totals / np.where(sizes > 1e-9 * sizes.max(), sizes, np.nan)
    return means.reshape(pixels.shape), pixels.extent
