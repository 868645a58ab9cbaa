"""Bounds on a function over many simplices at once, and their arithmetic.

"Quadrature" in docs/certificate.md derives them. The last index of every array is the simplex.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

ROUNDING = 2.0**-49  # of one operation: 8 units in the last place
REACHES = np.array([1.6, 3.5, 10, 40, 400, 1e10])[:, None]  # the ρ of Cauchy's estimate

Array = np.ndarray


@dataclass(frozen=True, eq=False)
class Envelope:
    """What is known of f on each simplex, for exact and for rounded arithmetic alike."""

    corners: Array  # the values of an affine function ...
    slack: Array  # ... that is at most this far from f
    low: Array
    high: Array
    centre: Array  # f at the centroid c
    radii: Array  # |f(c + z (x - c)) - centre| for complex |z| <= ρ; inf unless f is analytic
    noise: Array  # how far rounding moves a computed value of f
    switch: Array | None = None  # corner values of a function at whose zero f jumps or kinks

    @classmethod
    def constant(cls, value: float, like: "Envelope") -> "Envelope":
        level, zero = np.full_like(like.centre, value), np.zeros_like(like.centre)
        corners = np.broadcast_to(level, like.corners.shape)
        radii = np.broadcast_to(zero, like.radii.shape)
        return cls(corners, zero, level, level, level, radii, zero)

    @classmethod
    def affine(cls, corners: Array) -> "Envelope":
        centre, zero = corners.mean(axis=0), np.zeros(corners.shape[1])
        radii = REACHES * np.abs(corners - centre).max(axis=0)
        return cls(corners, zero, zero - np.inf, zero + np.inf, centre, radii, zero).rounded()

    @classmethod
    def between(cls, low: Array, high: Array, like: "Envelope") -> "Envelope":
        """Return the envelope of a function of which only the range is known."""
        middle, radii = (low + high) / 2, np.broadcast_to(np.inf, like.radii.shape)
        corners = np.broadcast_to(middle, like.corners.shape)
        return cls(corners, (high - low) / 2, low, high, middle, radii, high - low)

    def distance(self, degree: int) -> Array:
        """Bound the distance to the nearest polynomial of this degree, in the maximum norm."""
        cauchy = np.fmin.reduce(self.radii / (REACHES**degree * (REACHES - 1)))
        return np.fmin(np.fmin(self.slack, cauchy + self.noise), np.inf)

    @cached_property
    def deviation(self) -> Array:
        return np.maximum(self.high - self.centre, self.centre - self.low)

    def rounded(self) -> "Envelope":
        """Tighten the range and the affine part by each other, then widen both by one rounding."""
        low = np.fmax(np.fmax(self.low, self.corners.min(axis=0) - self.slack), -np.inf)
        high = np.fmin(np.fmin(self.high, self.corners.max(axis=0) + self.slack), np.inf)
        corners, slack, half = self.corners, self.slack, (high - low) / 2
        if not (useful := slack <= half).all():
            corners, slack = np.where(useful, corners, low + half), np.where(useful, slack, half)
        below, above = ROUNDING * np.abs(low), ROUNDING * np.abs(high)
        pad = np.maximum(below, above)
        return Envelope(
            corners, slack + pad, low - below, high + above, self.centre, self.radii + pad,
            self.noise + pad, self.switch,
        )  # fmt: skip

    def switching(self, undecided: Array, at: "Envelope") -> "Envelope":
        """Record that the function switches at the zero of `at`, where a cut can separate
        its signs.
        """
        levels = at.corners / np.maximum(at.slack, 1e-290)
        clear = undecided & (np.abs(levels).max(axis=0) > 32) & np.isfinite(levels).all(axis=0)
        return replace(self, switch=_first(self.switch, np.where(clear, levels, 0.0)))

    def __neg__(self) -> "Envelope":
        low, high = -self.high, -self.low
        return replace(self, corners=-self.corners, low=low, high=high, centre=-self.centre)

    def __add__(self, other: "Envelope | float") -> "Envelope":
        if not isinstance(other, Envelope):
            corners, centre = self.corners + other, self.centre + other
            low, high = self.low + other, self.high + other
            return replace(self, corners=corners, low=low, high=high, centre=centre).rounded()
        return Envelope(
            self.corners + other.corners, self.slack + other.slack, self.low + other.low,
            self.high + other.high, self.centre + other.centre, self.radii + other.radii,
            self.noise + other.noise, _first(self.switch, other.switch),
        ).rounded()  # fmt: skip

    def __sub__(self, other: "Envelope | float") -> "Envelope":
        return self + -other

    def __rsub__(self, other: float) -> "Envelope":
        return -self + other

    def __mul__(self, other: "Envelope | float") -> "Envelope":
        if not isinstance(other, Envelope):
            f, size = (self if other >= 0 else -self), abs(other)
            fields = f.corners, f.slack, f.low, f.high, f.centre, f.radii, f.noise
            return Envelope(*(size * x for x in fields), switch=f.switch).rounded()  # type: ignore[misc]
        f, g = self, other
        size_f, size_g = np.abs(f.centre), np.abs(g.centre)
        ends = np.array([f.low * g.low, f.low * g.high, f.high * g.low, f.high * g.high])
        corners = f.centre * g.corners + g.centre * (f.corners - f.centre)
        slack = size_f * g.slack + size_g * f.slack + f.deviation * g.deviation
        radii = size_f * g.radii + (size_g + g.radii) * f.radii
        noise = (size_f + f.deviation) * g.noise + (size_g + g.deviation) * f.noise
        low, high, switch = ends.min(axis=0), ends.max(axis=0), _first(f.switch, g.switch)
        centre = f.centre * g.centre
        product = Envelope(corners, slack, low, high, centre, radii, noise, switch).rounded()
        if (zero := (product.low == 0) & (product.high == 0)).any():  # 0 times anything is 0
            return chosen(zero, Envelope.constant(0.0, product), product)
        return product

    __radd__, __rmul__ = __add__, __mul__

    def composed(
        self,
        function: Callable[[Array], Array],
        slope: Array,
        curvature: Callable[[Array], Array],
        low: Array | float,
        high: Array | float,
        growth: Callable[[Array], Array] | None = None,
    ) -> "Envelope":
        """Return the envelope of an analytic function of this one, with values in [low, high].

        `slope` is its derivative at the centre, and `curvature(R)` bounds its second derivative
        on the complex disc of radius R about the centre. `growth(R)` may bound its change there
        instead; the curvature then counts on the real line alone.
        """
        value, steepness, radii = function(self.centre), np.abs(slope), self.radii
        bend = curvature(self.deviation) * self.deviation
        corners = value + slope * (self.corners - self.centre)
        slack = steepness * self.slack + bend * self.deviation / 2
        low, high = np.broadcast_to(low, value.shape), np.broadcast_to(high, value.shape)
        radii = growth(radii) if growth else (steepness + curvature(radii) * radii / 2) * radii
        noise = (steepness + bend) * self.noise
        return Envelope(corners, slack, low, high, value, radii, noise, self.switch).rounded()


def chosen(mask: Array, first: Envelope, second: Envelope) -> Envelope:
    """Return the first envelope on the simplices of the mask, and the second on the others."""
    if mask.all() or not mask.any():
        return first if mask.all() else second
    names = "corners", "slack", "low", "high", "centre", "radii", "noise"
    fields = [np.where(mask, getattr(first, name), getattr(second, name)) for name in names]
    if first.switch is not None or second.switch is not None:
        switches = (0.0 if x.switch is None else x.switch for x in (first, second))
        fields.append(np.where(mask, *switches))
    return Envelope(*fields)


def where(condition: Envelope, first: Envelope, second: Envelope) -> Envelope:
    """Return the envelope of the first function where the condition is not 0, else of
    the second.
    """
    true = (condition.low > 0) | (condition.high < 0)
    decided = true | ((condition.low == 0) & (condition.high == 0))
    if decided.all():
        return chosen(true, first, second)
    low, high = np.minimum(first.low, second.low), np.maximum(first.high, second.high)
    # Where the branches nearly agree, as at a kink, their affine parts say more than their range.
    apart, either = np.abs(first.corners - second.corners), Envelope.between(low, high, first)
    corners = (first.corners + second.corners) / 2
    slack = apart.max(axis=0) / 2 + np.maximum(first.slack, second.slack)
    either = replace(either, corners=corners, slack=slack, switch=condition.switch).rounded()
    return chosen(decided, chosen(true, first, second), either)


def is_positive(f: Envelope) -> Envelope:
    true, false = f.low > 0, f.high <= 0
    either = replace(Envelope.between(1.0 * true, 1.0 * ~false, f), switch=f.switch)
    if (decided := true | false).all():
        return replace(either, radii=np.zeros_like(f.radii), switch=None)
    return replace(either.switching(~decided, f), radii=np.where(decided, 0.0, either.radii))


def maximum(first: Envelope, second: Envelope) -> Envelope:
    excess = first - second
    above, below = excess.low >= 0, excess.high <= 0
    if (decided := above | below).all():
        return chosen(above, first, second)
    # max(excess, 0) lies below its chord, by at most `sag`.
    share = excess.high / (excess.high - excess.low)
    sag = -share * excess.low
    low, high = np.maximum(first.low, second.low), np.maximum(first.high, second.high)
    corners = share * first.corners + (1 - share) * second.corners + sag / 2
    slack = share * first.slack + (1 - share) * second.slack + sag / 2
    either = Envelope.between(low, high, first)
    either = replace(either, corners=corners, slack=slack, switch=excess.switch).rounded()
    return chosen(decided, chosen(above, first, second), either.switching(~decided, excess))


def _first(first: Array | None, second: Array | None) -> Array | None:
    if first is None or second is None:
        return second if first is None else first
    return np.where(first.any(axis=0), first, second)
