"""The ground's surface, from the positions of electrodes. The last coordinate is the height."""

import numpy as np

from ..errors import DomainError, format_point
from ..mesh.finder import point_tree

_UPRIGHT = np.tan(np.radians(25))  # electrodes that stand above one another are in a borehole
_ON_SURFACE = 0.05  # of an electrode's spacing: how far it may lie off a surface that is given
_FEWEST_WITH_REMOTES = 8
_CLOSEST = 0.3  # of the spacing: the least distance between two points of a surface


def spacings(points: np.ndarray) -> np.ndarray:
    """Return each point's distance from the nearest one that lies elsewhere."""
    distinct = np.unique(points, axis=0)
    return point_tree(distinct).query(points, k=[2])[0][:, 0]


def are_isolated(electrodes: np.ndarray, lengths: float) -> np.ndarray:
    """Return which of the two outermost electrodes lie so many lengths of the others away."""
    distances = np.linalg.norm(electrodes - np.median(electrodes, axis=0), axis=1)
    if len(electrodes) < _FEWEST_WITH_REMOTES:
        return distances < 0
    return distances > (1 + 2 * lengths) * np.sort(distances)[-3]


def stand_above(electrodes: np.ndarray) -> np.ndarray:
    """Return, for each pair of electrodes, whether the first is above the second in a borehole."""
    arms = electrodes[:, None] - electrodes
    return np.linalg.norm(arms[:, :, :-1], axis=2) < _UPRIGHT * arms[:, :, -1]


def surface_points(electrodes: np.ndarray, given: np.ndarray | float | None = None) -> np.ndarray:
    """Return points of the surface, among which are the electrodes that lie on it.

    The surface may be `given`, as points or as the height of a flat one. Otherwise it runs through
    the electrodes that are in no borehole. Boreholes alone lie beneath the height 0.
    """
    if given is None:
        return _deduced(electrodes)
    known = np.array(given, dtype=float)
    if not known.ndim:
        known = np.array([[*electrodes[0, :-1], known]])
    if known.ndim != 2 or known.shape[1] != electrodes.shape[1] or not np.isfinite(known).all():
        raise DomainError(
            f"the surface is a height, or rows of {electrodes.shape[1]} finite coordinates"
        )
    gaps, sizes = electrodes[:, -1] - heights(known, electrodes), spacings(electrodes)
    for row in np.flatnonzero(gaps > sizes)[:1]:
        raise DomainError(
            f"the electrode at {format_point(electrodes[row])} lies {gaps[row]:.3g} above the "
            "surface; heights count upwards, so a depth is negative"
        )
    return _thinned(electrodes[gaps > -_ON_SURFACE * sizes], known, float(np.median(sizes)))


def joined_surface(electrodes: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """Return a surface through listed points, and through the electrodes outside boreholes."""
    above = stand_above(electrodes)
    alone = electrodes[~(above | above.T).any(axis=0)]
    spacing = float(np.median(spacings(electrodes)))
    if len(alone) and not np.ptp(alone[:, -1]) and np.ptp(heights(listed, alone)) > spacing:
        raise DomainError(
            "the electrodes are level, but the file's topography is not; give them their heights"
        )
    return _thinned(alone, listed, spacing)


def heights(surface: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the surface's height above each point. Beyond its own points, it is level."""
    known, levels, places = surface[:, :-1], surface[:, -1], points[:, :-1]
    if known.shape[1] == 1:
        order = known[:, 0].argsort()
        return np.interp(places[:, 0], known[order, 0], levels[order])
    if not np.ptp(levels):
        return np.full(len(points), levels[0])
    from scipy.interpolate import RBFInterpolator  # slow to import

    spans = np.linalg.svd(known - known.mean(axis=0), compute_uv=False)
    kernel = "thin_plate_spline" if spans[-1] > 0.01 * spans[0] else "linear"
    spline = RBFInterpolator(known, levels, kernel=kernel)
    found = spline(places.clip(known.min(axis=0), known.max(axis=0)))
    return found.clip(levels.min(), levels.max())


def _deduced(electrodes: np.ndarray) -> np.ndarray:
    above = stand_above(electrodes)
    tops, are_alone = ~above.any(axis=0), ~(above | above.T).any(axis=0)
    if are_alone.all():
        return np.unique(electrodes, axis=0)
    if are_alone.sum() >= 2:  # a line on the ground, with boreholes beneath or beside it
        line = electrodes[are_alone]
        reach_it = electrodes[:, -1] > heights(line, electrodes) - spacings(electrodes) / 2
        return np.unique(electrodes[are_alone | (tops & reach_it)], axis=0)
    if electrodes[:, -1].max() > 0:
        raise DomainError(
            "the electrodes lie in boreholes and above the height 0, so the surface is unknown; "
            "give its height or its points as domain.surface. A depth is a negative height"
        )
    return surface_points(electrodes, 0.0)


def _thinned(electrodes: np.ndarray, others: np.ndarray, spacing: float) -> np.ndarray:
    """Return the electrodes, and those other points that would not force tiny cells."""
    kept = np.unique(electrodes, axis=0)
    for point in others:
        if (np.linalg.norm(kept[:, :-1] - point[:-1], axis=1) > _CLOSEST * spacing).all():
            kept = np.vstack([kept, point])
    return kept
