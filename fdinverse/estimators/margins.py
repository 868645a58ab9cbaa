"""What quadrature, rounding and an inexact balance add to the interval (docs/certificate.md)."""

from dataclasses import dataclass

import numpy as np

from ..discrete.discretisation import Discretisation
from ..enclosures.bound import Bound
from ..enclosures.constants import DomainConstants
from ..enclosures.pairing import ROUNDING
from ..fem.load import Load
from ..penalties.problem import Solution
from ..quadrature.density import Density

SAMPLED = "the quadrature of {} is estimated from samples, not bounded"
UNBALANCED = "the cost of making the source balance the flux exactly is estimated"


@dataclass(frozen=True)
class DataErrors:
    """How far the data g are from their computed projection p, beyond what cubics must leave."""

    product: Bound  # |(g - p, r)|
    remainder: Bound  # the error of the computed |g - p|²
    projection: Bound  # |Πg - p|

    @classmethod
    def of(cls, solution: Solution) -> "DataErrors":
        comm, data = solution.discrete.comm, solution.discrete.observed.projection
        if data is None:
            return cls(*[Bound.zero(solution.discrete.grid.size)] * 3)
        return cls(
            Bound.sum(comm, data.integral_errors(solution.residual)),
            Bound.sum(comm, data.simplices.cell_integrals(data.remainder_errors)),
            Bound.norm(comm, data.squared_projection_errors),
        )


def sampled(discrete: Discretisation) -> set[str]:
    """The assumptions about functions that have no envelope, or too wide a one."""
    data, equation = discrete.observed.projection, discrete.equation
    natural = [side.value for side in equation.sides if side.robin is not None]
    groups = {
        "the data": [data] if data else [],
        "the forcing": [equation.forcing],
        "Neumann or Robin values": natural,
    }
    return {SAMPLED.format(name) for name, x in groups.items() if any(y.sampled for y in x)}


def rounding(solution: Solution, upper: float) -> float:
    """At each end: from sums that cancel, from the coordinates, and from Dirichlet values."""
    discrete, observed = solution.discrete, solution.discrete.observed
    system, bounds = discrete.enriched, discrete.grid.domain.bounds
    size = observed.norm(observed.values)
    coordinates = (np.spacing(np.abs(bounds).max(axis=0)) / np.ptp(bounds, axis=0)).max()
    # By the maximum principle, wrong Dirichlet values act like a shift of the data.
    shift = 16 * np.spacing(size) * bool(size)
    if not system.equation.is_homogeneous:
        shift += system.lifting.rounding * observed.norm(observed.ones)
    sums = ROUNDING * (observed.norm(solution.residual) * size + solution.cost)
    return float(sums + 64 * coordinates * upper + shift * (np.sqrt(2 * upper) + shift / 2))


def balancing_cost(
    solution: Solution, missing: float, upper: float, constants: DomainConstants
) -> float | None:
    """What the cost may gain when a constant source is mixed in to change the total by `missing`.

    None if the penalty's bounds leave no room for that.
    """
    discrete, alpha = solution.discrete, solution.alpha
    source = solution.load.densities[0].polynomials
    support, penalty, observed = discrete.support, discrete.penalty, discrete.observed
    if alpha is None or observed.gain == np.inf:
        return None
    gain = constants.on(support) * constants.on(observed.simplices) * observed.gain
    ones, misfit = np.ones_like(source), np.sqrt(2 * upper)
    mean = support.inner(source, ones) / support.volume
    reach = (np.sqrt(support.inner(source, source)) or misfit / gain) / np.sqrt(support.volume)
    reach += 2 * missing / support.volume
    costs = []
    for level in np.clip([mean - reach, mean + reach], *penalty.limits(alpha)):
        if not missing < (room := support.volume * abs(level - mean)):
            return None
        share, constant = missing / room, Load((Density.constant(support, level),))
        moved = share * gain * np.sqrt(support.inner(source - level, source - level))
        norm = penalty.norm(constant, discrete.enriched_weight)
        costs.append(moved * (misfit + moved / 2) + share * penalty.value(norm, alpha))
    return float(max(costs))
