"""A result as plain arrays, for files and pictures."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from firedrake import Cofunction, Function
from mpi4py import MPI

from adaptivity import Domain
from adaptivity.mesh.finder import point_tree
from adaptivity.mesh.labels import facet_corners
from adaptivity.mesh.piece import MeshArrays, Piece
from adaptivity.parallel import joined

from ..geometry.internals import as_function, owned
from ..geometry.triangulation import Triangulation, nodal_values
from ..statement.problem import Problem

Source: TypeAlias = Function | Cofunction
DIRACS = -1  # in place of a degree


@dataclass(frozen=True, eq=False)
class Patch:
    """Values at the corners of cells, of facets, or of single points."""

    corners: np.ndarray  # by simplex, corner and axis
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Functions are given at each cell's corners, and places as masks over cells or facets."""

    mesh: MeshArrays
    state: np.ndarray
    source: np.ndarray
    source_degree: int
    support: np.ndarray
    data: np.ndarray  # a row for each observed simplex, or each sensor
    observed: np.ndarray  # a mask, or the sensors' positions

    @classmethod
    def of(
        cls, problem: Problem, source: Source, state: Function, root: int | None = None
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
        return cls(arrays, at_corners(state), at_corners(source), degree, support, data, observed)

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
    def data_patch(self) -> Patch:
        if self.observed.dtype != bool:
            return Patch(self.observed[:, None], self.data)
        return Patch(self.patch(self.state, self.observed).corners, self.data)

    def _index(self, mask: np.ndarray) -> tuple[np.ndarray, ...]:
        cells, *sides = np.nonzero(mask)
        return (cells[:, None], facet_corners(self.mesh.dim)[sides[0]]) if sides else (cells,)
