"""Points on a 2D medium: their potential is a weighted sum of the solutions of 2D problems.

Each has a wavenumber k, and solves -div(σ grad y) + k² σ y = δ. In a uniform medium that gives
K₀(k r) / 2πσ, so the weights must make the sum of K₀(k r) equal to 1 / 2r.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import k0, k1

_MOST = 40
_SAMPLES = 80  # distances
# Choices of the least wavenumber times the longest distance, and the largest times the shortest.
_LEAST, _LARGEST = (0.05, 0.1, 0.2, 0.4, 0.6), (2.5, 3.5, 5.0, 7.0, 10.0)


class Wavenumbers(NamedTuple):
    squares: np.ndarray
    weights: np.ndarray


WHOLE = Wavenumbers(np.zeros(1), np.ones(1))  # in 3D there is nothing to sum


@cache
def wavenumbers(shortest: float, longest: float, accuracy: float, has_poles: bool) -> Wavenumbers:
    """Return the fewest with this relative accuracy between two distances.

    Most readings are second differences of the potential, so the fit holds for its first two
    derivatives. The potential itself matters only if a row `has_poles` for both drive and reading.
    """
    distances = np.geomspace(shortest, longest, _SAMPLES)
    for count in range(int(0.7 * np.log(longest / shortest)) + 2, _MOST + 1):
        ends = product(np.divide(_LEAST, longest), np.divide(_LARGEST, shortest))
        fits = (_fitted(np.geomspace(*x, count), distances, has_poles) for x in ends)
        error, best = min(fits, key=lambda x: x[0])
        if error <= accuracy:
            break
    return best


def _fitted(k: np.ndarray, distances: np.ndarray, has_poles: bool) -> tuple[float, Wavenumbers]:
    """Return the largest relative error of the best weights, and the rule."""
    r = distances[:, None]
    value, slope = 2 * r * k0(k * r), 2 * k * r**2 * k1(k * r)
    curvature = ((k * r) ** 2 * value + slope) / 2
    shares = np.vstack([slope, curvature, *[value] * has_poles]) * k  # each over that of 1 / 2r
    factors = np.linalg.lstsq(shares, np.ones(len(shares)))[0]
    return float(np.abs(shares @ factors - 1).max()), Wavenumbers(k**2, k * factors)
