"""Proved bounds on the maxima and integrals of piecewise cubics, by Bernstein coefficients."""

import numpy as np

from adaptivity.parallel import anywhere, largest, total

from . import bernstein
from .simplices import Simplices

DEPTH = 6  # each subdivision brings the coefficients four times closer to the values
_MOST_PARTS = 2_000_000


def maxima(
    simplices: Simplices,
    cubics: np.ndarray,
    weights: np.ndarray,
    signed: bool,
    depth: int = DEPTH,
    level: float = 0.0,
) -> np.ndarray:
    """Return an upper bound on polynomial / weight, or its absolute value, on each simplex.

    The weights' coefficients must be positive. Simplices are subdivided until the largest bound
    is sharp to 2% of its distance from `level`.
    """
    comm, dim, corners = simplices.comm, simplices.dim, bernstein.corners(simplices.dim)
    bounds, owners = np.full(len(simplices), -np.inf), np.arange(len(simplices))
    attained = -np.inf
    for remaining in range(depth, -1, -1):
        ratios = np.abs(cubics / weights) if signed else cubics / weights
        attained = max(attained, largest(comm, ratios[:, corners]))
        tops = ratios.max(axis=1)
        loose = tops > attained + 0.02 * abs(attained - level) + 1e-13 * abs(attained)
        if remaining == 0 or total(comm, loose) * 2**dim > _MOST_PARTS:
            loose[:] = False
        np.maximum.at(bounds, owners[~loose], tops[~loose])
        if not anywhere(comm, loose):
            break
        cubics, weights = (bernstein.subdivide(x[loose], dim) for x in (cubics, weights))
        owners = owners[loose].repeat(2**dim)
    return bounds


def maximum_bound(simplices: Simplices, cubics: np.ndarray, signed: bool = False) -> float:
    return largest(simplices.comm, maxima(simplices, cubics, np.ones_like(cubics), signed))


def positive_integrals(simplices: Simplices, cubics: np.ndarray, depth: int = DEPTH) -> np.ndarray:
    """Return an upper bound on the integral of the polynomial's positive part on each simplex."""
    comm, dim, volumes = simplices.comm, simplices.dim, simplices.volumes
    integrals, owners, tolerated = np.zeros(len(simplices)), np.arange(len(simplices)), None
    for remaining in range(depth, -1, -1):
        above = volumes * np.maximum(cubics, 0).mean(axis=1)
        slack = above - volumes * np.maximum(cubics.mean(axis=1), 0)
        if tolerated is None:  # in all, a few percent of the first slack
            tolerated = 0.002 * total(comm, slack) / max(total(comm, slack > 1e-12 * above), 1)
        loose = slack > tolerated + 1e-12 * above
        if remaining == 0 or total(comm, loose) * 2**dim > _MOST_PARTS:
            loose[:] = False
        integrals += np.bincount(owners[~loose], above[~loose], len(integrals))
        if not anywhere(comm, loose):
            break
        cubics = bernstein.subdivide(cubics[loose], dim)
        owners, volumes = owners[loose].repeat(2**dim), volumes[loose].repeat(2**dim) / 2**dim
    return integrals


def absolute_integrals(simplices: Simplices, cubics: np.ndarray, depth: int = DEPTH) -> np.ndarray:
    return 2 * positive_integrals(simplices, cubics, depth) - simplices.volumes * cubics.mean(1)
