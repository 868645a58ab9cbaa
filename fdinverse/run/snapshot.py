"""A result as plain arrays, for files and pictures."""

from dataclasses import dataclass, replace
from math import factorial
from typing import Any, TypeAlias

import numpy as np
from firedrake import Cofunction, Function
from mpi4py import MPI

from adaptivity import Domain
from adaptivity.mesh.chart import Chart
from adaptivity.mesh.finder import CellFinder, point_tree, slopes_of
from adaptivity.mesh.labels import facet_corners
from adaptivity.mesh.piece import MeshArrays, Piece
from adaptivity.parallel import joined

from ..geometry.internals import as_function, owned
from ..geometry.triangulation import Triangulation, nodal_values
from ..geometry.views import flat_axes
from ..statement.problem import Problem

Source: TypeAlias = Function | Cofunction
DIRACS = -1  # in place of a degree


@dataclass(frozen=True, eq=False)
class Patch:
    """Values at the corners of cells, of facets, or of single points."""

    corners: np.ndarray  # by simplex, corner and axis
    values: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        """The length, area or volume of each simplex; 1 for a point."""
        edges = self.corners[:, 1:] - self.corners[:, :1]
        return np.sqrt(np.abs(np.linalg.det(edges @ edges.mT))) / factorial(edges.shape[1])


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Functions are given at each cell's corners, and places as masks over cells or facets."""

    mesh: MeshArrays
    state: np.ndarray
    source: np.ndarray
    source_degree: int
    support: np.ndarray
    data: np.ndarray  # a row for each observed simplex or each sensor, or an image
    observed: np.ndarray  # a mask, or the sensors' positions
    # The checkpoints of version 0.1 lack the rest.
    fitted: np.ndarray | None = None  # for each sensor or pixel
    labels: np.ndarray | None = None  # the sensors' names, ...
    places: np.ndarray | None = None  # ... and their positions as they were given
    extent: np.ndarray | None = None  # an image's corners, in the user's coordinates
    bounds: np.ndarray | None = None  # the domain's, likewise
    chart: Chart | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        source: Source,
        state: Function,
        root: int | None = None,
        fitted: np.ndarray | None = None,
    ) -> "Snapshot":
        """On every rank. With a root, the others get no cells."""
        mesh = state.function_space().mesh()
        grid = Triangulation(replace(problem.domain, mesh=mesh))

        def at_corners(function: Source) -> np.ndarray:
            values = np.broadcast_to(nodal_values(function), grid.corners.shape[:2])
            return joined(grid.comm, values, root)

        data, observed = problem.data.shown(grid, root)
        degree = DIRACS if isinstance(source, Cofunction) else source.ufl_element().degree()
        support = joined(grid.comm, problem.penalty.place.on(grid).mask, root)
        arrays = Piece.of(mesh).collected(root)
        domain, crs = problem.domain, problem.data.crs
        chart = domain.chart or (Chart(crs, crs) if crs and domain.dim == 2 else None)
        more: dict[str, Any] = {
            "fitted": fitted,
            "bounds": domain.user_box,
            "chart": chart,
        } | problem.data.details(domain)
        return cls(
            arrays, at_corners(state), at_corners(source), degree, support, data, observed, **more
        )

    def functions(self, comm: MPI.Comm) -> tuple[Source, Function]:
        """The source and the state, on a new distributed mesh."""
        grid = Triangulation(Domain(self.mesh.distribute(comm)))
        stored = self.mesh.points[self.mesh.cells]
        cells = point_tree(stored.mean(axis=1)).query(grid.corners.mean(axis=1))[1]
        corners = np.abs(grid.corners[:, :, None] - stored[cells, None]).sum(axis=3).argmin(axis=2)
        source, state = (x[cells[:, None], corners] for x in (self.source, self.state))
        linear = grid.space("CG", 1)
        if self.source_degree == DIRACS:
            weights = owned(grid.function(linear, source))
            return as_function(linear.dual(), weights, "source"), grid.function(linear, state)
        densities = grid.space("DG", self.source_degree)
        values = source if self.source_degree else source[:, :1]
        return grid.function(densities, values), grid.function(linear, state)

    def at_vertices(self, values: np.ndarray) -> np.ndarray:
        """Of a continuous function."""
        nodal = np.zeros(len(self.mesh.points))
        nodal[self.mesh.cells] = values
        return nodal

    def patch(self, values: np.ndarray, mask: np.ndarray | None = None) -> Patch:
        where = self._index(np.ones(len(values), dtype=bool) if mask is None else mask)
        return Patch(self.mesh.points[self.mesh.cells[where]], values[where])

    @property
    def source_patch(self) -> Patch:
        if self.source_degree != DIRACS:
            return self.patch(self.source, self.support)
        weights = self.at_vertices(self.source)
        return Patch(self.mesh.points[weights != 0, None], weights[weights != 0, None])

    @property
    def source_total(self) -> float:
        """0 if it balances up to rounding."""
        source = self.source_patch
        masses = source.sizes * source.values.mean(axis=1)
        return float(masses.sum()) if abs(masses.sum()) > 1e-9 * np.abs(masses).sum() else 0.0

    @property
    def source_axes(self) -> list[int] | None:
        """Those of the flat side of a 3D domain on which the source lies."""
        on_side = self.mesh.dim == 3 and self.support.ndim == 2
        return flat_axes(self.patch(self.state, self.support).corners) if on_side else None

    @property
    def box(self) -> np.ndarray:
        points = self.mesh.points
        return (
            np.array([points.min(axis=0), points.max(axis=0)])
            if self.bounds is None
            else self.bounds
        )

    def to_user(self, points: np.ndarray) -> np.ndarray:
        return points if self.chart is None else self.chart.to_user(points)

    @property
    def has_sensors(self) -> bool:
        return self.observed.dtype != bool

    @property
    def sensor_names(self) -> list[str]:
        labels = np.arange(1, len(self.data) + 1) if self.labels is None else self.labels
        return list(map(str, labels))

    @property
    def sensor_places(self) -> np.ndarray:
        return self.observed if self.places is None else self.places

    @property
    def data_places(self) -> np.ndarray:
        """The corners of the observed simplices, or the sensors as such."""
        return (
            self.observed[:, None]
            if self.has_sensors
            else self.patch(self.state, self.observed).corners
        )

    @property
    def fit(self) -> np.ndarray:
        """What the state gives, in the shape of `data`."""
        if self.fitted is not None:
            return self.fitted.reshape(self.data.shape)
        if not self.has_sensors:
            return self.patch(self.state, self.observed).values
        corners = self.mesh.points[self.mesh.cells]
        cells, shares = CellFinder(corners, slopes_of(corners))(self.observed)
        return (self.state[cells] * shares).sum(axis=1, keepdims=True)

    def _index(self, mask: np.ndarray) -> tuple[np.ndarray, ...]:
        cells, *sides = np.nonzero(mask)
        return (cells[:, None], facet_corners(self.mesh.dim)[sides[0]]) if sides else (cells,)
