"""Proved bounds on a given function's values and slopes: "Varying coefficients" in
docs/certificate.md.
"""

from typing import NamedTuple

import numpy as np

from adaptivity.parallel import anywhere

from ..functions.coefficients import Coefficient
from ..functions.conversion import jumps_at_facets
from ..functions.envelope import REACHES
from ..functions.envelope_rules import envelope_of
from ..functions.grid import Grid
from ..functions.piecewise import Piecewise
from ..geometry import bernstein
from ..geometry.simplices import Simplices
from .density import Density
from .projection import envelope_on, graph_of


class Extremes(NamedTuple):
    """Bounds on a function g with the projection p, by simplex."""

    low: np.ndarray
    high: np.ndarray
    distance: np.ndarray  # |g - p| at any point
    slope: np.ndarray  # |∇g| on cells; infinite unless g is known to be continuous up to the sides


def extremes_of(function: Coefficient, density: Density, part: Simplices) -> Extremes | None:
    """Return the bounds on that part of a density which is this function, if it has any."""
    rows = part.mask[density.simplices.mask]
    cubics, zero = density.polynomials[rows], np.zeros(len(part))
    if function.degree == 0 or part.dim == 0:
        return Extremes(cubics[:, 0], cubics[:, 0], zero, zero)
    least, most = cubics.min(axis=1), cubics.max(axis=1)
    if isinstance(table := function.evaluate, Grid):
        low, high = _range_of_grid(table, part.corners)
        return Extremes(low, high, np.maximum(high - least, most - low), zero + _steepest(table))
    if density.sampled or (found := envelope_on(function, part)) is None:
        return None
    with np.errstate(all="ignore"):
        # g - p is g less a nearby cubic, plus a cubic whose root mean square is known.
        third = found.distance(bernstein.CUBIC)
        rest = np.sqrt(density.oscillations[rows] / part.volumes)
        distance = third + bernstein.peak_ratio(part.dim) * (third + rest)
        distance = np.fmin(distance, np.maximum(found.high - least, most - found.low))
        low, high = np.fmax(found.low, least - distance), np.fmin(found.high, most + distance)
        # Markov's inequality bounds the slope of each term of the Taylor series.
        tail = np.fmin.reduce(found.radii * (1 + 1 / REACHES) / (REACHES * (REACHES - 1) ** 3))
        markov = 9 * distance + (9 + 16) * np.nan_to_num(tail, nan=np.inf, posinf=np.inf)
    if anywhere(part.comm, ~(distance < 1e140)):
        return None
    if part.are_facets or jumps_at_facets(function):
        return Extremes(low, high, distance, zero + np.inf)
    grid = part.grid
    widths = 2 * grid.dim * part.volumes / grid.areas[part.cells].sum(axis=1)
    own = np.linalg.norm(grid.gradients(cubics - cubics[:, :1], part.cells), axis=1).max(axis=1)
    return Extremes(low, high, distance, own + 4 * markov / widths)


def range_beside(function: Coefficient, near: Simplices, hulls: np.ndarray) -> np.ndarray:
    """Bound a function from below and above on the convex hulls of some points each.

    The hulls may lie off the mesh, `near` these simplices. The bounds are infinite where the
    function has no formula that reaches there.
    """
    unknown = np.outer([-np.inf, np.inf], np.ones(len(hulls)))
    if function.degree == 0:
        return np.full_like(unknown, function(np.zeros((1, hulls.shape[2])))[0])
    if isinstance(function.evaluate, Grid):
        return _range_of_grid(function.evaluate, hulls)
    graph = graph_of(function, near)
    if graph is None or any(isinstance(x.function, Piecewise) for x in graph.nodes):
        return unknown
    with np.errstate(all="ignore"):
        found = envelope_of(graph, hulls)
    return np.where(np.isnan([found.low, found.high]), unknown, [found.low, found.high])


def _range_of_grid(table: Grid, hulls: np.ndarray) -> np.ndarray:
    centres = hulls.mean(axis=1)
    reach = _steepest(table) * np.linalg.norm(hulls - centres[:, None], axis=2).max(axis=1)
    ends = table(centres) + np.outer([-1, 1], reach + 8 * np.spacing(np.abs(table.values).max()))
    return np.clip(ends, table.values.min(), table.values.max())


def _steepest(table: Grid) -> float:
    along = (
        np.abs(np.moveaxis(np.diff(table.values, axis=i), i, -1) / np.diff(x)).max()
        for i, x in enumerate(table.axes)
    )
    return float(np.linalg.norm([*along]))
