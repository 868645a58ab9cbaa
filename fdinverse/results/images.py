"""The source or the coefficient as an image."""

import numpy as np

from .pixel_means import PixelMeans
from .result import Result


def source_image(result: Result, pixels: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the means of the source, or of an unknown coefficient, over the pixels of an image.

    Parameters
    ----------
    result
        A result in 2D or 3D. In 3D the image is one of the source's flat side, or else the means
        run down through the domain.
    pixels
        ``(columns, rows)``.

    Returns
    -------
    values, extent
        The matrix of ``image.csv``, whose rows count from the top and which is NaN outside the
        domain, and the two corners of the image.

    Examples
    --------
    >>> values, extent = fdi.source_image(result, (4, 3))
    >>> values.shape
    (3, 4)
    """
    means = PixelMeans(result.snapshot(), pixels)
    return result.found.image(means), means.pixels.extent


def class_image(result: Result, pixels: tuple[int, int]) -> np.ndarray:
    """Return -1, 0 or 1 where a coefficient lies clearly below, at or above its background.

    Parameters
    ----------
    result
        A result whose unknown is a coefficient.
    pixels
        ``(columns, rows)``, as for `source_image`.

    Examples
    --------
    >>> classes = fdi.class_image(fdi.solve(fdi.load("pumping")), (64, 64))  # doctest: +SKIP
    """
    return result.found.classes(PixelMeans(result.snapshot(), pixels))
