"""Where a source with an unknown history lies."""

import numpy as np
from firedrake import Cofunction, Function

from ...errors import InputError
from ...fem.load import Diracs, Load
from ...geometry.internals import as_function
from ...geometry.points import locate
from ...geometry.simplices import Simplices
from ...geometry.triangulation import Triangulation
from ...quadrature.projection import project
from ...statement.placement import placed
from ...statement.sources import History


def point_of(history: History, grid: Triangulation) -> np.ndarray:
    """Return a point source's position in the mesh, as a row."""
    point, domain = history.point, grid.domain
    assert point is not None
    if (count := point.shape[1]) != domain.dim or not np.isfinite(point).all():
        raise InputError(f"the source's point has {count} coordinates, but needs {domain.dim}")
    return placed(domain.to_mesh(point), grid, lambda _: "the source's point")


def profile_of(history: History, support: Simplices) -> Load:
    if history.point is None:
        return Load((project(history.profile, support),))
    points = locate(support.grid, point_of(history, support.grid))
    return Load(diracs=Diracs(points, np.ones(len(points))))


def integral_of(profile: Load, support: Simplices, total: float) -> Function | Cofunction:
    """Return the source's integral over time, given that of its history."""
    grid = support.grid
    if profile.diracs is not None:
        space = grid.space("CG", 1)
        return as_function(space.dual(), total * profile.tested(space), "source")
    return grid.piecewise(total * support.extended(profile.cubics) * support.holders[:, None])
