"""Polynomials on a simplex in the Bernstein basis, whose coefficients enclose their values.

A polynomial is a row of coefficients; points are rows of barycentric coordinates.
"""

from functools import cache
from itertools import count, permutations, product
from math import comb, factorial, prod

import numpy as np

from .internals import quadrature

CUBIC = 3  # the proofs are stated for cubics, which hold a state of any degree up to this


@cache
def indices(dim: int, degree: int = CUBIC) -> np.ndarray:
    powers = product(range(degree, -1, -1), repeat=dim + 1)
    return np.array([power for power in powers if sum(power) == degree])


def degree_of(dim: int, coefficients: np.ndarray) -> int:
    sizes = enumerate(comb(dim + degree, dim) for degree in count())
    return next(degree for degree, size in sizes if size >= coefficients.shape[-1])


def lattice(dim: int, degree: int = CUBIC) -> np.ndarray:
    """Return equally spaced points that determine a polynomial."""
    return indices(dim, degree) / degree if degree else np.full((1, dim + 1), 1 / (dim + 1))


@cache
def multinomials(dim: int, degree: int = CUBIC) -> np.ndarray:
    return np.array([factorial(degree) / prod(map(factorial, x)) for x in indices(dim, degree)])


def basis(points: np.ndarray, degree: int = CUBIC) -> np.ndarray:
    """Return the basis by function and point, so that `coefficients @ basis` gives values."""
    dim, powers = points.shape[1] - 1, np.ones((degree + 1, *points.T.shape))
    for power in range(degree):
        powers[power + 1] = powers[power] * points.T
    values = np.repeat(multinomials(dim, degree)[:, None], len(points), axis=1)
    # One row at a time stays in the processor's cache.
    for row, exponents in zip(values, indices(dim, degree).tolist(), strict=True):
        for corner, exponent in enumerate(exponents):
            if exponent:
                row *= powers[exponent, corner]
    return values


def peak_ratio(dim: int) -> float:
    """Return the largest ratio of a cubic's maximum to its root mean square."""
    return float(len(indices(dim)))


@cache
def from_values(dim: int, degree: int = CUBIC) -> np.ndarray:
    """Return the matrix that turns values on the lattice into coefficients."""
    return np.linalg.inv(basis(lattice(dim, degree), degree))


@cache
def interpolation(dim: int, degree: int, target: int) -> np.ndarray:
    """Return the matrix that changes the degree: exactly upwards, by interpolation downwards."""
    return basis(lattice(dim, target), degree) @ from_values(dim, target)


@cache
def corners(dim: int) -> np.ndarray:
    """Return which coefficients are the values at the corners."""
    return indices(dim).argmax(axis=0)


@cache
def facets(dim: int, degree: int = CUBIC) -> np.ndarray:
    """Return, in row i, the coefficients that make up the trace on the facet opposite corner i."""
    return np.array([np.flatnonzero(powers == 0) for powers in indices(dim, degree).T])


@cache
def derivatives(dim: int, degree: int = CUBIC) -> np.ndarray:
    """Return the matrices that differentiate by each barycentric coordinate and keep the degree."""
    raised = indices(dim, degree - 1) + np.eye(dim + 1, dtype=int)[:, None]
    same = np.all(indices(dim, degree)[None, :, None] == raised[:, None], axis=3)
    return degree * same @ interpolation(dim, degree - 1, degree)


@cache
def mass(dim: int, degree: int = CUBIC) -> np.ndarray:
    """Return the means of the products of two basis functions."""
    points, weights = quadrature(dim, 2 * degree)
    values = basis(points, degree)
    return values * weights @ values.T


def mean_product(first: np.ndarray, second: np.ndarray, dim: int) -> np.ndarray:
    return np.einsum("...i,...i->...", first @ mass(dim), second)


@cache
def tiles(dim: int, parts: int) -> np.ndarray:
    """Return Freudenthal's parts**dim equal simplices, whose corners are rows of `lattice`."""
    number = {tuple(x): row for row, x in enumerate(indices(dim, parts).tolist())}
    moves = np.diff(np.eye(dim + 1, dtype=int), axis=0)
    paths = (np.cumsum([x, *steps], axis=0) for x in number for steps in permutations(moves))
    return np.array([[number[tuple(x)] for x in path] for path in paths if path.min() >= 0])


_CHILDREN = {  # each corner is the midpoint of two of the parent's
    0: ["00"],
    1: ["00 01", "01 11"],
    2: ["00 01 02", "01 11 12", "02 12 22", "01 02 12"],
    3: [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}


@cache
def children(dim: int) -> np.ndarray:
    """Return the corners of the 2**dim equally large parts of a simplex."""
    pairs = [[[int(end) for end in pair] for pair in child.split()] for child in _CHILDREN[dim]]
    return np.eye(dim + 1)[pairs].mean(axis=2)


@cache
def subdivision(dim: int) -> np.ndarray:
    """Return the matrix that turns coefficients into those of all children, side by side."""
    return np.hstack([basis(lattice(dim) @ child) @ from_values(dim) for child in children(dim)])


def subdivide(coefficients: np.ndarray, dim: int) -> np.ndarray:
    return (coefficients @ subdivision(dim)).reshape(-1, coefficients.shape[1])
