"""The user's bounds on one mesh, between linear functions that are known to enclose them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adaptivity.errors import format_point
from adaptivity.parallel import anywhere, largest, smallest

from ..functions.coefficients import Coefficient
from ..functions.conversion import jumps_at_facets
from ..geometry import bernstein
from ..geometry.simplices import Simplices
from ..quadrature.projection import LEBESGUE, envelope_on, own_values, polynomial_distances
from ..statement.models import ByRegion
from ..statement.penalties import Constraints
from ..statement.places import parts_of
from .base import UnknownSpace

SAMPLED = "{} is sampled, not bounded, between the vertices"
_NEAR = 0.02  # of a source's size


class Band(NamedTuple):
    """Two polynomials that enclose a function, as Bernstein coefficients on each simplex."""

    below: np.ndarray
    above: np.ndarray
    assumptions: frozenset[str] = frozenset()

    @classmethod
    def constant(cls, simplices: Simplices, value: float) -> "Band":
        return cls(*np.full((2, len(simplices), simplices.dim + 1), value))

    @classmethod
    def of(cls, field: ByRegion, simplices: Simplices) -> "Band":
        """Return a linear band around a function that is given by region."""
        (below, above, _), assumptions = cls.constant(simplices, 0.0), frozenset[str]()
        for function, part in parts_of(field, simplices):
            rows, band = part.mask[simplices.mask], cls.around(function, part, degree=1)
            below[rows], above[rows], assumptions = *band[:2], assumptions | band.assumptions
        return cls(below, above, assumptions)

    @classmethod
    def around(cls, function: Coefficient, simplices: Simplices, degree: int) -> "Band":
        """Return a band around the function's interpolant of degree 1 or 3."""
        dim, shape = simplices.dim, (len(simplices), len(bernstein.indices(simplices.dim, degree)))
        if function.degree == 0:  # it may be infinite
            return cls(*np.full((2, *shape), function(np.zeros((1, simplices.grid.dim)))[0]))
        values = own_values(function, simplices, bernstein.lattice(dim) @ simplices.corners)
        cubics, corners = values @ bernstein.from_values(dim), values[:, bernstein.corners(dim)]
        kept = corners if degree == 1 else cubics
        if dim == 0 or (function.degree is not None and function.degree <= degree):
            return cls(kept, kept)
        rest = cubics - kept @ bernstein.interpolation(dim, degree, bernstein.CUBIC)
        low, high = kept + rest.min(axis=1)[:, None], kept + rest.max(axis=1)[:, None]
        third = polynomial_distances(function, simplices, 3)
        envelope = envelope_on(function, simplices)
        if third is None or envelope is None or anywhere(simplices.comm, ~(envelope.slack < 1e140)):
            return cls(low, high, frozenset({SAMPLED.format(function.name)}))
        # Where it is rough, or its samples may be a neighbour's, the envelope alone counts.
        linear = envelope.corners.T @ bernstein.interpolation(dim, 1, degree)
        slack, rough = (1 + LEBESGUE) * third[:, None], envelope.slack[:, None]
        smooth = (slack + (high - low)[:, :1] / 2 < rough) & (not jumps_at_facets(function))
        return cls(
            np.where(smooth, low - slack, linear - rough),
            np.where(smooth, high + slack, linear + rough),
        )

    def less(self, other: "Band") -> "Band":
        ends = self.below - other.above, self.above - other.below
        return Band(*ends, self.assumptions | other.assumptions)

    def at_least(self, other: "Band") -> "Band":
        """Return a band around the larger of two functions."""
        higher = (other.below.sum(axis=1) > self.below.sum(axis=1))[:, None]
        ends = np.where(higher, other.below, self.below), np.maximum(self.above, other.above)
        return Band(*ends, self.assumptions | other.assumptions)

    def or_infinite(self, kept: np.ndarray, sign: int) -> "Band":
        below, above = (np.where(kept, x, sign * np.inf) for x in (self.below, self.above))
        return Band(below, above, self.assumptions)

    def negated(self) -> "Band":
        return Band(-self.above, -self.below, self.assumptions)


@dataclass(frozen=True, eq=False)
class Limits:
    """Bands around the lower and the upper bound.

    A source between `low.above` and `high.below` is feasible, and every feasible one lies between
    `low.below` and `high.above`.
    """

    support: Simplices
    low: Band
    high: Band

    @classmethod
    def constant(cls, support: Simplices, low: float, high: float) -> "Limits":
        return cls(support, Band.constant(support, low), Band.constant(support, high))

    @classmethod
    def of(cls, stated: Constraints, support: Simplices) -> "Limits":
        """Return the limits that the bounds and the sign put on the source less its prior."""
        limits = cls.constant(support, 0.0 if stated.nonnegative else -np.inf, np.inf)
        if stated.bounds is not None:
            limits = limits.meet(cls(support, *(Band.of(x, support) for x in stated.bounds)))
        crossed = (limits.low.below > limits.high.above).any(axis=1)
        crossed |= (limits.low.below[:, 0] == np.inf) | (limits.high.above[:, 0] == -np.inf)
        places = support.corners[crossed].mean(axis=1)[:1]
        Coefficient.refuse(_crossing(support, places) if len(places) else None, support.comm)
        if stated.prior is None or not limits.is_bounded:
            return limits
        prior = Band.of(stated.prior, support)
        return cls(support, limits.low.less(prior), limits.high.less(prior))

    def meet(self, other: "Limits") -> "Limits":
        high = self.high.negated().at_least(other.high.negated()).negated()
        return Limits(self.support, self.low.at_least(other.low), high)

    def without_beyond(self, size: float) -> "Limits":
        """Return these limits without the lower bounds below -size and the upper ones above it."""

        def kept(band: Band, sign: int) -> Band:
            near = (sign * band.above).min(axis=1, keepdims=True) <= size
            return band.or_infinite(near, sign)

        return Limits(self.support, kept(self.low, -1), kept(self.high, 1))

    def reached_by(self, cubics: np.ndarray) -> "Limits":
        """Return the limits with only those bounds that the source touches on a whole simplex."""
        margin = _NEAR * largest(self.support.comm, np.abs(cubics))

        def kept(band: Band, sign: int) -> Band:
            near = (sign * (as_cubics(band.above) - cubics)).max(axis=1, keepdims=True) <= margin
            return band.or_infinite(near, sign)

        return Limits(self.support, kept(self.low, -1), kept(self.high, 1))

    @property
    def is_bounded(self) -> bool:
        return anywhere(self.support.comm, np.isfinite([self.low.below, self.high.above]))

    @property
    def assumptions(self) -> frozenset[str]:
        return self.low.assumptions | self.high.assumptions

    def for_constants(self) -> tuple[float, float]:
        """Return the least and the largest constant that is feasible."""
        comm = self.support.comm
        return largest(comm, self.low.above), smallest(comm, self.high.below)

    def inner(self, space: UnknownSpace) -> tuple[np.ndarray, np.ndarray]:
        """Return bounds on the unknowns that make a source feasible.

        Where a coarse cell leaves no room between them, both are their mean, as far as allowed.
        """
        lower, upper = space.least_above(self.low.above), -space.least_above(-self.high.below)
        least, most = space.least_above(self.low.below), -space.least_above(-self.high.above)
        crossed = lower > upper
        means = np.clip((lower[crossed] + upper[crossed]) / 2, least[crossed], most[crossed])
        lower[crossed] = upper[crossed] = means
        return lower, upper

    def outer(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the outer edges of both bands, as cubics."""
        return as_cubics(self.low.below), as_cubics(self.high.above)

    def price(self, multiplier: np.ndarray) -> np.ndarray:
        """Bound ∫ multiplier u from below on each simplex, for every feasible u."""
        parts = np.maximum(multiplier, 0), np.minimum(multiplier, 0)
        ends = (
            np.where(x.any(axis=1)[:, None], y, 0) for x, y in zip(parts, self.outer(), strict=True)
        )
        return np.sum([*map(self.support.integrals, parts, ends)], axis=0)


def as_cubics(corners: np.ndarray) -> np.ndarray:
    """Return linear functions as cubics. Each of them must be finite, or else constant."""
    finite = np.isfinite(corners[:, :1])
    cubics = np.where(finite, corners, 0) @ bernstein.lattice(corners.shape[1] - 1).T
    return np.where(finite, cubics, corners[:, :1])


def _crossing(support: Simplices, places: np.ndarray) -> str:
    place = format_point(support.grid.domain.to_user(places[0]))
    return f"no source obeys the bounds: near {place} the lower one lies above the upper one"
