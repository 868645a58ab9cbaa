"""Conversions between a coefficient and u = log(coefficient / prior)."""

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
from firedrake import Function

from ..errors import InputError
from ..functions.coefficients import Coefficient
from ..functions.conversion import applied
from ..geometry import bernstein
from ..geometry.internals import cell_nodes
from ..geometry.simplices import Simplices, carried
from ..geometry.triangulation import Triangulation, nodal_values
from ..quadrature.density import Density
from ..quadrature.projection import Effort, project
from ..statement.models import ByRegion
from ..statement.penalties import Constraints
from ..statement.places import parts_of
from .base import UnknownSpace
from .limits import Limits

_INSIDE = 1 - 1e-9  # keeps a node in its own cell, where a prior jumps


def log_limits(penalty: Constraints, prior: ByRegion, support: Simplices) -> Limits | None:
    """Return the bounds of u. A lower bound of 0 or less on the coefficient holds anyway."""
    if (bounds := penalty.bounds) is None:
        return None
    origin = np.zeros((1, support.grid.dim))
    for upper in (x for x in bounds[1].parts if x.degree == 0 and x(origin)[0] <= 0):
        raise InputError(
            f"{upper.name} is {upper(origin)[0]:g}, but bounds hold for the coefficient itself, "
            "which is positive, and not for its logarithm"
        )

    def logarithm(given: Coefficient) -> Coefficient:
        if given.degree == 0 and given(origin)[0] <= 0:
            return Coefficient(lambda _: -np.inf, 0, given.name)
        return replace(applied(np.log, given), sign="any", name=f"the logarithm of {given.name}")

    stated = copy(penalty)
    stated.bounds = bounds[0].mapped(logarithm), bounds[1].mapped(logarithm)
    stated.prior = prior.mapped(logarithm)
    return Limits.of(stated, support)


def log_of(coefficient: Coefficient, priors: ByRegion, support: Simplices) -> Density:
    """Return log(coefficient / prior), as a cubic on each cell of the support."""
    coefficient.checked(support.corners.mean(axis=1), support.comm)
    cells = []
    for prior, part in parts_of(priors, support):
        ratio = Coefficient(
            partial(_log_ratio, coefficient, prior), name=f"the logarithm of {coefficient.name}"
        )
        cells.append(project(ratio, part, Effort(proof=False)))
    return Density.joined(Simplices(support.grid), cells)


def _log_ratio(coefficient: Coefficient, prior: Coefficient, points: np.ndarray) -> np.ndarray:
    return np.log(coefficient(points) / prior(points))


def coefficient_from_log(
    name: str, priors: ByRegion, log: Function, grid: Triangulation
) -> Function:
    """Return prior · exp(log), quadratic on each cell and within the range of its nodal values."""
    lattice = bernstein.lattice(grid.dim, 2)
    values = np.exp(grid.polynomials(log, 1) @ bernstein.basis(lattice, 1))
    inside = _INSIDE * lattice + (1 - _INSIDE) / (grid.dim + 1)
    for prior, cells in parts_of(priors, Simplices(grid)):
        points = (inside @ cells.corners).reshape(-1, grid.dim)
        values[cells.mask] *= prior(points).reshape(-1, len(lattice))
    polynomials = values @ bernstein.from_values(grid.dim, 2)
    polynomials = polynomials.clip(values.min(axis=1)[:, None], values.max(axis=1)[:, None])
    coefficient = grid.piecewise(polynomials)
    coefficient.rename(name)
    return coefficient


def carried_log(log: Function, support: Simplices, sources: UnknownSpace) -> np.ndarray:
    """Return the unknowns of a function that is linear on the simplices of a coarser support."""
    dim, new = support.dim, sources.support
    values, centres = support.at_corners(nodal_values(log)), support.corners.mean(axis=1)
    slopes = np.einsum("si,six->sx", values, support.grid.slopes[support.cells])
    ranges = values.mean(axis=1), values.min(axis=1), values.max(axis=1)
    rows = carried(support, np.column_stack([centres, slopes, *ranges]), new)
    arms, (mean, low, high) = new.corners - rows[:, None, :dim], rows[:, 2 * dim :].T[:, :, None]
    corners = np.clip(mean + np.einsum("six,sx->si", arms, rows[:, dim : 2 * dim]), low, high)
    nodes = new.at_corners(cell_nodes(sources.space))
    return sources.values(new.grid.function(sources.space, corners, nodes))
