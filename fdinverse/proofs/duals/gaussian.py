"""What a finer mesh could change of the cost under a Gaussian prior. It is only estimated.

Between its nodes the discrete unknown is linear. It so lacks the exact one's bend, and on cells
that are not small beside the length it takes the prior's short waves for long ones.
"""

import numpy as np

from ...fem.bound import Bound
from ...fem.matern import wavenumber
from ...penalties.gaussian import DiscreteGaussian
from .base import NO_DUAL_BOUND, ComputedAdjoint, Conjugate, Dual, EnclosedAdjoint

_INTEGRALS = {1: 4.0, 2: 4 * np.pi, 3: 8 * np.pi}  # of the correlation over all space, for κ = 1
_ALIASES = {1: 2.2, 2: 6.0, 3: 16.5}  # the sum of |k|⁻⁴ over the whole lattice but its origin
_BEYOND = 1.5  # times these leading terms


class GaussianDual(Dual):
    @property
    def is_bound(self) -> bool:
        return False

    def conjugate(self, adjoint: EnclosedAdjoint, alpha: float) -> Conjugate:
        gap, error = self.estimated_gap(adjoint, alpha), adjoint.pairing_error
        linear = adjoint.pairing + error.value + gap.value - self.penalty.value(adjoint.norm, alpha)
        return Conjugate(gap, error.assuming(NO_DUAL_BOUND), linear=linear, limit=1.0)

    def estimated_gap(self, adjoint: ComputedAdjoint, alpha: float) -> Bound:
        gains, losses = prior_errors(self.penalty, self.penalty.values_of(adjoint.source), alpha)
        return gains + losses


def prior_errors(
    penalty: DiscreteGaussian, values: np.ndarray, alpha: float
) -> tuple[Bound, Bound]:
    """Return by how much the exact cost may lie below that of a minimiser, and above it."""
    support, space = penalty.support, penalty.space
    adjoint = space.elements.at(alpha * penalty.precision(values) / space.masses)
    bends = adjoint.mean(axis=1) * space.elements.bends(values)
    aliases = np.square(adjoint).mean(axis=1) * _aliased(penalty) / (2 * alpha)
    gains, losses = (
        Bound.sum(support.comm, support.cell_integrals(_BEYOND * x))
        for x in (bends.clip(0), (-bends).clip(0) + aliases)
    )
    return gains, losses


def _aliased(penalty: DiscreteGaussian) -> np.ndarray:
    """Return what the nodes' spacing adds to the correlation's integral, by simplex."""
    dim, lengths, corners = penalty.support.dim, penalty.lengths, penalty.support.corners
    edges = np.linalg.norm((corners - np.roll(corners, 1, axis=1)) / lengths, axis=2)
    kappa = wavenumber(1.0, dim)
    waves = kappa * edges.mean(axis=1) / (2 * np.pi)
    share = _ALIASES[dim] * waves**4 / (1 + waves**2) ** (2 - dim / 2)
    return share * _INTEGRALS[dim] / kappa**dim * np.prod(lengths) ** (dim / len(lengths))
