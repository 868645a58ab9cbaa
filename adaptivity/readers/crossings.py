"""Surfaces that cross. Small folds, as scans and offsets leave them, are smoothed out."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from ..errors import DomainError, format_point, warn
from ..mesh.finder import point_tree
from .surfaces import EDGES, NEAR, Surface, lengths, normals_of

_MOST_FOLDED = 0.02  # of all triangles
_MOST_MOVED, _AROUND = 0.03, 0.06  # of the size: a vertex's way, and the reach of the repair
_ROUNDS = 60
_FOLDED = -0.3  # the cosine between neighbours' normals, below which one is turned over


def require_apart(surfaces: list[Surface]) -> None:
    """Refuse an edge that passes through a triangle."""
    corners = np.concatenate([surface.corners for surface in surfaces])
    owners = [surface for surface in surfaces for _ in surface.triangles]
    for first, second, places in _crossings(corners):
        one, other = owners[first[0]], owners[second[0]]
        raise DomainError(
            f"{one.name} crosses {'itself' if one is other else other.name} at "
            f"{format_point(places[0])}; move them apart, and check their units"
        )


def unfolded(surfaces: list[Surface]) -> list[Surface]:
    """Return the surfaces with small folds smoothed out, and refuse any other crossing."""
    try:
        require_apart(surfaces)
    except DomainError:
        if (moved := _smoothed(surfaces)) is None:
            raise
    else:
        return surfaces
    mended = [
        Surface(points, x.triangles, x.name) for x, points in zip(surfaces, moved, strict=True)
    ]
    require_apart(mended)
    for surface, points in zip(surfaces, moved, strict=True):
        if (ways := np.linalg.norm(points - surface.points, axis=1)).any():
            warn(
                f"{surface.name} is smoothed near {format_point(points[ways.argmax()])}, where a "
                f"surface folds over itself: {np.count_nonzero(ways):,} vertices move, by up to "
                f"{ways.max():.2g}"
            )
    return mended


def _smoothed(surfaces: list[Surface]) -> list[np.ndarray] | None:
    """Return each surface's points after Laplace smoothing at the folds; None if those
    are large.
    """
    starts = np.cumsum([0, *(len(x.points) for x in surfaces)])
    given = np.vstack([x.points for x in surfaces])
    triangles = np.vstack([x.triangles + start for x, start in zip(surfaces, starts, strict=False)])
    first, second, places = map(np.concatenate, zip(*_crossings(given[triangles]), strict=True))
    owners, size = np.searchsorted(starts, triangles[:, 0], "right"), np.ptp(given, axis=0).max()
    folds = places[owners[first] == owners[second]]
    if not len(folds) or len(np.union1d(first, second)) > _MOST_FOLDED * len(triangles):
        return None
    ends = triangles[:, EDGES].reshape(-1, 2).T
    links = csr_array((np.ones(ends.shape[1]), tuple(ends)))
    near = links @ (point_tree(folds).query(given)[0] < _AROUND * size) > 0
    triangles, points = triangles[near[triangles].any(axis=1)], given.copy()
    for _ in range(_ROUNDS):
        moving = np.zeros(len(points))
        moving[triangles[_are_tangled(points, triangles)]] = 1
        if not moving.any():
            small = np.linalg.norm(points - given, axis=1).max() <= _MOST_MOVED * size
            return np.split(points, starts[1:-1]) if small else None
        means = links @ points / links.sum(axis=1)[:, None]
        points += ((moving / 2 + (links @ moving > 0) / 4) * near)[:, None] * (means - points)
    return None


def _are_tangled(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Return whether each triangle crosses another, or is turned over against a neighbour."""
    tangled, normals = np.zeros(len(triangles), dtype=bool), normals_of(points[triangles])
    for first, second, _ in _crossings(points[triangles]):
        tangled[first] = tangled[second] = True
    edges = np.sort(triangles[:, EDGES].reshape(-1, 2), axis=1)
    order = np.lexsort(edges.T)
    shared = (edges[order[1:]] == edges[order[:-1]]).all(axis=1)
    pairs = np.array([order[1:][shared], order[:-1][shared]]) // 3
    tangled[pairs[:, normals[pairs].prod(axis=0).sum(axis=1) < _FOLDED]] = True
    return tangled


def _crossings(corners: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield, in batches, the triangles with an edge through another, those others, and
    the places.
    """
    import shapely  # slow to import

    low, high = corners.min(axis=1), corners.max(axis=1)
    near, normals = NEAR * (high.max(axis=0) - low.min(axis=0)).max(), normals_of(corners)
    shadows = shapely.box(*low[:, :2].T, *high[:, :2].T)
    tree = shapely.STRtree(shadows)
    for start in range(0, len(corners), 2_000):
        first, second = tree.query(shadows[start : start + 2_000]) + np.array([[start], [0]])
        close = (low[first, 2] <= high[second, 2]) & (low[second, 2] <= high[first, 2])
        first, second = first[close], second[close]
        heights = np.einsum("pci,pi->pc", corners[first] - corners[second, :1], normals[second])
        for a, b in EDGES:
            through = (heights[:, a] * heights[:, b] < 0) & (np.abs(heights[:, [a, b]]) > near).all(
                1
            )
            ours, theirs = first[through], second[through]
            share = heights[through, a] / (heights[through, a] - heights[through, b])
            places = corners[ours, a] + share[:, None] * (corners[ours, b] - corners[ours, a])
            edges = np.roll(corners[theirs], -1, axis=1) - corners[theirs]
            inwards = np.cross(normals[theirs, None], edges) / np.maximum(lengths(edges), 1e-300)
            depths = (inwards * (places[:, None] - corners[theirs])).sum(axis=2).min(axis=1)
            if (hit := depths > near).any():
                yield ours[hit], theirs[hit], places[hit]
