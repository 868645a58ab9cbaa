"""Sensors just outside the mesh are moved onto its boundary; others are refused."""

from collections.abc import Callable

import numpy as np

from adaptivity.errors import format_point
from adaptivity.mesh.finder import point_tree
from adaptivity.mesh.labels import tagged_facets
from adaptivity.parallel import joined

from ..errors import InputError, warn
from ..geometry.points import closest, locate
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation
from ..printing import listed

_ROUNDING = 1e-6  # of the domain's size: how far a sensor may lie beyond a flat side
_MOST_NAMED = 5  # sensors that a message describes; it lists the others
_SHARP = np.radians(55)  # a larger turn between two facets is a corner, not a curve
_UNITS = {
    1_000: ("millimetres", "metres"),
    100: ("centimetres", "metres"),
    10: ("millimetres", "centimetres"),
}


class Outline:
    """The facets of the whole boundary, which every rank holds."""

    def __init__(self, grid: Triangulation) -> None:
        boundary = Simplices(grid, grid.exterior)
        comm = grid.comm
        self._geometry = grid.domain.geometry
        self.corners, self.normals = joined(comm, boundary.corners), joined(comm, boundary.normals)
        self.curved = np.full(
            len(self.corners), -1
        )  # the tag of each facet that stands for a curve
        for tag in self._geometry.curved if self._geometry else ():
            self.curved[joined(comm, tagged_facets(grid.mesh, [tag])[boundary.mask])] = tag

    def feet(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest points on the boundary, curved where it is, and their facets."""
        feet, facets = closest(self.corners, positions)
        for tag in self._geometry.curved if self._geometry else ():
            on_tag = self.curved[facets] == tag
            feet[on_tag] = self._geometry.project(tag, positions[on_tag])  # type: ignore[union-attr]
        return feet, facets

    def walked(self, positions: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Return the points that lie these lengths further along the boundary of a 2D domain."""
        import shapely  # slow to import

        rings = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(self.corners)))
        points = shapely.points(positions)
        own = rings[shapely.distance(points[:, None], rings).argmin(axis=1)]
        along = (shapely.line_locate_point(own, points) + lengths) % shapely.length(own)
        return shapely.get_coordinates(shapely.line_interpolate_point(own, along))

    def are_beneath(
        self, positions: np.ndarray, feet: np.ndarray, facets: np.ndarray
    ) -> np.ndarray:
        """Return whether each position lies on the inner side of a curved boundary."""
        heights = np.einsum("pi,pi->p", positions - feet, self.normals[facets])
        return (self.curved[facets] >= 0) & (heights <= 0)


def placed(positions: np.ndarray, grid: Triangulation, label: Callable[[int], str]) -> np.ndarray:
    """Return the positions, with those just outside the mesh projected onto the boundary."""
    comm, points = grid.comm, locate(grid, positions)
    off = np.sort(joined(comm, points.numbers[points.outside > 1e-12]))
    if not len(off):
        return positions
    outline, size = Outline(grid), grid.domain.extent
    (feet, facets), normals = outline.feet(positions[off]), outline.normals
    feet = np.where(
        outline.are_beneath(positions[off], feet, facets)[:, None], positions[off], feet
    )
    allowed = size * (_ROUNDING + 0.01 * (outline.curved[facets] >= 0))
    if grid.domain.geometry is None:
        allowed += _bulges(outline.corners, normals, facets)
    distances = np.linalg.norm(positions[off] - feet, axis=1)
    # A position on a sloping side cannot be typed exactly.
    typed = np.abs(normals[facets]).sum(axis=1) * _last_digits(positions)
    sloping = np.abs(normals[facets]).max(axis=1) < 1 - 1e-9
    typed = np.clip(typed, 1e-3 * size, 1e-2 * size) * sloping

    def described(rows: np.ndarray) -> str:
        each = [
            f"{label(k)}, at {format_point(grid.domain.to_user(positions[k]))}, lies {gap:.3g} "
            "outside the domain"
            for k, gap in zip(off[rows[:_MOST_NAMED]], distances[rows], strict=False)
        ]
        rest = [label(off[i]).rpartition(", ")[2] for i in rows[_MOST_NAMED:]]
        return "; ".join(each) + f"; so do {listed(rest, 200)}" * bool(rest)

    if (far := np.flatnonzero(distances > np.maximum(allowed, typed))).size:
        low, high = map(format_point, grid.domain.to_user(grid.domain.bounds))
        cure = f"correct {'them or leave them' if far[1:].size else 'it or leave it'} out"
        if 2 * len(far) > len(positions):
            cure = f"the domain reaches from {low} to {high}: check the unit and the columns"
            if mistake := unit_mistake(positions, grid.domain.bounds):
                raise InputError(f"{described(far[:1])}, as do most others; {cure}. {mistake}")
        raise InputError(f"{described(far)}; {cure}")
    if (near := np.flatnonzero(distances > allowed)).size:
        warn(f"{described(near)}; such a sensor is moved onto the boundary")
    moved = positions.copy()
    moved[off] = feet
    return moved


def unit_mistake(
    positions: np.ndarray, bounds: np.ndarray, fit: Callable[[np.ndarray], bool] = lambda _: True
) -> str | None:
    """Return a sentence that names two units, if the positions seem to be in the wrong one.

    They seem so if, once converted, they fill the bounds and pass the test `fit`.
    """
    for factor, (small, large) in _UNITS.items():
        for scale, way, ours, theirs in (
            (1 / factor, "divided", small, large),
            (factor, "multiplied", large, small),
        ):
            if _fill(bounds, scale * positions) and fit(scale * positions):
                or_else = " (or as km and m differ)" * (factor == 1_000)
                return (
                    f"They would fit if {way} by {factor:,}, as if the table were in {ours} and "
                    f"the domain in {theirs}{or_else}; give both the same unit"
                )
    return None


def _fill(bounds: np.ndarray, positions: np.ndarray) -> bool:
    """Return whether the positions lie roughly within the bounds, and spread over much of them."""
    size = np.ptp(bounds, axis=0).max()
    inside = (bounds[0] - size / 10 <= positions) & (positions <= bounds[1] + size / 10)
    return bool(inside.all() and np.ptp(positions, axis=0).max() > size / 5)


def _last_digits(positions: np.ndarray) -> float:
    """Return the unit of the last decimal place that the coordinates use."""
    exact = (places for places in range(12) if np.array_equal(positions.round(places), positions))
    return 10.0 ** -next(exact, 12)


def _bulges(corners: np.ndarray, normals: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Return how far a smooth surface through each facet's corners may rise above that facet."""
    size = corners.shape[1]
    tree = point_tree(corners.reshape(-1, corners.shape[2]))
    bulges = np.zeros(len(facets))
    for index, facet in enumerate(facets):
        touching = np.concatenate(tree.query_ball_point(corners[facet], 0)) // size
        turns = np.arccos(np.clip(normals[touching] @ normals[facet], -1, 1))
        width = np.linalg.norm(np.ptp(corners[facet], axis=0))
        bulges[index] = width * turns[turns < _SHARP].max() / 4
    return bulges
