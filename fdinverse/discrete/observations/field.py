"""Data that are a function on a region or on a part of the boundary."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from firedrake import Function, TestFunction, TrialFunction, assemble
from firedrake.petsc import PETSc

from adaptivity import Domain
from adaptivity.mesh.domain import Selection
from adaptivity.parallel import total

from ...errors import InputError
from ...fem.density import Density
from ...fem.load import Load
from ...functions.coefficients import Coefficient, Grid, grid_positions
from ...functions.conversion import coefficient
from ...geometry.simplices import Simplices
from ...geometry.triangulation import Space, Triangulation
from ...quadrature.projection import LEAST_EFFORT, Effort, project
from ...statement.masks import unmasked
from ...statement.places import Place
from ...statement.settings import require_positive
from .base import Observed

_NAME = "the data"


class Field:
    """The misfit is the L2 norm of `state - values` over the place where they are observed.

    `sigma`, the deviation of each value of a `Grid`, implies the noise level.
    """

    def __init__(
        self,
        values: Any,
        *,
        region: Selection | None = None,
        boundary: Selection | None = None,
        sigma: float | None = None,
    ) -> None:
        self.values, self.place = coefficient(values, _NAME), Place(region, boundary)
        given = self.values.evaluate
        self.sigma, self._grid = sigma, given if isinstance(given, Grid) else None
        if sigma is not None:
            require_positive("sigma", sigma)
            if self._grid is None:
                raise InputError("sigma needs a grid or sensors; for a function, give noise")

    def within(self, domain: Domain) -> "Field":
        """These data, once they are known to suit the domain."""
        simplices = self.place.on(Triangulation(domain))
        field, name = copy(self), "the grid" if self.values.name == _NAME else self.values.name
        if self._grid is not None:
            self._grid.require_cover(simplices.bounds, name)
            field._grid = unmasked(self._grid, simplices, name)
            field.values = replace(self.values, evaluate=field._grid)
        field.values.checked(simplices.corners.reshape(-1, domain.dim), simplices.comm)
        return field

    def noise(self, domain: Domain) -> float | None:
        """The root of the expected squared norm of the interpolated errors."""
        if self.sigma is None or self._grid is None:
            return None
        simplices = self.place.on(Triangulation(domain))
        variance = project(Coefficient(self._grid.variance), simplices)
        return self.sigma * np.sqrt(total(simplices.comm, simplices.volumes * variance.means))

    def table(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The positions, and the other columns of a file that holds this grid."""
        if self._grid is None:
            raise InputError("only data on a grid have a table")
        return grid_positions(self._grid.axes), {"value": self._grid.values.ravel()}

    def on(self, grid: Triangulation, effort: Effort = LEAST_EFFORT) -> "ObservedField":
        return ObservedField(self.values, self.place.on(grid), effort)


class ObservedField(Observed):
    """The data on one mesh. A vector of data is a cubic on each observed simplex."""

    def __init__(self, function: Coefficient, simplices: Simplices, effort: Effort) -> None:
        self.function, self.simplices = function, simplices
        self.projection: Density = project(function, simplices, effort)
        self.values = self.projection.polynomials
        # What the cubics leave of the data is orthogonal to every discrete state.
        self.unresolved = simplices.by_cell(simplices.volumes * self.projection.remainders)
        self.ones = np.ones_like(self.values)

    def of(self, state: Function) -> np.ndarray:
        return self.simplices.trace(state)

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        return self.simplices.inner(first, second)

    def load(self, residual: np.ndarray, whole: bool = False) -> Load:
        rest = self.projection.remainders + self.projection.doubts
        return Load((Density(self.simplices, residual, whole * rest),))

    def gram(self, space: Space) -> PETSc.Mat:
        return assemble(self.simplices.form(TrialFunction(space) * TestFunction(space))).petscmat
