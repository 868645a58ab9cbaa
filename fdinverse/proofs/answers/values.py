"""What a computed source gives for a question."""

import numpy as np
from firedrake import Cofunction, Function

from adaptivity.parallel import total

from ...geometry.cuts import placed_in
from ...geometry.internals import as_function, owned
from ...geometry.simplices import Simplices
from ...statement.questions import Integral, Mean
from ...unknowns.diracs import measure_load
from .ranges import Ranges


def value_of(
    ranges: Ranges, name: str, given: Function | Cofunction, state: Function
) -> float | None:
    """Return the question's value for a source and its state, or None for the mean of no source."""
    discrete = ranges.discrete
    functional = ranges.functionals[name]
    question = ranges.questions[name]
    if not isinstance(question, Integral) or question.of_state:
        load = ranges.admissible.load(functional, 0 * discrete.observed.ones)
        return total(discrete.comm, load.tested(state.function_space()) * owned(state))
    source = measure_load(given, discrete.support)
    if source.diracs is None:
        cubics = source.cubics * functional.covered.mean(axis=1, keepdims=True)
        middle = (functional.function.below + functional.function.above) / 2
        value, mass = (discrete.support.inner(cubics, x) for x in (middle, np.ones_like(middle)))
    else:
        space, support = discrete.grid.space("CG", 1), discrete.support
        counted = Simplices(discrete.grid, support.spread(functional.inside | functional.cut) > 0)
        points = source.diracs.points
        inside = points.values(as_function(space, counted.touched(space))) > 0.5
        if question.shape is not None:
            inside &= placed_in(question.shape, points.positions[:, None], discrete.grid.domain)[0]
        weights = source.diracs.weights[inside]
        value = total(discrete.comm, weights * question.function(points.positions[inside]))
        mass = total(discrete.comm, weights)
    return value if not isinstance(question, Mean) else value / mass if mass > 0 else None
