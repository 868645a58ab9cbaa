"""Data that are a function on a region or on a part of the boundary."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from adaptivity import Domain
from adaptivity.mesh.domain import Selection
from adaptivity.parallel import joined, total

from ..errors import InputError
from ..functions.coefficients import Coefficient
from ..functions.conversion import as_coefficient
from ..functions.grid import Grid, grid_positions
from ..geometry import bernstein
from ..geometry.triangulation import Triangulation
from ..quadrature.projection import project
from .data import Data, Shown
from .masks import PlacedGrid
from .places import Place
from .settings import require_positive

_NAME = "the data"


class Field(Data):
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
        self.values, self.place = as_coefficient(values, _NAME), Place(region, boundary)
        given = self.values.evaluate
        self.sigma, self.grid = sigma, given if isinstance(given, Grid) else None
        self._variance: Any = self.grid and self.grid.variance
        self._independent = 0.0
        if sigma is not None:
            require_positive("sigma", sigma)
            if self.grid is None:
                raise InputError("sigma needs a grid or sensors; for a function, give noise")

    @property
    def independent(self) -> float:
        return self._independent

    def within(self, domain: Domain) -> "Field":
        simplices = self.place.on(Triangulation(domain))
        field, name = copy(self), "the grid" if self.values.name == _NAME else self.values.name
        if self.grid is not None:
            placed = PlacedGrid.on(simplices, self.grid, name)
            field.grid, field._variance = placed.grid, placed.on_mesh(placed.grid.variance)
            field.values = replace(self.values, evaluate=placed.on_mesh(placed.grid))
            # Interpolation leaves 2/3 of the errors' variance along each axis.
            field._independent = simplices.volume / (1.5 * placed.spacing) ** simplices.dim
        field.values.checked(simplices.corners.reshape(-1, domain.dim), simplices.comm)
        return field

    def noise(self, domain: Domain) -> float | None:
        """The root of the expected squared norm of the interpolated errors."""
        if self.sigma is None or self.grid is None:
            return None
        simplices = self.place.on(Triangulation(domain))
        variance = project(Coefficient(self._variance), simplices)
        return self.sigma * np.sqrt(total(simplices.comm, simplices.volumes * variance.means))

    def shown(self, grid: Triangulation, root: int | None, degree: int) -> Shown:
        simplices = self.place.on(grid)
        points = bernstein.lattice(simplices.dim, degree) @ simplices.corners
        values = self.values(points.reshape(-1, grid.dim)).reshape(points.shape[:2])
        values = values @ bernstein.from_values(simplices.dim, degree)
        return joined(grid.comm, values, root), joined(grid.comm, simplices.mask, root)

    def table(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        if self.grid is None:
            return super().table()
        return grid_positions(self.grid.axes), {"value": self.grid.values.ravel()}
