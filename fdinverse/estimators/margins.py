"""What quadrature, rounding and an inexact balance add to the interval.

docs/certificate.md derives each.
"""

from dataclasses import dataclass

import numpy as np

from adaptivity.parallel import total

from ..discrete.discretisation import Discretisation, Solution
from ..enclosures.bound import Bound
from ..enclosures.constants import DomainConstants
from ..fem.density import Density
from ..fem.load import Load

ROUNDING = 1e-12  # of the absolute values of a sum's terms: 4,500 units in the last place
SAMPLED = "the quadrature of {} is estimated from samples, not bounded"
UNBALANCED = "the cost of making the source balance the flux exactly is estimated"


@dataclass(frozen=True)
class DataErrors:
    """How far the data g are from their computed projection p, beyond what cubics must leave."""

    product: Bound  # |(g - p, r)|
    doubt: Bound  # of the computed |g - p|²
    drift: Bound  # |Πg - p|

    @classmethod
    def of(cls, solution: Solution) -> "DataErrors":
        discretisation = solution.discretisation
        comm, data = discretisation.comm, discretisation.observed.projection
        if data is None:
            nothing = Bound(0.0, np.zeros(discretisation.grid.size))
            return cls(nothing, nothing, nothing)
        return cls(
            Bound.sum(comm, data.integral_errors(solution.residual)),
            Bound.sum(comm, data.simplices.by_cell(data.simplices.volumes * data.doubts)),
            Bound.norm(comm, data.squared_drifts),
        )


def sampled(discretisation: Discretisation) -> set[str]:
    """The assumptions about functions that have no envelope, or too wide a one."""
    data, equation = discretisation.observed.projection, discretisation.equation
    natural = [side.value for side in equation.sides if side.robin is not None]
    groups = {
        "the data": [data] if data else [],
        "the forcing": [equation.forcing],
        "Neumann or Robin values": natural,
    }
    return {SAMPLED.format(name) for name, x in groups.items() if any(y.sampled for y in x)}


def rounding(solution: Solution, upper: float) -> float:
    """At each end: of the sums that cancel, of the mesh's place, and of the Dirichlet values."""
    discretisation, observed = solution.discretisation, solution.discretisation.observed
    system, bounds = discretisation.enriched, discretisation.grid.domain.bounds
    size = observed.norm(observed.values)
    remoteness = (np.spacing(np.abs(bounds).max(axis=0)) / np.ptp(bounds, axis=0)).max()
    # By the maximum principle, wrong Dirichlet values act like a shift of the data.
    shift = 16 * np.spacing(size) * bool(size)
    if not system.equation.is_homogeneous:
        shift += system.lifting.rounding * observed.norm(observed.ones)
    sums = ROUNDING * (observed.norm(solution.residual) * size + solution.cost)
    return float(sums + 64 * remoteness * upper + shift * (np.sqrt(2 * upper) + shift / 2))


def imbalance(solution: Solution) -> float:
    """At most this far is the source's total from what a floating equation demands."""
    discretisation = solution.discretisation
    grid, system, given = discretisation.grid, discretisation.linear, discretisation.equation.load
    if not system.floating or solution.alpha is None:
        return 0.0
    net = total(grid.comm, solution.load.tested(system.space) + given.tested(system.space))
    doubts = given.integral_errors(np.ones_like(discretisation.equation.forcing.polynomials))
    masses = solution.load.variation(grid) + given.variation(grid)
    return abs(net) + total(grid.comm, doubts + 64 * np.spacing(masses) * (masses > 0))


def balancing_cost(
    solution: Solution, missing: float, upper: float, constants: DomainConstants
) -> float | None:
    """What the cost may gain when a constant source is mixed in to change the total by `missing`.

    None if the penalty's bounds leave no room for that.
    """
    discretisation, (density,), alpha = (
        solution.discretisation,
        solution.load.densities,
        solution.alpha,
    )
    assert alpha is not None
    support, penalty, source = discretisation.support, discretisation.penalty, density.polynomials
    gain = constants.on(support) * constants.on(discretisation.observed.simplices)
    ones, misfit = np.ones_like(source), np.sqrt(2 * upper)
    mean = support.inner(source, ones) / support.volume
    reach = (np.sqrt(support.inner(source, source)) or misfit / gain) / np.sqrt(support.volume)
    reach += 2 * missing / support.volume
    costs = []
    for level in np.clip([mean - reach, mean + reach], *penalty.limits(alpha)):
        if not missing < (room := support.volume * abs(level - mean)):
            return None
        share, constant = missing / room, Load((Density.exact(support, level * ones),))
        moved = share * gain * np.sqrt(support.inner(source - level, source - level))
        norm = penalty.norm(constant, discretisation.enriched_weight, support)
        costs.append(moved * (misfit + moved / 2) + share * penalty.value(norm, alpha))
    return float(max(costs))
