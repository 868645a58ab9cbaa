"""The dual bound of the measure penalty: R*(κ ŵ) is 0 while κ |ŵ| <= alpha weight."""

import numpy as np

from adaptivity.parallel import largest, total

from ...fem.bound import Bound
from ...geometry import bernstein
from ...geometry.ranges import maxima
from .base import ComputedAdjoint, Conjugate, Dual, EnclosedAdjoint


class MeasureDual(Dual):
    optimal_share = 1.0

    @property
    def has_exact_weight(self) -> bool:
        return self.discrete.weight.is_cubic

    def estimated_gap(self, adjoint: ComputedAdjoint, alpha: float) -> Bound:
        """Estimate what Diracs between the vertices gain, where the adjoint exceeds alpha."""
        support, basis = self.support, bernstein.basis(bernstein.lattice(self.support.dim, 6))
        ratios = (adjoint.polynomials @ basis) / np.maximum(adjoint.weight @ basis, 1e-300)
        peaks = np.max([sign * ratios for sign in self.penalty.signs], axis=(0, 2))
        excess = Bound.sum(self.comm, support.by_cell(np.maximum(peaks - alpha, 0) ** 2))
        share = 1 - alpha / max(largest(self.comm, peaks), alpha)
        return excess.scaled_to(2 * share * adjoint.cost)

    def conjugate(self, adjoint: EnclosedAdjoint, alpha: float) -> Conjugate:
        """Bound the conjugate. With a weight that is only interpolated, this is an estimate.

        Such a weight is raised to half its typical value, and |ŵ| by as much, so that a tiny error
        where the weight is small cannot scale κ down.
        """
        support, comm, mass = self.support, self.comm, adjoint.norm
        variation = total(comm, adjoint.source.variation(support.grid))
        typical = total(comm, support.volumes * adjoint.weight.mean(axis=1)) / support.volume
        typical = min(typical, mass / variation) if variation else typical
        weight = np.maximum(adjoint.weight, 0 if self.has_exact_weight else typical / 2)
        raised = alpha * (weight - adjoint.weight)
        sides = (sign * adjoint.polynomials + raised for sign in self.penalty.signs)
        peaks = np.max([maxima(support, x, weight, False, adjoint.depth, alpha) for x in sides], 0)
        peak = max(largest(comm, peaks), 0.0)
        error = adjoint.enclosure.maximum(support, 1 / weight.min(axis=1), slack=peak - peaks)
        excess = Bound.sum(comm, support.by_cell(np.maximum(peaks - alpha, 0) ** 2))
        limit = alpha / top if (top := peak + error.value) > 0 else np.inf
        return Conjugate(excess.scaled_to(mass * max(peak - alpha, 0)), error * mass, limit=limit)
