"""A field on one mesh. A vector of data is a cubic on each observed simplex."""

import numpy as np
from firedrake import Function, TestFunction, TrialFunction, assemble
from firedrake.petsc import PETSc
from numpy.random import Generator

from adaptivity.parallel import joined, offset, summed, total

from ..fem import matrices
from ..fem.load import Load
from ..functions.coefficients import Coefficient
from ..functions.grid import Grid, grid_positions
from ..geometry import bernstein
from ..geometry.internals import Space, cell_nodes, global_numbers, owned_count
from ..geometry.points import closest, locate
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation, to_bernstein
from ..quadrature.density import Density
from ..quadrature.projection import Effort, project
from ..statement.field import Field
from ..statement.places import require_outer_facets
from .base import ScalarObservation, observe


@observe.register(Field)
class FieldObservation(ScalarObservation):
    gain = 1.0

    def __init__(self, data: Field, grid: Triangulation, effort: Effort) -> None:
        self.function, self._place, self.simplices = data.values, data.place, data.place.on(grid)
        self._data = data
        self.projection: Density = project(data.values, self.simplices, effort)
        self.values = self.projection.polynomials
        # What the cubics leave of the data is orthogonal to every discrete state.
        self.unresolved = self.simplices.cell_integrals(self.projection.remainders)
        self.ones, self.holders = np.ones_like(self.values), grid.comm
        self._root = np.linalg.cholesky(bernstein.mass(self.simplices.dim))

    def apply(self, state: Function) -> np.ndarray:
        return self.simplices.trace(state)

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        return self.simplices.inner(first, second)

    def flat(self, vector: np.ndarray) -> np.ndarray:
        return (np.sqrt(self.simplices.volumes)[:, None] * vector @ self._root).ravel()

    def unflat(self, coordinates: np.ndarray) -> np.ndarray:
        scaled = coordinates.reshape(self.values.shape) @ np.linalg.inv(self._root)
        return scaled / np.sqrt(self.simplices.volumes)[:, None]

    def load(self, residual: np.ndarray, whole: bool = False) -> Load:
        rest = self.projection.remainders + self.projection.remainder_errors
        return Load((Density(self.simplices, residual, whole * rest),))

    def matrix(self, space: Space) -> PETSc.Mat:
        simplices, basis = self.simplices, to_bernstein(space).T
        traces = basis[simplices.modes] if simplices.are_facets else basis[None]
        entries = np.sqrt(simplices.volumes)[:, None, None] * (self._root.T @ traces)
        rows = offset(simplices.comm, self.values.size) + np.arange(self.values.size)
        columns = global_numbers(space)[cell_nodes(space)[simplices.cells]][:, None]
        sizes = self.values.size, owned_count(space)
        rows = rows.reshape(*self.values.shape, 1)
        return matrices.from_entries(rows, columns, entries, sizes, simplices.comm)

    def gram(self, space: Space) -> PETSc.Mat:
        return assemble(self.simplices.form(TrialFunction(space) * TestFunction(space))).petscmat

    def random_errors(self, random: Generator) -> np.ndarray:
        return project(self._data.random_errors(random), self.simplices).polynomials

    def review(self, support: Simplices, dirichlet: np.ndarray) -> None:
        require_outer_facets(self.simplices.grid, self._place.boundary)

    def simulated(self, state: Function, noise: float, random: Generator, points: int) -> Field:
        simplices, axes = self.simplices, _axes(self.simplices, points)
        errors = random.standard_normal([points] * len(axes))
        density = project(Coefficient(Grid(axes, errors)), simplices)
        square = self.norm(density.polynomials) ** 2 + total(simplices.comm, density.oscillations)
        values = _sampled(state, axes, simplices.grid) + noise * errors / np.sqrt(square)
        place, at = self._place, self._data.times
        return Field(Grid(axes, values), region=place.region, boundary=place.boundary, at=at)


def _axes(simplices: Simplices, count: int) -> list[np.ndarray]:
    low, high = simplices.bounds
    flat = high - low <= 1e-9 * (high - low).max()
    margin = 1e-3 * simplices.grid.domain.diameter * flat
    if simplices.grid.domain.geometry is not None:  # finer meshes reach further
        margin += 0.01 * (high - low)
    return [np.linspace(*ends, count) for ends in zip(low - margin, high + margin, strict=True)]


def _sampled(state: Function, axes: list[np.ndarray], grid: Triangulation) -> np.ndarray:
    """Sample the state on a grid. Beyond the boundary it is mirrored, so as to keep its slope."""
    shape, positions = [len(axis) for axis in axes], grid_positions(axes)

    def at(where: np.ndarray) -> np.ndarray:
        points = locate(grid, where)
        inside = points.select(points.outside < 1e-6)
        found = [np.bincount(inside.numbers, x, len(where)) for x in (inside.values(state), None)]
        sums, counts = summed(grid.comm, np.array(found))
        return np.where(counts > 0, sums, np.nan)

    values = at(positions)
    if (off := np.isnan(values)).any():
        boundary = joined(grid.comm, Simplices(grid, grid.exterior).corners)
        feet = closest(boundary, positions[off])[0]
        edge, mirrored = at(feet), at(2 * feet - positions[off])
        values[off] = np.where(np.isnan(mirrored), edge, 2 * edge - mirrored)
    return values.reshape(shape)
