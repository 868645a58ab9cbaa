"""Data that are a function on a region or on a part of the boundary."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from adaptivity import Domain
from adaptivity.errors import format_point
from adaptivity.mesh.chart import converted
from adaptivity.mesh.domain import Selection
from adaptivity.parallel import total

from ..errors import InputError
from ..functions.coefficients import Coefficient
from ..functions.conversion import as_coefficient
from ..functions.expression import TIME, Expression
from ..functions.grid import Grid, grid_positions
from ..geometry.points import lie_in
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation
from ..quadrature.projection import project
from .data import Data, Keep, checked_times, names_to_keep
from .masks import PlacedGrid
from .places import Place
from .point_clouds import lies_on_points
from .settings import require_positive
from .vector_field import components_of

_NAME = "the data"


class Field(Data):
    """Data that are a function: the misfit is the L2 norm of ``state - values`` where observed.

    Parameters
    ----------
    values
        A function: a number, a UFL expression, a ``Function`` on any mesh, a `Grid`, or a callable
        on rows of points. A grid may be NaN outside the observed region. For a `PDE` it may be a
        vector or a tensor, or a list of components.
    region, boundary
        Where the state is observed; by default in the whole domain.
    sigma
        The deviation of each value of a `Grid`, which implies the noise level.
    keep
        The values that stay even if the others contradict them, by their position, as in
        ``"(0.5, 0.25)"``, or ``"all"``.
    at
        In a problem in time, the one time at which the state is observed. Without it, the values
        may depend on the time, and the misfit is the L2 norm over space and time.

    Examples
    --------
    >>> warm_middle = fdi.Field(lambda points: points[:, 0] * (1 - points[:, 0]))
    """

    kind, may_fill_time = "field", True

    last_time: float  # in a problem in time
    _observed: Simplices

    def __init__(
        self,
        values: Any,
        *,
        region: Selection | None = None,
        boundary: Selection | None = None,
        sigma: float | None = None,
        keep: Keep = (),
        at: Any = None,
    ) -> None:
        if lies_on_points(values):
            raise InputError("a Function on a VertexOnlyMesh is no Field; give Sensors(function)")
        options = {"region": region, "boundary": boundary, "sigma": sigma, "keep": keep, "at": at}
        entries = components_of(values) or []
        # A problem takes these as a `VectorField`.
        self.entries: list[Field] = [Field(x, **options) for x in entries]
        values, self.times = entries[0] if entries else values, checked_times(at, 1)
        self.values, self.place = as_coefficient(values, _NAME), Place(region, boundary)
        self.values = self.values if at is None else self.values.at({TIME: self.times[0]})
        given = self.values.evaluate
        self.sigma, self.grid = sigma, given if isinstance(given, Grid) else None
        self._variance: Any = self.grid and self.grid.variance
        self._independent = 0.0
        self._placed: PlacedGrid | None = None
        positions = grid_positions(self.grid.axes) if self.grid and keep else ()
        self.keep = names_to_keep(keep, map(format_point, positions))
        if sigma is not None:
            require_positive("sigma", sigma)
            if self.grid is None:
                raise InputError("sigma needs a grid or sensors; for a function, give noise")

    @property
    def is_callable(self) -> bool:
        """Whether the values are a user's function, whose shape shows only once it is called."""
        is_graph = isinstance(self.values.evaluate, Expression)
        return self.grid is None and self.values.degree is None and not is_graph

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
            field._placed, field._observed = placed, simplices
            vars(field).pop("_nodes", None)
        if TIME not in field.values.variables:
            field.values.checked(simplices.corners.reshape(-1, domain.dim), simplices.comm)
        return field

    def in_time(self, end: float) -> "Field":
        if self.grid is not None and self.times is None:
            raise InputError("in time, a grid is one snapshot; give its time as data.at")
        field = copy(self)
        field.kind, field.last_time = "field in time", end if self.times is None else self.times[0]
        return field

    def frozen(self, values: Mapping[str, float]) -> "Field":
        field = copy(self)
        field.values = self.values.at({TIME: values[TIME]} if TIME in values else {})
        return field

    def name_of(self, reading: int) -> str:
        assert self.grid is not None
        indices = np.unravel_index(self._nodes[reading], self.grid.values.shape)
        return format_point([x[i] for x, i in zip(self.grid.axes, indices, strict=True)])

    def at_points(self, domain: Domain) -> tuple[np.ndarray, np.ndarray] | None:
        if self.grid is None:
            return None
        return self._positions()[self._nodes], self.grid.values.ravel()[self._nodes]

    def without(self, readings: Sequence[int]) -> "Field":
        """Return the field with these values filled in from their neighbours, as it has no gaps."""
        assert self.grid is not None and self._placed is not None
        field, gaps = copy(self), np.zeros(self.grid.values.shape, dtype=bool)
        gaps.flat[self._nodes[list(readings)]] = True
        field.grid = Grid(self.grid.axes, np.where(gaps, np.nan, self.grid.values)).filled(gaps)
        field.values = replace(self.values, evaluate=self._placed.on_mesh(field.grid))
        field.left_out = (*self.left_out, *map(self.name_of, readings))
        return field

    def random_errors(self, random: np.random.Generator) -> Coefficient:
        """Draw errors for a grid, with the variance 1 along each smooth direction."""
        assert self.grid is not None and self._placed is not None
        size = self._placed.spacing ** ((bool(self.place.boundary) - len(self.grid.axes)) / 2)
        errors = random.choice([-size, size], self.grid.values.shape)
        return Coefficient(self._placed.on_mesh(Grid(self.grid.axes, errors)))

    def noise(self, domain: Domain) -> float | None:
        """Return the root of the expected squared norm of the interpolated errors."""
        if self.sigma is None or self.grid is None:
            return None
        simplices = self.place.on(Triangulation(domain))
        variance = project(Coefficient(self._variance), simplices)
        return self.sigma * np.sqrt(total(simplices.comm, simplices.volumes * variance.means))

    def table(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        if self.grid is None:
            return super().table()
        return grid_positions(self.grid.axes), {"value": self.grid.values.ravel()}

    @cached_property
    def _nodes(self) -> np.ndarray:
        """The grid's points that lie in the observed region. A boundary has none."""
        place = self._observed
        return np.flatnonzero(
            not place.are_facets and lie_in(place.grid, place.mask, self._positions())
        )

    def _positions(self) -> np.ndarray:
        """Return the grid's points in the coordinates of the mesh."""
        assert self._placed is not None
        return converted(grid_positions(self._placed.grid.axes), *self._placed.systems[::-1])
