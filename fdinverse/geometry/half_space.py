"""What four electrodes read of a uniform half space."""

from collections.abc import Callable

import numpy as np

PAIRS = ((0, 2, 1), (0, 3, -1), (1, 2, -1), (1, 3, 1))  # a driven and a read role, and their sign
_BISECTIONS = 20


def of_point(distances: np.ndarray) -> np.ndarray:
    return 1 / (4 * np.pi * distances)


def of_line(distances: np.ndarray) -> np.ndarray:
    return -np.log(distances) / (2 * np.pi)


def uniform_transfers(
    points: np.ndarray,
    rows: np.ndarray,
    are_buried: bool = False,
    potential: Callable[[np.ndarray], np.ndarray] = of_point,
) -> np.ndarray:
    """Return what each row (a, b, m, n) reads of a unit current, at the resistivity 1.

    A negative entry is a remote electrode. The points lie on the surface, or else beneath a
    surface at the height 0, in which each has its mirror image.
    """
    images, found = points.copy(), np.zeros(len(rows))
    images[:, -1] *= -1 if are_buried else 1
    for drive, read, sign in PAIRS:
        both = (rows[:, [drive, read]] >= 0).all(axis=1)
        arms = [x[rows[both, drive]] - points[rows[both, read]] for x in (points, images)]
        with np.errstate(divide="ignore", invalid="ignore"):
            found[both] += sign * potential(np.linalg.norm(arms, axis=2)).sum(axis=0)
    return found


def median_depths(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the depth above which the ground gives half of each row's reading (Edwards, 1977)."""
    whole = uniform_transfers(points, rows)
    low, high = np.zeros(len(rows)), np.full(len(rows), 2 * np.ptp(points, axis=0).max())
    terms = [
        (s * (rows[:, [x, y]] >= 0).all(axis=1), points[rows[:, x]] - points[rows[:, y]])
        for x, y, s in PAIRS
    ]
    squares = [(signs, np.square(arms).sum(axis=1)) for signs, arms in terms]
    for _ in range(_BISECTIONS):
        depths = (low + high) / 2
        beneath = sum(2 * s * of_point(np.sqrt(x + 4 * depths**2)) for s, x in squares)
        is_deeper = beneath * whole > whole**2 / 2
        low, high = np.where(is_deeper, depths, low), np.where(is_deeper, high, depths)
    return high
