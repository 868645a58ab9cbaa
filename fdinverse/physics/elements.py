"""Lagrange elements of one degree for the state, with their Dirichlet values and given loads."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from firedrake import Function

from adaptivity.parallel import largest

from ..functions.conversion import jumps_at_facets
from ..geometry.internals import as_function, owned, with_ghosts
from ..geometry.simplices import Simplices
from ..quadrature.projection import LEBESGUE, at_nodes, polynomial_distances
from .equation import Equation, Side

_JUMP = 1e-4  # of the Dirichlet values; a smaller step is the rounding of typed numbers


class Lifting(NamedTuple):
    """The Dirichlet values at the owned nodes, and how well they represent the conditions."""

    values: np.ndarray
    exact: bool  # whether the conditions lie in the space
    rounding: float  # the maximum error of exact values
    gaps: np.ndarray | None = None  # each cell's proved maximum error of smooth, inexact values
    jumps: bool = False  # whether the values differ where two facets meet


class Elements:
    """All of the discrete equation that stays the same when its coefficients change."""

    def __init__(self, equation: Equation, degree: int) -> None:
        self.equation, self.degree, self.grid = equation, degree, equation.grid
        self.space = self.grid.space("CG", degree)
        strong = equation.dirichlet
        if equation.transport is not None:
            strong = strong & ~equation.transport.weak
        # A weakly imposed Dirichlet value leaves its unknown free.
        self.free = ~Simplices(self.grid, strong).touched(self.space)

    @cached_property
    def given_load(self) -> np.ndarray:
        """The load of the forcing and the boundary values."""
        load, transport = self.equation.load.tested(self.space), self.equation.transport
        if transport is None:
            return load
        return load + transport.boundary_load(as_function(self.space, self.lifting.values))

    @cached_property
    def even_load(self) -> np.ndarray:
        """The load of the constant density whose integral is 1."""
        return self.equation.cells.lumped(self.space) / self.grid.volume

    @cached_property
    def lifting(self) -> Lifting:
        comm, noise, exact = self.grid.comm, 0.0, True
        nodes, values = [np.empty(0, dtype=int)], [np.empty(0)]
        for side in self._dirichlet_sides:
            value = side.condition.value
            numbers, own = at_nodes(value, side.facets, self.space)
            nodes.append(numbers)
            values.append(own)
            exact &= value.degree is not None and value.degree <= self.degree
            noise = max(noise, largest(comm, side.value.moment_errors))
        at, given = np.concatenate(nodes), np.concatenate(values)
        means = self.grid.function(self.space, given, at)
        apart = max(largest(comm, np.abs(with_ghosts(means)[at] - given)), 0.0)
        size = max(largest(comm, np.abs(given)), 0.0)
        gaps = None if exact or apart > 1e-12 * size else self._interpolation_gaps(apart)
        exact &= apart <= 1e-12 * size
        rounding = LEBESGUE * (apart + noise + np.spacing(size)) if exact and size else 0.0
        return Lifting(owned(means), exact, rounding, gaps, apart > _JUMP * size)

    def conforming(self, function: Function, lifted: bool) -> Function:
        """Return a function with its weakly imposed Dirichlet values set to the model's, or 0."""
        if self.equation.transport is None:
            return function
        values, free = self.lifting.values if lifted else 0.0, self.equation.free(self.space)
        return as_function(self.space, np.where(free, owned(function), values))

    @property
    def _dirichlet_sides(self) -> list[Side]:
        return [side for side in self.equation.sides if side.robin is None]

    def _interpolation_gaps(self, apart: float) -> np.ndarray | None:
        """Bound each cell's error of the interpolated Dirichlet values; None if they are rough."""
        gaps = np.zeros(self.grid.size)
        for side in self._dirichlet_sides:
            value = side.condition.value
            found = polynomial_distances(value, side.facets, self.degree, smooth=True)
            if found is None or jumps_at_facets(value):
                return None
            np.maximum.at(gaps, side.facets.cells, (1 + LEBESGUE) * (found + apart))
        return gaps
