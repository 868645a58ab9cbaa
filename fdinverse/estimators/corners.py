"""Where halving cells is too slow: at the corners of a plane domain and of its regions."""

import numpy as np

from adaptivity.parallel import joined, total

from ..geometry.internals import cell_nodes
from ..geometry.simplices import Simplices
from ..physics.equation import Equation

_DEEPEST = 2.0**-10  # of a cell's size, in one step
_SHARE = 0.01  # of the wanted error, that one corner may keep


def corner_sizes(equation: Equation, indicators: np.ndarray, reduction: float) -> np.ndarray:
    """Return rows of a corner's position and the size its cells need, if the error falls like h."""
    grid, space = equation.grid, equation.grid.space("CG", 1)
    if grid.dim != 2 or grid.domain.geometry is not None or not equation.has_constant_coefficients:
        return np.empty((0, grid.dim + 1))
    walls, nodes = Simplices(grid, equation.walls), cell_nodes(space)
    # The unit vectors along a vertex's walls cancel where these are straight and of one kind.
    kinds = (1 + grid.exterior + 2 * equation.dirichlet)[walls.mask]
    arms = walls.corners[:, ::-1] - walls.corners
    arms *= kinds[:, None, None] / np.linalg.norm(arms, axis=2, keepdims=True)
    ends = walls.at_corners(nodes)

    def at_corners(values: np.ndarray) -> np.ndarray:
        places, padded = np.append(nodes, ends), np.append(0.0 * nodes, values)
        return grid.sums_at(space, places, padded)[: nodes.size].reshape(nodes.shape)

    bent = np.hypot(at_corners(arms[:, :, 0]), at_corners(arms[:, :, 1])) > 0.05
    bent |= at_corners(np.ones(ends.shape)) > 4
    errors = grid.sums_at(space, nodes, indicators.repeat(3))
    allowed = _SHARE * reduction * total(grid.comm, indicators)
    cells, corners = np.nonzero(bent & (errors > allowed))
    sizes = grid.diameters[cells] * np.maximum(allowed / errors[cells, corners], _DEEPEST)
    least = 1e5 * np.spacing(np.abs(grid.domain.bounds).max())
    rows = joined(grid.comm, np.column_stack([grid.corners[cells, corners], sizes.clip(least)]))
    rows = rows[np.argsort(-rows[:, -1], kind="stable")]
    return rows[np.unique(rows[:, :-1], axis=0, return_index=True)[1]]
