"""An image of one side of a box, and a source on the opposite one: K is diagonal in cosines.

Fluxes cannot show that the slab damps the image's noise. This is eq. (21) of docs/certificate.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import anywhere, largest, smallest, summed

from ...discrete.discretisation import Discretisation
from ...geometry import bernstein
from ...geometry.internals import quadrature
from ...geometry.simplices import Simplices
from ...observations.image import ImageObservation

_DAMPING = 10.0  # the thickness times the wave number from which modes are only bounded
_MOST_MODES = 120  # along an axis
# For each degree of a rule, the most that a mode may turn from a part's centre.
_RULES = {17: 2.0, 23: 3.6, 30: 6.0}
_AT_ONCE = 1_500  # points, whose modes stay in the processor's cache
_ROUNDING = 1e-10  # the recurrence for the modes loses the square of their number


class Readings(NamedTuple):
    means: np.ndarray  # of K u on each pixel
    error: float  # in their norm


class Adjoint(NamedTuple):
    """K* r on the source's facets."""

    cubics: np.ndarray
    squared_errors: np.ndarray
    tail: float  # the norm of the modes that are left out


@dataclass(frozen=True, eq=False)
class Axis:
    """The eigenfunctions cos(wave (x - start) - phase) between two Neumann or Dirichlet ends."""

    start: float
    length: float
    waves: np.ndarray  # with the first one that is left out
    phase: float

    @classmethod
    def between(cls, ends: np.ndarray, fixed: list[bool], highest: float) -> "Axis":
        length = ends[1] - ends[0]
        count = min(int(highest * length / np.pi) + 1, _MOST_MODES)
        waves = (np.arange(count + 1) + sum(fixed) / 2) * np.pi / length
        return cls(ends[0], length, waves, fixed[0] * np.pi / 2)

    @property
    def heights(self) -> np.ndarray:
        return np.sqrt((1 + (self.waves[:-1] > 0)) / self.length)

    def values(self, places: np.ndarray) -> np.ndarray:
        """Return the values by mode and place, by Chebyshev's recurrence, which is fastest."""
        offsets, values = places - self.start, np.empty((len(self.waves), len(places)))
        values[:2] = np.cos(np.outer(self.waves[:2], offsets) - self.phase)
        turn = 2 * np.cos(np.pi / self.length * offsets)
        for mode in range(2, len(values)):
            np.multiply(turn, values[mode - 1], out=values[mode])
            values[mode] -= values[mode - 2]
        values[:-1] *= self.heights[:, None]
        return values[:-1]

    def integrals(self, edges: np.ndarray) -> np.ndarray:
        """Return each mode's integral over each pixel, as far as that lies on the side."""
        edges = edges.clip(self.start, self.start + self.length)
        widths = np.abs(np.diff(edges))[:, None]
        damping = np.sinc(widths * self.waves[:-1] / (2 * np.pi))
        return widths * damping * self.values((edges[1:] + edges[:-1]) / 2).T


@dataclass(frozen=True, eq=False)
class FacingSides:
    observed: ImageObservation
    support: Simplices
    axes: tuple[Axis, Axis]  # along the image's rows, and along its columns
    gains: np.ndarray  # of K, for each mode ...
    tail: float  # ... and at most for all others

    @classmethod
    def of(cls, discrete: Discretisation) -> "FacingSides | None":
        """Return the series, or None unless the coefficients and each side's condition
        are constant.
        """
        observed, support, equation = discrete.observed, discrete.support, discrete.equation
        grid, comm, box = discrete.grid, discrete.comm, discrete.grid.domain.bounds
        if not isinstance(observed, ImageObservation) or not support.are_facets or grid.dim != 3:
            return None
        plain = equation.is_diffusion and equation.diffusion.excess is None
        if not plain or equation.nullspace.dimension or grid.domain.chart is not None:
            return None
        coefficients = [
            _uniform(comm, x) for x in (equation.diffusion.least, equation.reaction.means)
        ]
        sides = _sides(Simplices(grid, grid.exterior))
        (normal,) = {0, 1, 2} - set(observed.image.axes)
        if sides is None or None in coefficients:
            return None
        # The Robin coefficient of each side, which is -1 on a Dirichlet side.
        films = np.where(equation.dirichlet, -1.0, equation.robin)
        kinds = [[_uniform(comm, films[mask]) for mask in pair] for pair in sides]
        lateral = [kinds[axis] for axis in observed.image.axes]
        facing = any(
            not anywhere(comm, (observed.simplices.mask != seen) | (support.mask & ~other))
            for seen, other in (sides[normal], sides[normal][::-1])
        )
        if (
            not facing
            or None in kinds[normal]
            or any(x not in (0, -1) for pair in lateral for x in pair)
        ):
            return None
        thickness = box[1, normal] - box[0, normal]
        first, second = (
            Axis.between(box[:, axis], [x == -1 for x in kind], _DAMPING / thickness)
            for axis, kind in zip(observed.image.axes, lateral, strict=True)
        )
        constants: tuple[Any, ...] = thickness, *coefficients, *kinds[normal]
        gains = _gain(np.hypot(second.waves[:-1, None], first.waves[:-1]), *constants)
        tail = _gain(np.array(min(first.waves[-1], second.waves[-1])), *constants)
        return cls(observed, support, (first, second), gains, float(tail))

    def applied(self, source: np.ndarray, residual: np.ndarray) -> tuple[Readings, Adjoint]:
        """Return K u for cubics on the support, and K* r. They share the modes' values."""
        observed, support, (by_column, by_row) = self.observed, self.support, self._pixels
        heights = np.zeros(observed.image.values.shape)
        heights[observed.image.used] = residual / observed.areas
        of_adjoint, of_source = self.gains * (by_row.T @ heights @ by_column), 0 * self.gains
        cubics, errors = np.zeros((len(support), len(bernstein.mass(2)))), np.zeros(len(support))
        for rows, basis, weights, (across, up) in self._rules():
            masses = support.volumes[rows, None] * (source[rows] @ basis) * weights
            of_source += (up * masses.ravel()) @ across.T
            values = np.einsum("ip,ip->p", of_adjoint @ across, up).reshape(len(rows), -1)
            cubics[rows] = values @ np.linalg.solve(bernstein.mass(2), basis * weights).T
            errors[rows] = np.sqrt(np.square(values - cubics[rows] @ basis) @ weights)
        # Each mode is within Taylor's remainder of a polynomial that the rule integrates exactly.
        shares = self._waves / self._waves.max()
        remainders = np.max([_taylor(y * shares, x // 2) for x, y in _RULES.items()], axis=0)
        errors += 2 * np.sum(np.abs(of_adjoint) * self._heights * (remainders + _ROUNDING))
        load = np.sqrt(np.sum(residual**2 / observed.areas))
        tail = float(load * (self.tail + _ROUNDING * self.gains.max()))
        readings = self._readings(summed(support.comm, of_source), support.inner(source, source))
        return readings, Adjoint(cubics, support.volumes * errors**2, tail)

    def _readings(self, coefficients: np.ndarray, square: float) -> Readings:
        """Return K u, from the computed coefficients of u and its squared norm."""
        remainder = 2 * max(_taylor(y, x - bernstein.CUBIC) for x, y in _RULES.items()) + _ROUNDING
        error = remainder * np.linalg.norm(self.gains * self._heights) * self.support.volume**0.5
        (across, up), observed = self._pixels, self.observed
        means = (up @ (self.gains * coefficients) @ across.T)[observed.image.used] / observed.areas
        return Readings(means, float((error + self.tail) * square**0.5 * observed.gain))

    @cached_property
    def _waves(self) -> np.ndarray:
        return np.hypot(self.axes[1].waves[:-1, None], self.axes[0].waves[:-1]) + 1e-300

    @cached_property
    def _heights(self) -> np.ndarray:
        return np.outer(self.axes[1].heights, self.axes[0].heights)

    @cached_property
    def _pixels(self) -> tuple[np.ndarray, np.ndarray]:
        pixels = self.observed.image.pixels
        ((left, bottom), (right, top)), (rows, columns) = pixels.extent, pixels.shape
        edges = np.linspace(left, right, columns + 1), np.linspace(top, bottom, rows + 1)
        return self.axes[0].integrals(edges[0]), self.axes[1].integrals(edges[1])

    def _rules(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, list[np.ndarray]]]:
        """Yield facets, the cubic basis and the weights at their points, and the axes'
        modes there.
        """
        corners = self.support.corners[:, :, self.observed.image.axes]
        reach = np.linalg.norm(corners - corners.mean(axis=1, keepdims=True), axis=2).max(axis=1)
        turns, limits = reach * self._waves.max(), [*_RULES.values()]
        counts = np.ceil(turns / limits[-1]).astype(int)  # of parts along an edge
        degrees = np.take([*_RULES], np.searchsorted(limits, turns), mode="clip")
        for degree, cuts in np.unique(np.column_stack([degrees, counts]), axis=0).tolist():
            rule = quadrature(2, degree)
            parts = bernstein.lattice(2, cuts)[bernstein.tiles(2, cuts)]
            points = (rule[0] @ parts).reshape(-1, 3)
            weights = np.tile(rule[1], len(parts)) / len(parts)
            members = np.flatnonzero((degrees == degree) & (counts == cuts))
            basis = bernstein.basis(points)
            for rows in np.array_split(
                members, min(len(members) * len(points) // _AT_ONCE + 1, len(members))
            ):
                places = (points @ corners[rows]).reshape(-1, 2).T
                yield rows, basis, weights, [*map(Axis.values, self.axes, places)]


def _taylor(turn: Any, degree: int) -> Any:
    """Bound the distance of a mode of height 1 from a polynomial of this degree."""
    return turn ** (degree + 1) / factorial(degree + 1)


def _gain(waves: np.ndarray, thickness: float, *constants: Any) -> np.ndarray:
    """Return the state on one side that a unit flux of this wave number into the other causes."""
    diffusion, reaction, first, second = constants
    depth = np.clip(thickness * np.sqrt(waves**2 + reaction / diffusion), 1e-100, 600)
    across = diffusion * depth / thickness
    return 1 / (
        (across + first * second / across) * np.sinh(depth) + (first + second) * np.cosh(depth)
    )


def _sides(boundary: Simplices) -> list[list[np.ndarray]] | None:
    """Return the facets at each end of each axis, or None if the domain is no box."""
    box, corners = boundary.grid.domain.bounds, boundary.corners
    rounding = 16 * np.spacing(np.abs(box).max())
    on = (np.abs(corners[:, :, None] - box) <= rounding).all(axis=1)
    if anywhere(boundary.comm, ~on.any(axis=(1, 2))):
        return None
    return [[boundary.spread(on[:, end, axis]) > 0 for end in (0, 1)] for axis in range(3)]


def _uniform(comm: MPI.Comm, values: np.ndarray) -> float | None:
    top = largest(comm, values)
    return top if top == smallest(comm, values) else None
