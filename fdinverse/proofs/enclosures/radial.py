"""The bump φ and the pole S on the unit ball, with -ΔS = δ - φ: eq. (14) of docs/certificate.md.

Simplices are given by their corners, in coordinates in which the ball is the unit ball.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from math import factorial, pi
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ...geometry import bernstein
from ...geometry.internals import quadrature
from ...geometry.points import closest_on
from .constants import cubic_interpolation, unit_ball

_POWER = 5  # of 1 - r² in the bump, so that cells across its rim need few parts
_AT_ONCE = 20_000
_ROUNDING = 1e-13


class Cubics(NamedTuple):
    """A cubic on each simplex, and how far a function lies from it."""

    polynomials: np.ndarray
    below: np.ndarray  # at any point
    above: np.ndarray
    mean: np.ndarray  # of the distance
    root_mean_square: np.ndarray
    fourth: np.ndarray  # the same with fourth powers


@dataclass(frozen=True, eq=False)
class Placed:
    corners: np.ndarray

    @property
    def dim(self) -> int:
        return self.corners.shape[1] - 1

    @cached_property
    def radii(self) -> np.ndarray:
        """The distance of each corner from the centre."""
        return np.linalg.norm(self.corners, axis=2)

    @cached_property
    def reach(self) -> np.ndarray:
        return np.linalg.norm(self.corners - self.corners.mean(1, keepdims=True), axis=2).max(1)

    @cached_property
    def gap(self) -> np.ndarray:
        """A cheap lower bound on each simplex's distance from the centre."""
        return np.maximum(np.linalg.norm(self.corners.mean(axis=1), axis=1) - self.reach, 0)

    @cached_property
    def near(self) -> np.ndarray:
        """A lower bound like `gap`, which is exact for the simplices close to the centre."""
        near, close = self.gap.copy(), self.gap < self.reach
        corners = self.corners[close]
        distances = np.linalg.norm(closest_on(corners, 0 * corners[:, 0]), axis=1)
        near[close] = np.maximum(distances - 1e-9 * self.reach[close], 0)
        return near

    @cached_property
    def diameters(self) -> np.ndarray:
        return np.linalg.norm(self.corners[:, :, None] - self.corners[:, None], axis=3).max((1, 2))

    @cached_property
    def ball_radii(self) -> np.ndarray:
        """The radius of the ball with each simplex's volume, on which a pole has the
        largest norms.
        """
        edges = self.corners[:, 1:] - self.corners[:, :1]
        volumes = np.sqrt(np.abs(np.linalg.det(edges @ edges.mT))) / factorial(self.dim)
        return (volumes / unit_ball(self.dim)) ** (1 / max(self.dim, 1))


@cache
def bump(dim: int) -> Polynomial:
    """Return the bump as a polynomial in r². Its mass is 1."""
    shape = Polynomial([1, -1]) ** _POWER
    return shape / (dim * unit_ball(dim) * np.sum(shape.coef / _moments(dim)))


def fundamental(dim: int, radii: np.ndarray) -> np.ndarray:
    """Return the fundamental solution Φ that is 0 on the unit sphere."""
    with np.errstate(divide="ignore"):
        return ((1 - radii) / 2, -np.log(radii) / (2 * pi), (1 / radii - 1) / (4 * pi))[dim - 1]


def pole(dim: int, radii: np.ndarray) -> np.ndarray:
    return np.where(radii < 1, fundamental(dim, radii) - _smoothed(dim)(radii**2), 0.0)


def pole_integral(dim: int) -> float:
    """Return ∫ S, which by Green's formula is the bump's second moment over 2 dim."""
    return unit_ball(dim) / 2 * float(np.sum(bump(dim).coef / (_moments(dim) + 2)))


def pole_on(dim: int, simplices: Placed) -> Cubics:
    """Enclose the pole by its interpolant, or next to the centre by its least value."""
    near, far, own = simplices.near, np.minimum(simplices.radii.max(axis=1), 1), simplices.dim
    least = pole(dim, far)
    above = np.maximum(pole(dim, near) - least, 0) + _ROUNDING
    mean, rms, quartic = (np.fmin(above, _excess_norm(dim, simplices, far, x)) for x in (1, 2, 4))
    with np.errstate(divide="ignore", invalid="ignore"):
        fourth = (0.0, 3 / pi, 6 / pi)[dim - 1] / near ** (dim + 2) + _fourth(_smoothed(dim))
        errors = cubic_interpolation(own) * fourth * simplices.diameters**4 + _ROUNDING * (
            1 + least
        )
    smooth = (near > 0) & (errors < rms)
    cubics = np.repeat(least[:, None], len(bernstein.indices(own)), axis=1)
    radii = np.linalg.norm(bernstein.lattice(own) @ simplices.corners[smooth], axis=2)
    cubics[smooth] = pole(dim, radii) @ bernstein.from_values(own)
    rough = np.full(len(near), _ROUNDING), above, mean, rms, quartic
    return Cubics(cubics, *(np.where(smooth, errors, x) for x in rough))


def slope_norms(cells: Placed) -> np.ndarray:
    """Bound the mean of |∇S|^(4/3) on each cell from above, and raise it to the power 3/4."""
    dim, radii = cells.dim, np.minimum(cells.ball_radii, 1)
    on_ball = (3 * dim / (4 - dim) * (radii / cells.ball_radii) ** dim) ** 0.75 / radii ** (dim - 1)
    near = np.minimum(cells.near, 1)
    sphere = dim * unit_ball(dim)
    inside = sphere * near**dim * Polynomial(bump(dim).coef / _moments(dim))(near**2)
    with np.errstate(divide="ignore"):
        return np.minimum(on_ball, (1 + _ROUNDING - inside) / near ** (dim - 1)) / sphere


def bump_on(cells: Placed, accuracy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the bump's computed projection p, and the root mean squares of φ - Πφ and Πφ - p."""
    dim, profile = cells.dim, bump(cells.dim)
    table = _integrated(cells.corners, accuracy) * profile(0)
    drifts = np.minimum(
        np.sqrt(table[:, -1] * profile(0)), bernstein.peak_ratio(dim) * table[:, -2]
    )
    top = profile(np.minimum(cells.near, 1) ** 2)
    norm = np.sqrt(np.abs(top) * (table[:, :-2].sum(axis=1) + table[:, -2]))
    remainders = np.minimum(norm, profile(0) * _beyond_cubics(cells))
    return table[:, :-2] @ np.linalg.inv(bernstein.mass(dim)), remainders, drifts


def _beyond_cubics(cells: Placed) -> np.ndarray:
    """Return what cubics leave of (1 - r²)ⁿ, exactly, plus the most that it has
    outside the ball.
    """
    outside = np.maximum(cells.radii.max(axis=1) ** 2 - 1, 0) ** _POWER
    nodes, rest = _rest_of_cubics(cells.dim)
    norms = np.full(len(outside), np.inf)
    small = np.flatnonzero(outside < 1)
    for rows in np.array_split(small, len(small) // _AT_ONCE + 1):
        values = (1 - _squares(cells.corners[rows], nodes)) ** _POWER
        norms[rows] = np.linalg.norm((values - values[:, :1]) @ rest, axis=1) + 1e3 * _ROUNDING
    return norms + outside


@cache
def _rest_of_cubics(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes for the bump's degree, and a matrix that takes the best cubic off
    their values.
    """
    degree, (points, weights) = 2 * _POWER, quadrature(dim, 4 * _POWER)
    values = bernstein.from_values(dim, degree) @ bernstein.basis(points, degree) * np.sqrt(weights)
    cubics = np.linalg.qr((bernstein.basis(points) * np.sqrt(weights)).T)[0]
    rest = np.linalg.qr((values - values @ cubics @ cubics.T).T, mode="r")
    return bernstein.lattice(dim, degree), np.transpose(rest)


def _squares(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return r², by simplex and point."""
    products = (corners @ corners.mT).reshape(len(corners), points.shape[1] ** 2)
    return products @ np.einsum("pi,pj->ijp", points, points).reshape(-1, len(points))


def _integrated(corners: np.ndarray, accuracy: np.ndarray) -> np.ndarray:
    """Return the means of (1 - r²)₊ⁿ times each basis function, then of the error and its square.

    The rule is exact inside the ball. A part across the rim is split until the function lies within
    `accuracy` of a polynomial, which is 0 or its own formula.
    """
    if len(corners) > _AT_ONCE:
        halves = slice(None, len(corners) // 2), slice(len(corners) // 2, None)
        return np.vstack([_integrated(corners[x], accuracy[x]) for x in halves])
    parts, dim = Placed(corners), corners.shape[2]
    points, weights = quadrature(dim, 2 * _POWER + bernstein.CUBIC)
    sides = np.minimum(1 - parts.gap**2, parts.radii.max(axis=1) ** 2 - 1)
    distances, basis = np.maximum(sides, 0) ** _POWER, bernstein.basis(points)
    split = distances > accuracy
    whole, table = (parts.gap < 1) & ~split, np.zeros((len(parts.gap), len(basis) + 2))
    squares = _squares(corners[whole], points)
    table[whole, :-2] = np.maximum(1 - squares, 0) ** _POWER @ (basis * weights).T
    errors = (1 + np.abs(weights).sum()) * distances[whole] + _ROUNDING
    table[whole, -2:] = np.transpose([errors, errors**2])
    if split.any():
        children = (bernstein.children(dim) @ corners[split, None]).reshape(-1, dim + 1, dim)
        found = _integrated(children, accuracy[split].repeat(2**dim)) / 2**dim
        found = found.reshape(-1, 2**dim, table.shape[1])
        table[split, :-2] = found[:, :, :-2].reshape(len(found), -1) @ bernstein.subdivision(dim).T
        table[split, -2:] = found[:, :, -2:].sum(axis=1)
    return table


def _excess_norm(dim: int, simplices: Placed, far: np.ndarray, power: int) -> np.ndarray:
    """Bound the power mean of Φ less its value at `far` from above."""
    own = simplices.dim
    if dim == 1 or (dim == 3 and power >= own):
        return np.full(len(far), np.inf)
    radii = np.minimum(simplices.ball_radii, far)
    if dim == 2:
        within = factorial(power) ** (1 / power) / (2 * pi * own)
    else:
        within = 1 / (4 * pi * radii * (1 if power == 2 else own - 1))
    share = (radii / simplices.ball_radii) ** (own / power)
    return share * (within + fundamental(dim, radii) - fundamental(dim, far)) + _ROUNDING


def _moments(dim: int) -> np.ndarray:
    return 2 * np.arange(_POWER + 1) + dim


@cache
def _smoothed(dim: int) -> Polynomial:
    """Return the convolution Φ * φ as a polynomial in r². It is 0 on the unit sphere."""
    return Polynomial(-bump(dim).coef / (2 * _moments(dim))).integ(lbnd=1)


def _fourth(profile: Polynomial) -> float:
    """Bound the fourth derivative of profile(r²) along any line in the unit ball.

    That is quadratic in the squared cosine between line and radius; we take Bernstein coefficients.
    """
    square, degree = Polynomial([0, 1]), profile.degree()
    second, third = 12 * profile.deriv(2), 24 * square * profile.deriv(3)
    ends = second, second + third, second + 2 * third + 16 * square**2 * profile.deriv(4)
    places = (np.arange(16)[:, None] + bernstein.lattice(1, degree)[:, 1]) / 16
    return max(np.abs(x(places) @ bernstein.from_values(1, degree)).max() for x in ends)
