"""What quadrature, rounding and an inexact balance add to the interval (docs/certificate.md)."""

from dataclasses import dataclass, replace

import numpy as np

from adaptivity.parallel import largest, total

from ..discrete.discretisation import Discretisation
from ..fem.bound import Bound
from ..fem.load import Load
from ..inversions.base import Solution
from ..physics.system import System
from ..quadrature.density import Density
from .enclosures.enclosure import Enclosure
from .enclosures.pairing import ROUNDING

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
    """Return the assumptions about functions that have no envelope, or too wide a one."""
    data, equation = discrete.observed.projection, discrete.equation
    natural = [side.value for side in equation.sides if side.robin is not None]
    groups = {
        "the data": [data] if data else [],
        "the forcing": [equation.forcing],
        "Neumann or Robin values": natural,
        "the prior": list(equation.prior),
    }
    return {SAMPLED.format(name) for name, x in groups.items() if any(y.sampled for y in x)}


def dirichlet_error(system: System) -> Bound:
    """Bound how far interpolated Dirichlet values move any state, by the maximum principle."""
    if system.equation.is_homogeneous or (gaps := system.elements.lifting.gaps) is None:
        return Bound.zero(system.grid.size)
    return Bound.sum(system.comm, gaps).scaled_to(largest(system.comm, gaps))


def rounding(solution: Solution, upper: float) -> float:
    """Bound the rounding at each end, from sums that cancel, coordinates and Dirichlet values."""
    discrete, observed = solution.discrete, solution.discrete.observed
    system, bounds = discrete.enriched, discrete.grid.domain.bounds
    size = observed.mixing_gain * observed.norm(observed.plain.values)
    coordinates = (np.spacing(np.abs(bounds).max(axis=0)) / np.ptp(bounds, axis=0)).max()
    # By the maximum principle, wrong Dirichlet values act like a shift of the data.
    shift = 16 * np.spacing(size) * bool(size)
    if not system.equation.is_homogeneous:
        shift += system.elements.lifting.rounding * observed.peak_gain
    sums = ROUNDING * (observed.norm(solution.residual) * size + solution.cost)
    return float(sums + 64 * coordinates * upper + shift * (np.sqrt(2 * upper) + shift / 2))


def balancing_cost(
    solution: Solution, missing: float, upper: float, response: Enclosure
) -> Bound | None:
    """Bound what the cost gains when a constant source changes the total by `missing`.

    None if the penalty's bounds leave no room for that.
    """
    discrete, alpha, comm = solution.discrete, solution.alpha, response.comm
    support, penalty, observed = discrete.support, discrete.penalty, discrete.observed
    if alpha is None or response.prover is None:
        return None
    unit, misfit = Load((Density.constant(support, 1.0),)), np.sqrt(2 * upper)
    nothing, constants = Bound.zero(discrete.grid.size), response.prover.domain
    if observed.gain < np.inf and not response.is_singular:
        gain = constants.on(support) * constants.on(observed.simplices) * observed.gain
        loads = (x.cubics for x in (solution.load, unit))
        seen = [replace(nothing, value=gain * np.sqrt(support.inner(x, x))) for x in loads]
    else:
        states = response, Enclosure.solving(response.system, unit, response.prover)
        sizes = ((x.in_data(observed), observed.norm(observed.apply(x.solution))) for x in states)
        seen = [replace(error, value=error.value + size) for error, size in sizes]
    mean = total(comm, response.vector) / support.volume
    reach = total(comm, solution.load.variation(discrete.grid)) / support.volume
    reach = (reach or misfit / (seen[1].value or 1.0)) + 2 * missing / support.volume
    costs = []
    for level in np.clip([mean - reach, mean + reach], *penalty.box(alpha).for_constants()):
        if not missing < (room := support.volume * abs(level - mean)):
            return None
        share, constant = missing / room, Load((Density.constant(support, level),))
        moved = share * (seen[0].value + abs(level) * seen[1].value)
        norm = penalty.norm(constant, discrete.enriched_weight)
        costs.append(moved * (misfit + moved / 2) + share * penalty.value(norm, alpha))
    return replace(nothing, value=float(max(costs))).assuming(*(seen[0] + seen[1]).assumptions)
