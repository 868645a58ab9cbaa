"""The places of a survey: points, or electrodes on the boundary."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adaptivity import Domain, refine
from adaptivity.errors import format_point
from adaptivity.mesh.chart import converted
from adaptivity.mesh.finder import point_tree
from adaptivity.parallel import anywhere
from adaptivity.refinement.imprint import imprinted

from ..errors import InputError
from ..geometry.points import closest_on, near_pairs
from ..geometry.triangulation import Triangulation
from .limits import MOST_STATIONS
from .placement import Outline, placed, unit_mistake

KINDS = LINE, POINT = "line", "point"
NEEDS_KIND = (
    "in 2D the field of a line across the plane, such as a well, is quite another than that of a "
    'point, such as a nail in a trunk. Set stations.kind to "line" or "point", or give them a width'
)
_FINEST = 1e-5  # of the domain's size: the smallest cell that a station asks for
# The longest edge of a cell at a station: of the way to the next one, and of an electrode's width.
_OF_SPACING, _OF_WIDTH = {1: 0.5, 2: 1.0, 3: 1.5}, {2: 0.8, 3: 0.6}
_OF_POINTS = 0.35  # the same, for point electrodes on a 2D medium
_OF_RADIUS = 4.0  # the same, of a well's radius


class Pads(NamedTuple):
    """The electrodes, each the part of the boundary within a ball that faces its way."""

    stations: np.ndarray
    centres: np.ndarray
    radii: np.ndarray
    normals: np.ndarray

    def on(self, corners: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of an electrode and one of these facets that belongs to it."""
        pads, facets = near_pairs(corners.mean(axis=1)[:, None], self.centres, self.radii)
        facing = (self.normals[pads] * normals[facets]).sum(axis=1) > -0.5
        return pads[facing], facets[facing]


class Stations:
    """The places at which a `Survey` drives and reads: points, or electrodes on the boundary.

    On an electrode, ``diffusion * d(state)/dn = (voltage - state) / contact``.

    Parameters
    ----------
    points
        One row of coordinates for each station.
    names
        How the survey's rows call them; by default they count from 1.
    width
        One number, or one for each. It makes a station an electrode: a stretch of the boundary, or
        in 3D a disc on it. NaN leaves it a point.
    contact
        The electrodes' contact impedance. One that is None or NaN is fitted.
    labels
        How messages call them.
    kind
        ``"line"`` says that they cross a 2D medium, as wells cross an aquifer. ``"point"`` makes
        them the electrodes of a resistivity survey, and a 2D medium the section of a long body.
        In 2D, stations on the boundary need a kind or a width. In the ground they are points.
    radius
        In 2D, that of a well, for all or for each. A well reads the state that a load on its
        rim has there, so a row may read the well that it pumps. NaN leaves a station a point.

    Examples
    --------
    >>> wells = fdi.Stations([(0.3, 0.3), (0.7, 0.4), (0.5, 0.8)], names=["A", "B", "C"])
    """

    def __init__(
        self,
        points: ArrayLike,
        *,
        names: Sequence[object] | None = None,
        width: ArrayLike | None = None,
        contact: ArrayLike | None = None,
        labels: Sequence[str] | None = None,
        kind: str | None = None,
        radius: ArrayLike | None = None,
    ) -> None:
        if kind not in (None, *KINDS):
            raise InputError(f'the stations\' kind is "line" or "point", not {kind!r}')
        self.kind = kind
        try:
            self.given = np.array(points, dtype=float).reshape(np.shape(points)[0], -1)
            self.widths, self.contacts, radii = (
                np.broadcast_to(np.array(x, dtype=float), len(self.given))
                for x in (width, contact, radius)
            )
        except (TypeError, ValueError, IndexError):
            raise InputError(
                "stations need rows of coordinates, and one width, contact or radius for all or "
                "for each"
            ) from None
        if (count := len(self.given)) > MOST_STATIONS:
            raise InputError(f"{count:,} stations are more than the limit of {MOST_STATIONS:,}")
        self.names = list(map(str, range(1, count + 1) if names is None else names))
        if len(self.names) != count:
            raise InputError("stations need one name for each point")
        self.labels = list(labels or (f"the station {name!r}" for name in self.names))
        self.points, self.widths = self.given, np.where(np.isnan(self.widths), 0.0, self.widths)
        self.pads: Pads | None = None
        firsts = [self.names.index(name) for name in self.names]
        self._require(np.equal(firsts, range(count)), "has the name of an earlier one")
        self._require(np.isfinite(self.given).all(axis=1), "has a position that is not finite")
        self._require((self.widths >= 0) & (self.widths < np.inf), "needs a positive width")
        self.radii = np.where(np.isnan(radii), 0.0, radii)
        self._require((self.radii >= 0) & (self.radii < np.inf), "needs a positive radius")
        self._require(self.radii * self.widths == 0, "has a width and a radius; give only one")
        usable = (self.contacts >= 0) & (self.contacts < np.inf)
        self._require(usable | np.isnan(self.contacts), "needs a contact of 0 or more")
        if not self.widths.any() and not np.isnan(self.contacts).all():
            raise InputError("a contact needs electrodes; give the stations a width")

    def __len__(self) -> int:
        return len(self.names)

    @property
    def titles(self) -> list[str]:
        """The names that tell the stations from a survey's rows, in `keep` and in results."""
        return [f"station {name}" for name in self.names]

    def require_kind(self, domain: Domain) -> None:
        """Refuse stations that are probably electrodes on a body, which a 2D model misjudges."""
        if self.kind == LINE and domain.dim == 3:
            raise InputError("in 3D a station is no line; leave stations.kind out")
        if domain.dim != 2 or self.kind is not None:
            return
        if len(points := self.points[self.widths == 0]):
            gaps = np.linalg.norm(Outline(Triangulation(domain)).feet(points)[0] - points, axis=1)
            if gaps.min() < 1e-4 * domain.extent or np.median(gaps) < 1e-2 * domain.extent:
                raise InputError(f"the stations lie on the boundary, but {NEEDS_KIND}")

    def within(self, domain: Domain) -> tuple["Stations", Domain]:
        """Return the stations placed in the domain, and the domain with a mesh that suits them.

        That mesh tells the stations apart, and its facets end where the electrodes do.
        """
        if (count := self.given.shape[1]) != domain.dim:
            raise InputError(f"the stations have {count} coordinates, but the domain {domain.dim}")
        if self.widths.any() and domain.dim == 1:
            raise InputError("in 1D a station is a point; leave its width out")
        if self.radii.any() and domain.dim != 2:
            raise InputError("a well's radius needs a 2D domain; leave it out")
        stations, points, wide = copy(self), self.given.copy(), np.flatnonzero(self.widths)
        if (chart := domain.chart) is not None:
            points = converted(points, chart.system_of(points, domain.bounds), chart.mesh)
        grid, narrow = Triangulation(domain), np.flatnonzero(self.widths == 0)
        if len(narrow):
            points[narrow] = placed(points[narrow], grid, lambda row: self.labels[narrow[row]])
        if len(wide):
            points[wide] = self._on_boundary(points, wide, grid)
        spacings = point_tree(points).query(points, k=[2])[0][:, 0]
        reach = np.where(spacings > 0, np.minimum(spacings, domain.extent), domain.extent)
        self._require(self.radii < reach, "has a radius that reaches another; check its unit")
        stations.points = points
        if domain.is_ground:  # its mesh was made for them
            stations.kind = self.kind or POINT
            return stations, domain
        domain = self._resolved(points, spacings, domain)
        if len(wide):
            stations.pads = pads = stations._pads(wide, Outline(Triangulation(domain)))
            domain = imprinted(domain, pads.centres, pads.radii)
        return stations, domain

    def _on_boundary(self, points: np.ndarray, wide: np.ndarray, grid: Triangulation) -> np.ndarray:
        feet, domain, widths = Outline(grid).feet(points[wide])[0], grid.domain, self.widths[wide]
        gaps = np.linalg.norm(feet - points[wide], axis=1)
        unit = unit_mistake(points, domain.bounds)
        for row in np.flatnonzero(gaps > np.maximum(widths / 2, 0.01 * domain.extent))[:1]:
            raise InputError(
                f"{self.labels[wide[row]]}, at {format_point(self.given[wide[row]])}, has a width "
                f"but lies {gaps[row]:.3g} off the boundary. {unit or 'Correct it'}"
            )
        usable = (widths > 10 * _FINEST * domain.extent) & (widths <= 1.001 * domain.diameter)
        for row in np.flatnonzero(~usable)[:1]:
            raise InputError(
                f"{self.labels[wide[row]]} has the width {widths[row]:g}, in a domain of size "
                f"{domain.extent:.3g}; check its unit, or leave it out for a point"
            )
        return feet

    def _resolved(self, points: np.ndarray, spacings: np.ndarray, domain: Domain) -> Domain:
        share = _OF_POINTS if (self.kind, domain.dim) == (POINT, 2) else _OF_SPACING[domain.dim]
        sizes = np.where(spacings > 0, share * spacings, np.inf)
        sizes = np.where(self.widths > 0, _OF_WIDTH.get(domain.dim, 1) * self.widths, sizes)
        sizes = np.where(self.radii > 0, np.minimum(_OF_RADIUS * self.radii, sizes), sizes)
        sizes, reach = np.maximum(sizes, _FINEST * domain.extent), self.widths / 2
        while True:
            grid = Triangulation(domain)
            levels = np.zeros(grid.size)
            near, cells = near_pairs(grid.corners, points, reach)
            gaps = np.linalg.norm(
                closest_on(grid.corners[cells], points[near]) - points[near], axis=1
            )
            touched = gaps <= np.maximum(0.9 * reach[near], 1e-6 * grid.diameters[cells])
            levels[cells[touched & (grid.diameters[cells] > sizes[near])]] = 1
            if not anywhere(grid.comm, levels):
                return domain
            domain = refine(domain, levels)

    def _pads(self, wide: np.ndarray, outline: Outline) -> Pads:
        centres, widths = self.points[wide], self.widths[wide]
        normals, radii = outline.normals[outline.feet(centres)[1]], widths / 2
        if centres.shape[1] == 2:  # the ball on a stretch's chord holds just that stretch
            ends = [outline.feet(outline.walked(centres, sign * radii))[0] for sign in (-1, 1)]
            centres, radii = np.mean(ends, axis=0), np.linalg.norm(ends[1] - ends[0], axis=1) / 2
        gaps = np.linalg.norm(centres[:, None] - centres, axis=2) / (radii[:, None] + radii)
        for first, second in np.argwhere(np.triu((gaps < 0.9) & (normals @ normals.T > -0.5), 1)):
            raise InputError(
                f"{self.labels[wide[first]]} and {self.labels[wide[second]]} overlap; "
                "check their positions and their widths"
            )
        return Pads(wide, centres, radii, normals)

    def _require(self, good: np.ndarray, complaint: str) -> None:
        if not good.all():
            raise InputError(f"{self.labels[int(good.argmin())]} {complaint}")
