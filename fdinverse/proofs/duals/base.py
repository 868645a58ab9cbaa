"""What the lower bound needs of a penalty. w̃ is the cubic adjoint, and ŵ the exact one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np

from adaptivity.parallel import anywhere, largest

from ...discrete.discretisation import Discretisation
from ...errors import InputError
from ...fem.bound import Bound
from ...fem.load import Load
from ...geometry.ranges import maximum_bound
from ...unknowns.limits import as_cubics
from ..enclosures.drifted import Drifted
from ..enclosures.enclosure import Enclosure

NO_DUAL_BOUND = "the lower end is estimated: this penalty has no dual bound"
NO_ROOM = "the upper end is estimated: on this mesh no source is known to fit between the bounds"


@dataclass(frozen=True, eq=False)
class ComputedAdjoint:
    """The adjoint w̃ on the source's support, for one source u."""

    polynomials: np.ndarray
    weight: np.ndarray  # the penalty's, as cubics
    source: Load
    cost: float  # the discrete cost of u


@dataclass(frozen=True, eq=False)
class EnclosedAdjoint(ComputedAdjoint):
    """The adjoint w̃, with what is known of the exact adjoint ŵ."""

    enclosure: Drifted  # bounds ŵ - w̃
    norm: float  # of u, with that weight
    pairing: float  # <u, w̃>
    pairing_error: Bound  # at least <u, ŵ - w̃>
    depth: int  # how often polynomials may be subdivided
    # Gives the adjoint of the data C 1, and a bound on its pairing with any source below a cost.
    of_ones: Callable[[float], tuple[Enclosure, Bound]]


@dataclass(frozen=True, eq=False)
class Conjugate:
    """The bound R*(κ ŵ) <= κ linear + κ² quadratic / 2, which holds for 0 <= κ <= limit.

    The supremum in R* need only run over the sources whose cost is below the `ceiling`.
    `gap` shows where R(u) + R*(ŵ) - <u, ŵ> arises, and `error` what ŵ - w̃ adds to it.
    """

    gap: Bound
    error: Bound
    linear: float = 0.0
    quadratic: float = 0.0
    limit: float = np.inf
    ceiling: float = np.inf


class Dual:
    """The dual of one penalty on one mesh. This base class only estimates it, by eq. (32)."""

    optimal_share: ClassVar[float] = 0.0  # R(u) / <u, w>, where u is optimal for w
    has_gap_within: ClassVar[bool] = False

    def __init__(self, penalty: Any, discrete: Discretisation) -> None:
        self.penalty, self.discrete = penalty, discrete
        self.support, self.comm = discrete.support, discrete.comm
        self.box = cache(penalty.box)

    @property
    def is_bound(self) -> bool:
        """Whether `conjugate` holds for every source, and not just near the minimiser."""
        return type(self).conjugate is not Dual.conjugate

    @property
    def has_exact_weight(self) -> bool:
        """Whether the bounds hold for the weight itself, and not just for its interpolant."""
        return self.discrete.weight.is_constant

    def conjugate(self, adjoint: EnclosedAdjoint, alpha: float) -> Conjugate:
        """Return the bound on R* that eq. (1) needs."""
        peaks = np.abs(adjoint.enclosure.on_mesh.surplus.beyond_state).max(axis=1)
        gap = Bound.sum(self.comm, adjoint.source.variation(self.support.grid) * peaks)
        error = adjoint.pairing_error.assuming(NO_DUAL_BOUND)
        linear = adjoint.pairing + error.value + gap.value - self.penalty.value(adjoint.norm, alpha)
        return Conjugate(gap, error, linear=linear, limit=1.0)

    def estimated_gap(self, adjoint: ComputedAdjoint, alpha: float) -> Bound:
        """Estimate R(u) + R*(w̃) - <u, w̃>, which is what a source on a finer mesh could gain."""
        name = self.penalty.stated.name
        raise InputError(f"the {name} penalty applies neither to a coefficient nor in time")

    def gap_within(
        self, adjoint: ComputedAdjoint, alpha: float, error: float
    ) -> tuple[float, float]:
        """Bound R(u) + R*(w̃) - <u, w̃>, and what an error of w̃ with this L2 norm adds to it."""
        raise NotImplementedError

    def shift(self, adjoint: np.ndarray, source: Load, alpha: float) -> float | None:
        """Return the best constant to add to a floating adjoint, if that needs no search."""
        return None

    def source_error(self, width: float, alpha: float) -> float | None:
        """Return a bound on the distance to the exact minimiser, in the penalty's norm."""
        return None

    def assumptions(self, source: Load, alpha: float) -> set[str]:
        """Return what is not proved of the source's feasibility."""
        if (bounds := self.penalty.bounds) is None:
            return set()
        return set(bounds.assumptions) | ({NO_ROOM} if self._breach(source, alpha) else set())

    def require_feasible(self, source: Load, alpha: float) -> None:
        """Refuse a source of another program that has the wrong sign, or leaves its bounds."""
        if self.penalty.bounds is not None:
            if breach := self._breach(source, alpha):
                raise InputError(f"the source leaves its bounds by up to {breach:.3g}")
        elif self.penalty.stated.nonnegative:
            negative = source.diracs is not None and anywhere(self.comm, source.diracs.weights < 0)
            for density in source.densities:
                peak = maximum_bound(self.support, density.polynomials, signed=True)
                negative |= maximum_bound(self.support, -density.polynomials) > 1e-12 * peak
            if negative:
                raise InputError("the source must be nonnegative")

    def _breach(self, source: Load, alpha: float) -> float:
        """Return at least how far a source leaves the bounds; 0 if that is only rounding."""
        box, cubics = self.box(alpha), source.cubics
        ends = as_cubics(box.low.above), as_cubics(box.high.below)
        sides = ends[0] - cubics, cubics - ends[1]
        # The outer ends give the scale where a cell is too coarse to leave room between the inner.
        scales = *ends, box.low.below, box.high.above, 0 * cubics
        size = max(largest(self.comm, np.abs(x[np.isfinite(x)])) for x in scales)
        size += largest(self.comm, np.abs(cubics))
        if (breach := largest(self.comm, np.maximum(*sides))) > 1e-12 * size:
            breach = max(maximum_bound(self.support, np.maximum(x, -size)) for x in sides)
        return breach if breach > 1e-12 * size else 0.0
