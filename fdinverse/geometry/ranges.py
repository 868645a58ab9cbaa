"""Proved bounds on the maxima and integrals of piecewise cubics, by Bernstein coefficients."""

import numpy as np

from adaptivity.parallel import anywhere, largest, total

from . import bernstein
from .simplices import Simplices

DEPTH = 6  # each subdivision brings the coefficients four times closer to the values
_MOST_PARTS = 2_000_000


def maxima(
    simplices: Simplices,
    polynomials: np.ndarray,
    weights: np.ndarray,
    signed: bool,
    depth: int = DEPTH,
    level: float = 0.0,
) -> np.ndarray:
    """For each simplex, at least the maximum of polynomial / weight, or of its absolute value.

    The weights' coefficients must be positive. Simplices are subdivided until the largest bound
    is sharp to 2% of its distance from `level`.
    """
    comm, dim, corners = simplices.comm, simplices.dim, bernstein.corners(simplices.dim)
    bounds, owners = np.full(len(simplices), -np.inf), np.arange(len(simplices))
    attained = -np.inf
    for left in range(depth, -1, -1):
        ratios = np.abs(polynomials / weights) if signed else polynomials / weights
        attained = max(attained, largest(comm, ratios[:, corners]))
        tops = ratios.max(axis=1)
        loose = tops > attained + 0.02 * abs(attained - level) + 1e-13 * abs(attained)
        if left == 0 or total(comm, loose) * 2**dim > _MOST_PARTS:
            loose[:] = False
        np.maximum.at(bounds, owners[~loose], tops[~loose])
        if not anywhere(comm, loose):
            break
        polynomials, weights = (bernstein.subdivide(x[loose], dim) for x in (polynomials, weights))
        owners = owners[loose].repeat(2**dim)
    return bounds


def maximum_bound(simplices: Simplices, polynomials: np.ndarray, signed: bool = False) -> float:
    bounds = maxima(simplices, polynomials, np.ones_like(polynomials), signed)
    return largest(simplices.comm, bounds)


def positive_integrals(
    simplices: Simplices, polynomials: np.ndarray, depth: int = DEPTH
) -> np.ndarray:
    """For each simplex, at least the integral of the polynomial's positive part."""
    comm, dim, volumes = simplices.comm, simplices.dim, simplices.volumes
    integrals, owners, harmless = np.zeros(len(simplices)), np.arange(len(simplices)), None
    for left in range(depth, -1, -1):
        above = volumes * np.maximum(polynomials, 0).mean(axis=1)
        slack = above - volumes * np.maximum(polynomials.mean(axis=1), 0)
        if harmless is None:  # all parts that are left alone add a few percent of the first slack
            harmless = 0.002 * total(comm, slack) / max(total(comm, slack > 1e-12 * above), 1)
        loose = slack > harmless + 1e-12 * above
        if left == 0 or total(comm, loose) * 2**dim > _MOST_PARTS:
            loose[:] = False
        integrals += np.bincount(owners[~loose], above[~loose], len(integrals))
        if not anywhere(comm, loose):
            break
        polynomials = bernstein.subdivide(polynomials[loose], dim)
        owners, volumes = owners[loose].repeat(2**dim), volumes[loose].repeat(2**dim) / 2**dim
    return integrals


def absolute_integrals(
    simplices: Simplices, polynomials: np.ndarray, depth: int = DEPTH
) -> np.ndarray:
    positive = positive_integrals(simplices, polynomials, depth)
    return 2 * positive - simplices.volumes * polynomials.mean(axis=1)
