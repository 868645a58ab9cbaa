"""The plane in which a domain, or a flat side of it, is seen."""

import numpy as np


def flat_axes(points: np.ndarray) -> list[int] | None:
    """Return the two axes that best show points in one plane, or None if they fill a volume."""
    points = points.reshape(-1, points.shape[-1])
    if points.shape[1] < 3:
        return list(range(points.shape[1]))
    if not len(points):
        return [0, 1]
    arms = points - points.mean(axis=0)
    normal = np.linalg.eigh(arms.T @ arms)[1][:, 0]
    if np.ptp(arms @ normal) > 1e-6 * np.ptp(arms, axis=0).max():
        return None
    level = np.flatnonzero(np.ptp(arms, axis=0) == 0)  # points on a line have many normals
    hidden = level[-1] if len(level) else np.abs(normal).argmax()
    return [axis for axis in range(3) if axis != hidden]


def box_around(points: np.ndarray, bounds: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Return the corners of the box around the points.

    Where the points reach the mesh's `bounds`, they count as reaching the `box` around its curved
    sides.
    """
    points = points.reshape(-1, points.shape[-1])
    own = np.array([points.min(axis=0), points.max(axis=0)])
    return np.where(np.abs(own - bounds) <= 1e-9 * np.ptp(bounds, axis=0), box, own)
