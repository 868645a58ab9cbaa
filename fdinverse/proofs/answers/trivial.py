"""What the source's bounds prove of a question without any data."""

import numpy as np

from adaptivity.parallel import anywhere, summed, total

from ...fem.load import Load
from ...geometry.points import locate
from ...quadrature.density import Density
from ...unknowns.limits import Limits
from .. import margins
from ..enclosures.enclosure import Enclosure
from ..enclosures.pairing import ROUNDING
from .at_rims import lost_on_slivers
from .functional import Functional
from .proof import Proof


def least_by_bounds(functional: Functional, proof: Proof) -> float:
    """Return a lower bound that holds for every source within the bounds, or else -inf."""
    if not functional.is_of_state:
        lost = lost_on_slivers(functional, proof.support, proof.rims) * proof.admissible.height
        return _least_integral(functional, proof.admissible.limits) - lost.value
    is_plain = proof.prover and not (proof.assumptions or proof.discrete.nullspace.dimension)
    is_plain = is_plain and proof.rims is None
    return (
        _least_state(functional.weights, proof) if is_plain and not functional.density else -np.inf
    )


def _least_integral(functional: Functional, limits: Limits) -> float:
    """Bound ∫ q u from below. For a <= q <= b, q u is at least a u - (b - a) max(-u, 0)."""
    (below, above, _), support = functional.band, limits.support
    low, high = limits.outer()
    falls = np.isinf(low[:, 0]) & (above > 0).any(axis=1)
    if anywhere(support.comm, falls | (np.isinf(high[:, 0]) & (below < 0).any(axis=1))):
        return -np.inf
    losses = support.integrals(above - below, np.maximum(-np.nan_to_num(low, neginf=0), 0))
    parts = np.array([limits.price(below), -losses])
    return total(support.comm, parts) - ROUNDING * total(support.comm, np.abs(parts))


def _least_state(weights: np.ndarray, proof: Proof) -> float:
    """Bound a sum of states from below by those of the source's bounds (maximum principle)."""
    discrete, admissible, system = proof.discrete, proof.admissible, proof.discrete.enriched
    points, least = locate(discrete.grid, admissible.positions), 0.0
    terms = [] if proof.background is None else [(weights, proof.background)]
    for own, bound in zip((weights > 0, weights < 0), admissible.limits.outer(), strict=True):
        if own.any() and anywhere(discrete.comm, np.isinf(bound)):
            return -np.inf
        if own.any() and anywhere(discrete.comm, bound):
            load = Load((Density.exact(discrete.support, bound),))
            terms.append((weights * own, Enclosure.solving(system, load, proof.prover)))
    for factors, state in terms:
        if not state.has_maximum:
            return -np.inf
        values = factors[points.numbers] * points.values(state.solution)
        value, size = summed(discrete.comm, np.array([values.sum(), np.abs(values).sum()]))
        least += value - ROUNDING * size - np.abs(factors).sum() * state.peak.value
    if proof.background is not None:
        error = margins.dirichlet_error(system).value + system.elements.lifting.rounding
        least -= np.abs(weights).sum() * error
    return float(least)
