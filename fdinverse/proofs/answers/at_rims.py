"""A question on the slivers between a mesh and its round rims."""

from dataclasses import replace

import numpy as np

from adaptivity.parallel import anywhere, largest

from ...discrete.discretisation import Discretisation
from ...fem.bound import Bound
from ...geometry.simplices import Simplices
from ...quadrature.extremes import range_beside
from ...statement.questions import Integral, Question
from ...unknowns.limits import Band
from ..enclosures.rims import Rim, Rims
from ..model_error import CURVED
from ..slivers import has_constant_bounds
from .functional import Functional


def has_known_bounds(discrete: Discretisation, rims: Rims) -> bool:
    return not rims.touching(discrete.support) or has_constant_bounds(discrete.problem.penalty)


def reaching_rims(
    functional: Functional, question: Question, support: Simplices, rims: Rims | None
) -> Functional:
    """Return the functional with bounds that also hold on the sliver of each rim cell."""
    if rims is None or not isinstance(question, Integral):
        return functional
    if (density := functional.density) is not None:
        reaches = [x.reach(question.function) for x in rims.touching(density.simplices)]
        beyond = max(reaches, default=0.0)
        return replace(functional, beyond=beyond) if beyond < np.inf else _estimated(functional)
    for rim in rims.touching(support):
        functional = _widened(functional, question, support, rim)
    return functional


def lost_on_slivers(functional: Functional, support: Simplices, rims: Rims | None) -> Bound:
    """Bound ∫ |q| over the slivers."""
    lost = Bound.zero(support.grid.size)
    sizes = support.by_cell(np.abs(functional.band[:2]).max(axis=(0, 2)))
    for rim in rims.touching(support) if rims else ():
        lost += rim.volume * largest(support.comm, sizes[rim.cells.mask])
    return lost


def _widened(
    functional: Functional, question: Integral, support: Simplices, rim: Rim
) -> Functional:
    def at_rim(values: np.ndarray) -> np.ndarray:
        return support.spread(values)[rim.facets.cells] > 0

    meets, cut, chart = (
        at_rim(functional.inside | functional.cut),
        functional.cut,
        support.grid.domain.chart,
    )
    if question.shape is not None:
        low, high = question.shape.bounds
        meets = ((rim.hulls.max(axis=1) >= low) & (rim.hulls.min(axis=1) <= high)).all(axis=1)
        meets = (meets | (chart is not None)) & support.mask[rim.facets.cells]
        cut = cut | (rim.facets.by_cell(meets)[support.cells] > 0)
    ends = range_beside(question.function, rim.cells, rim.hulls)[:, meets]
    if anywhere(support.comm, np.isinf(ends)):
        return _estimated(functional)
    below, above = (x.copy() for x in functional.function[:2])
    rows = np.searchsorted(support.cells, rim.facets.cells[meets])
    below[rows], above[rows] = below[rows].min(axis=1)[:, None], above[rows].max(axis=1)[:, None]
    np.minimum.at(below, rows, ends[0, :, None])
    np.maximum.at(above, rows, ends[1, :, None])
    band = Band(below, above, functional.function.assumptions)
    return replace(functional, function=band, inside=functional.inside & ~cut, cut=cut)


def _estimated(functional: Functional) -> Functional:
    band = functional.function
    return replace(functional, function=band._replace(assumptions=band.assumptions | {CURVED}))
