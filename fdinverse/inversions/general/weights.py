"""The weight in the norm of a general problem's penalty."""

from typing import Any

import numpy as np
from firedrake import Function

from adaptivity.parallel import joined, largest

from ...discrete.weights import Frozen
from ...errors import InputError
from ...functions.coefficients import Coefficient
from ...geometry.internals import as_function, cell_nodes
from ...geometry.simplices import Simplices
from ...statement.models import ByRegion
from .control_spaces import nodal_values, scales_of

_FLOOR = 1e-4  # of the sensitivity's maximum, since it can vanish


def weight_function(given: Coefficient | str, support: Simplices) -> Function:
    """Return a weight's interpolant, which is positive off the support too. A word gives 1."""
    space = support.grid.space("CG", 2)
    if isinstance(given, str):
        return as_function(space, 1.0)
    values = nodal_values(ByRegion({}, given), support, space)
    return as_function(space, np.where(values > 0, values, largest(support.comm, values)))


def frozen_sensitivity(at: Any) -> Coefficient:
    """Return the norm of the data that a unit of the unknown causes, for use on any finer mesh."""
    space = at.chain.space
    support, grid, linear = space.support, space.grid, space.grid.space("CG", 1)
    means = space.means(at.sensitivity() / scales_of(space))
    if not (top := largest(grid.comm, means)) > 0:
        raise InputError("no source in its region changes the data: the sensitivity is 0")
    nodes = cell_nodes(linear)[support.cells]
    smooth = grid.function(linear, np.maximum(means, _FLOOR * top).repeat(grid.dim + 1), nodes)
    arrays = grid.corners[support.cells], grid.polynomials(smooth)[support.cells]
    return Coefficient(Frozen(*(joined(grid.comm, x) for x in arrays)), None, "the sensitivity")
