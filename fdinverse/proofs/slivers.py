"""What the slivers between a mesh and its round rims add to the interval."""

import numpy as np

from ..discrete.discretisation import Discretisation
from ..fem.bound import Bound
from ..fem.load import Load
from ..statement.penalties import L2, Ball, Constraints, Measure
from ..unknowns.limits import Limits
from .enclosures.enclosure import Enclosure
from .enclosures.rims import Rims


def has_constant_bounds(penalty: Constraints) -> bool:
    """Return whether the bounds are constant by region, and so known on the slivers too."""
    return all(part.degree == 0 for bound in penalty.bounds or () for part in bound.parts)


def are_data_known(discrete: Discretisation, rims: Rims) -> bool:
    """Return whether the forcing and the data are bounded on the slivers, or keep off them."""
    observed = discrete.observed
    if observed.gain < np.inf and (touched := rims.touching(observed.simplices)):
        if observed.function is None or observed.simplices.are_facets:
            return False
        if max(x.reach(observed.function) for x in touched) == np.inf:
            return False
    return all(x.reach(discrete.equation.model.forcing) < np.inf for x in rims.rims)


def may_vanish(discrete: Discretisation, rims: Rims) -> bool:
    """Return whether a source may be 0 on the slivers, with a penalty that acts point by point."""
    penalty, support = discrete.problem.penalty, discrete.support
    if not rims.touching(support):
        return True
    if type(penalty) not in (L2, Ball, Measure) or penalty.prior or not discrete.weight.is_constant:
        return False
    if not has_constant_bounds(penalty):
        return False
    low, high = Limits.of(penalty, support).for_constants()
    return low <= 0 <= high


def data_off_mesh(discrete: Discretisation, rims: Rims | None, states: list[Enclosure]) -> Bound:
    """Bound half the squared misfit on the part of the domain that the mesh lacks."""
    cells = np.zeros(discrete.grid.size)
    if rims is not None and (data := discrete.observed.function) is not None:
        drift = sum(x.drift.value for x in states)
        for rim in rims.touching(discrete.observed.simplices):
            height = rim.reach(data, rim.value) + drift
            cells += rim.facets.by_cell(rim.slivers(inside_mesh=False)) * height**2 / 2
    return Bound.sum(discrete.comm, cells)


def data_off_domain(
    discrete: Discretisation, pull: Load, state: Enclosure | None, rims: Rims | None
) -> Bound:
    """Bound |(r, g - y_0)| on the part of the mesh outside the domain, given C* r and y_0."""
    bound, observed = Bound.zero(discrete.grid.size), discrete.observed
    if rims is None or observed.function is None:
        return bound
    for rim in rims.touching(observed.simplices):
        height = rim.reach(observed.function, rim.value) + (state.drift.value if state else 0.0)
        bound += rim.spread(rim.load_off_domain(pull) * height)
    return bound
