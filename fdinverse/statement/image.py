"""Data that are an image: each pixel is one reading, the state's mean over it."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from adaptivity import Domain
from adaptivity.errors import format_point
from adaptivity.mesh.chart import converted
from adaptivity.mesh.domain import Selection
from adaptivity.parallel import joined, summed

from ..errors import InputError, warn
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation
from ..geometry.views import box_around, flat_axes
from ..quadrature.pixels import Pixels
from .data import Data, Keep, names_to_keep
from .places import Place
from .settings import require_positive

_WHOLE = 0.99  # of a pixel must be seen; one across the rim shows the background too


class Image(Data):
    """Data that are an image. Each pixel is one reading, the state's mean over that pixel.

    The misfit is the Euclidean norm over the pixels. A pixel that is NaN, or that reaches beyond
    the observed place, is left out.

    Parameters
    ----------
    values
        A matrix whose rows count from the top.
    extent
        Two corners of the image; by default those of the box around the observed place.
    region, boundary
        Where the state is observed. In 3D, `boundary` must name a flat side.
    sigma
        The deviation of one pixel, which implies the noise level ``sigma * sqrt(pixels)``.
    crs
        The coordinate system of `extent`, if it is not the domain's.
    name
        How messages call the image.
    keep
        The pixels that stay even if the others contradict them, as in ``"row 3, column 7"``, or
        ``"all"``.

    Examples
    --------
    >>> infrared = fdi.Image([[20.1, 20.4], [20.2, 21.0]], [[0, 0], [1, 1]], sigma=0.05)
    """

    kind = "image"

    def __init__(
        self,
        values: ArrayLike,
        extent: ArrayLike | None = None,
        *,
        region: Selection | None = None,
        boundary: Selection | None = None,
        sigma: float | None = None,
        crs: str | None = None,
        name: str = "the image",
        keep: Keep = (),
    ) -> None:
        try:
            self.values: np.ndarray = np.ma.array(values, dtype=float, copy=True).filled(np.nan)
            self.extent = None if extent is None else np.sort(np.array(extent, dtype=float), axis=0)
        except (TypeError, ValueError):
            raise InputError(f"{name} needs rows of numbers, and two corners as extent") from None
        if self.values.ndim != 2 or np.isinf(self.values).any() or np.isnan(self.values).all():
            raise InputError(f"{name} must be a matrix of finite numbers, with NaN for gaps")
        if self.extent is not None and self.extent.shape not in ((2, 2), (2, 3)):
            raise InputError(f"the extent of {name} must be two corners, such as [[0, 0], [2, 1]]")
        if sigma is not None:
            require_positive("sigma", sigma)
        self.place, self.sigma, self.crs, self.name = Place(region, boundary), sigma, crs, name
        self.axes = [0, 1]  # of the domain, along its columns and against its rows
        self.keep = names_to_keep(keep, map(_pixel_name, np.ndindex(self.values.shape)))

    @property
    def used(self) -> np.ndarray:
        """Whether each pixel counts in the fit."""
        return ~np.isnan(self.values)

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.used))

    @property
    def pixels(self) -> Pixels:
        assert self.extent is not None
        return Pixels(self.extent, self.values.shape)

    def name_of(self, reading: int) -> str:
        return _pixel_name(divmod(np.flatnonzero(self.used)[reading], self.values.shape[1]))

    def at_points(self, domain: Domain) -> tuple[np.ndarray, np.ndarray]:
        (left, bottom), (right, top) = self.pixels.extent
        down, across = ((np.argwhere(self.used) + 0.5) / self.values.shape).T
        centres = np.column_stack([left + across * (right - left), top - down * (top - bottom)])
        points = converted(centres, *self.systems(domain)[::-1])
        if domain.dim == 3:  # lift them onto the observed side, which may slope
            side = self.place.on(Triangulation(domain))
            corners = joined(side.comm, side.corners).reshape(-1, 3)
            origin, arms = corners[0], corners - corners[0]
            lift = np.linalg.lstsq(arms[:, self.axes], arms)[0]
            points = origin + (points - origin[self.axes]) @ lift
        return points, self.values[self.used]

    def without(self, readings: Sequence[int]) -> "Image":
        image, pixels = copy(self), np.argwhere(self.used)[list(readings)]
        image._whole, image.values = self.whole, self.values.copy()
        image.values[*pixels.T] = np.nan
        image.left_out = (*self.left_out, *map(_pixel_name, pixels))
        return image

    def systems(self, domain: Domain) -> tuple[str, str]:
        """Return the coordinate systems of the mesh and of the image, which are "" if unknown."""
        chart = domain.chart
        return ("", "") if chart is None else (chart.mesh, self.crs or chart.user)

    def shadows(self, simplices: Simplices) -> np.ndarray:
        """Return the corners of the simplices in the plane and the coordinates of the image."""
        return converted(simplices.corners[:, :, self.axes], *self.systems(simplices.grid.domain))

    def within(self, domain: Domain) -> "Image":
        """Return the image with its extent, and without the pixels outside the observed place."""
        image, simplices = copy(self), self.place.on(Triangulation(domain))
        if simplices.dim != 2:
            cure = (
                "name that side in data.boundary" if domain.dim == 3 else "give sensors or a grid"
            )
            raise InputError(f"an image shows a 2D domain, or a flat side of a 3D one; {cure}")
        corners = joined(simplices.comm, simplices.corners) if domain.dim == 3 else domain.bounds
        if (axes := flat_axes(corners)) is None:
            raise InputError(f"an image needs a flat side, but {self.place.boundary!r} is not flat")
        image.axes = axes
        if self.extent is None:
            box = domain.user_box
            if domain.dim == 3:
                box = box_around(corners, domain.bounds, box)
            image.extent, image.crs = box[:, axes], None
        elif self.extent.shape[1] == 3:
            image.extent = self.extent[:, axes]
        if not all(0 < width < np.inf for width in np.ptp(image.pixels.extent, axis=0)):
            raise InputError(f"the two corners of {self.name} must differ in both coordinates")
        image.values = np.where(image._seen(simplices), self.values, np.nan)
        if self.extent is None:
            image._require_upright()
        return image

    def noise(self, domain: Domain) -> float | None:
        return None if self.sigma is None else float(self.sigma * np.sqrt(self.used.sum()))

    def user_extent(self, domain: Domain) -> np.ndarray:
        """Return the two corners of the image in the user's coordinates."""
        own = self.systems(domain)[1]
        return converted(self.pixels.extent, own, domain.chart.user if domain.chart else own)

    def _seen(self, simplices: Simplices) -> np.ndarray:
        corners, pixels = self.shadows(simplices), self.pixels
        units = pixels.units(corners)
        areas = np.abs(np.linalg.det(units[:, 1:] - units[:, :1])) / 2
        shares = summed(simplices.comm, pixels.moments(corners, degree=0) @ areas)
        seen, (low, high) = shares.reshape(pixels.shape) >= _WHOLE, map(format_point, pixels.extent)
        if not (seen & self.used).any():
            raise InputError(
                f"{self.name} covers {low} to {high}, where no whole pixel of it lies in the "
                "observed place; correct data.extent, and check its unit"
            )
        if lost := np.count_nonzero(self.used & ~seen):
            warn(f"{self.name}: {lost:,} pixels reach beyond the observed place, and are left out")
        return seen

    def _require_upright(self) -> None:
        """Refuse a matrix that would have square pixels if it were transposed."""
        sides, shape = np.ptp(self.pixels.extent, axis=0), self.values.shape
        (width, height), turned = sides / shape[::-1], sides / shape
        if abs(width / height - 1) > 0.1 and abs(turned[0] / turned[1] - 1) < 0.01:
            raise InputError(
                f"{self.name} would have square pixels if it were turned, but its rows must run "
                "along x; transpose it, or give data.extent if its pixels are oblong"
            )


def _pixel_name(pixel: Sequence[int]) -> str:
    return f"row {pixel[0] + 1}, column {pixel[1] + 1}"
