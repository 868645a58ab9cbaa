"""Means over the unit ball."""

import numpy as np


def ball_rule(dim: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points on `count` spheres, and weights.

    On a sphere it is exact below degree 4 count.
    """
    radii, weights = np.polynomial.legendre.leggauss(count)
    radii = (radii + 1) / 2
    angles = 2 * np.pi * (np.arange(4 * count) + 0.5) / (4 * count)
    directions, shares = np.column_stack([np.cos(angles), np.sin(angles)]), np.ones(4 * count)
    if dim == 1:
        directions, shares = np.array([[-1.0], [1.0]]), np.ones(2)
    if dim == 3:
        heights, bands = np.polynomial.legendre.leggauss(2 * count)
        rings = np.sqrt(1 - heights**2)[:, None, None] * directions
        directions = np.column_stack([rings.reshape(-1, 2), heights.repeat(4 * count)])
        shares = bands.repeat(4 * count)
    points = (radii[:, None, None] * directions).reshape(-1, dim)
    weights = np.outer(weights * radii ** (dim - 1), shares).ravel()
    return points, weights / weights.sum()
