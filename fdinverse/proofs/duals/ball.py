"""The dual bound of the ball. Without other bounds, R*(ŵ) is the L1 norm of ŵ over alpha."""

import numpy as np

from adaptivity.parallel import largest, total

from ...errors import InputError
from ...fem.bound import Bound
from ...fem.cellwise import weighted_product
from ...fem.load import Load
from ...geometry.ranges import DEPTH, positive_integrals
from .base import ComputedAdjoint, Conjugate, Dual, EnclosedAdjoint

_DEPTH = 3  # of the subdivision, for an estimate


class BallDual(Dual):
    has_gap_within = True

    def conjugate(self, adjoint: EnclosedAdjoint, alpha: float) -> Conjugate:
        norms, gap = self._norms_and_gap(adjoint, alpha, adjoint.depth)
        error = adjoint.enclosure.l1(self.support) * largest(
            self.comm, np.abs(self.box(alpha).outer())
        )
        return Conjugate(gap, error, linear=total(self.comm, norms) + error.value)

    def estimated_gap(self, adjoint: ComputedAdjoint, alpha: float) -> Bound:
        return self._norms_and_gap(adjoint, alpha, _DEPTH)[1]

    def gap_within(
        self, adjoint: ComputedAdjoint, alpha: float, error: float
    ) -> tuple[float, float]:
        low, high = self.box(alpha).outer()
        effect = error * self.support.volume**0.5 * largest(self.comm, high - low)
        return self._norms_and_gap(adjoint, alpha, DEPTH)[1].value, effect

    def _norms_and_gap(
        self, adjoint: ComputedAdjoint, alpha: float, depth: int
    ) -> tuple[np.ndarray, Bound]:
        support, cubic, (low, high) = self.support, adjoint.polynomials, self.box(alpha).outer()
        # The best source is the lower bound, and the upper one where w̃ is positive.
        rising = positive_integrals(support, cubic, depth) * (high - low).max(axis=1)
        rising = np.minimum(rising, support.integrals(np.maximum(cubic, 0), high - low))
        norms = support.by_cell(support.integrals(cubic, low) + rising)
        pairings = weighted_product(support, 1.0, adjoint.source.cubics, cubic)
        return norms, Bound.sum(self.comm, np.maximum(norms - pairings, 0))

    def require_feasible(self, source: Load, alpha: float) -> None:
        super().require_feasible(source, alpha)
        if (peak := self.penalty.norm(source, self.penalty.weight)) * alpha > 1 + 1e-12:
            raise InputError(f"the source reaches {peak:.12g}, beyond 1/alpha = {1 / alpha:.12g}")
