"""An image on one mesh: C takes the mean over each pixel, exactly."""

from copy import copy

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc
from numpy.random import Generator
from scipy.sparse import coo_array, diags_array

from adaptivity.parallel import summed

from ..fem.load import Load
from ..geometry import bernstein
from ..geometry.internals import Space, cell_nodes, global_numbers
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation, to_bernstein
from ..quadrature.density import Density
from ..quadrature.projection import Effort
from ..statement.image import Image
from ..statement.places import require_outer_facets
from .base import ScalarObservation, matrix_of, observe

BENT = "the image's pixels are taken as straight on each cell, though its map is another"
_ROUNDING = 1e-11  # of a load's projection, relative to its root mean square


@observe.register(Image)
class ImageObservation(ScalarObservation):
    """An image on one mesh. A vector of data holds the known pixels, row by row."""

    loose_proof = (
        "the adjoint's error is estimated: its proof would need cells finer than the pixels"
    )

    def __init__(self, image: Image, grid: Triangulation, effort: Effort) -> None:
        self.image, self.simplices = image, image.place.on(grid)
        self.values, self.unresolved = image.values[image.used], np.zeros(grid.size)
        self.ones, self._modes = np.ones(len(self.values)), len(bernstein.indices(2))
        self._moments = image.pixels.moments(image.shadows(self.simplices))[image.used.ravel()]
        self._volumes = self.simplices.volumes.repeat(self._modes)
        # Refinement may take a pixel on a curved rim out of the mesh; it then reads nothing.
        areas = summed(grid.comm, self._moments @ self._volumes)
        self.areas = np.where(areas > 0, areas, np.inf)
        self.gain = float(self.areas.min() ** -0.5)  # by Cauchy and Schwarz on each pixel
        if len(set(image.systems(grid.domain))) > 1:
            self.assumptions = frozenset({BENT})

    def apply(self, state: Function) -> np.ndarray:
        integrals = self._moments @ (self._volumes * self.simplices.trace(state).ravel())
        return summed(self.simplices.comm, integrals) / self.areas

    def load(self, residual: np.ndarray, whole: bool = False) -> Load:
        """Return C* residual, which is constant on each pixel, as cubics and what they leave."""
        heights = residual / self.areas
        moments, squares = (
            (x @ self._moments).reshape(-1, self._modes) for x in (heights, heights**2)
        )
        cubics, squares = moments @ np.linalg.inv(bernstein.mass(2)), squares.sum(axis=1)
        remainders = np.maximum(squares - (cubics * moments).sum(axis=1), 0)
        errors = _ROUNDING * np.sqrt(squares)
        density = Density(
            self.simplices, cubics, remainders, errors, errors**2, _ROUNDING * squares
        )
        return Load((density,), noisy=True)

    def matrix(self, space: Space) -> PETSc.Mat:
        simplices, basis = self.simplices, to_bernstein(space).T
        local = basis[simplices.modes] if simplices.are_facets else basis[None]
        rows = np.arange(len(self._volumes)).reshape(-1, self._modes, 1)
        columns = global_numbers(space)[cell_nodes(space)[simplices.cells]][:, None]
        entries, *places = (x.ravel() for x in np.broadcast_arrays(local, rows, columns))
        polynomials = coo_array((entries, places), (len(self._volumes), space.dim())).tocsr()
        polynomials.eliminate_zeros()
        means = diags_array(1 / self.areas) @ self._moments @ diags_array(self._volumes)
        matrix = (means @ polynomials).tocoo()
        return matrix_of(matrix.row, matrix.col, matrix.data, len(self.values), space)

    def review(self, support: Simplices, dirichlet: np.ndarray) -> None:
        require_outer_facets(self.simplices.grid, self.image.place.boundary)

    def culprits(self, residual: np.ndarray) -> str:
        squares = self.as_given(residual**2 / (residual @ residual or 1.0))
        row, column = np.unravel_index(np.nanargmax(squares), squares.shape)
        if not squares[row, column] > 0.05:
            return ""
        pixel = f"the pixel in row {row + 1}, column {column + 1}"
        return f"; {squares[row, column]:.0%} of its square comes from {pixel}"

    def simulated(self, state: Function, noise: float, random: Generator, points: int) -> Image:
        image, errors = copy(self.image), random.standard_normal(len(self.values))
        image.values = self.as_given(self.apply(state) + noise * errors / np.linalg.norm(errors))
        image.sigma, image._whole, image.left_out = None, None, ()
        return image

    def as_given(self, vector: np.ndarray) -> np.ndarray:
        matrix = np.full(self.image.values.shape, np.nan)
        matrix[self.image.used] = vector
        return matrix
