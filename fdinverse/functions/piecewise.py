"""A Firedrake Function as a leaf of an expression: its values anywhere, and its envelope."""

from dataclasses import replace

import numpy as np
from firedrake import Function
from ufl import H1

from adaptivity import Domain
from adaptivity.mesh.finder import CellFinder
from adaptivity.parallel import joined

from ..geometry import bernstein
from ..geometry.internals import basis_values, in_lagrange_elements
from ..geometry.triangulation import Triangulation, nodal_values
from .envelope import REACHES, ROUNDING, Envelope, chosen


class Piecewise:
    """A Firedrake Function as a function of position, which is NaN off its mesh.

    Every rank keeps the whole function, like any other data.
    """

    def __init__(self, function: Function, name: str) -> None:
        self.is_continuous = function.ufl_element() in H1
        function = in_lagrange_elements(function, name)
        space = function.function_space()
        grid = Triangulation(Domain.from_mesh(space.mesh()))
        self.dim = dim = grid.dim
        self.degree = max(function.ufl_element().embedded_superdegree, 1)
        values = nodal_values(function) @ basis_values(space, bernstein.lattice(dim, self.degree))
        arrays = values @ bernstein.from_values(dim, self.degree), grid.corners, grid.slopes
        self._polynomials, self._corners, self._slopes = (joined(grid.comm, x) for x in arrays)
        self._least, self._most = self._polynomials.min(), self._polynomials.max()
        self._find = CellFinder(self._corners, self._slopes)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        cells, barycentric = self._find(points)
        # A refined curved boundary reaches a little beyond the function's mesh.
        return np.where(barycentric.min(axis=1) > -0.3, self._at(cells, barycentric), np.nan)

    def envelope(self, corners: np.ndarray) -> Envelope:
        """Return the envelope on simplices. On one that spans several cells it has a switch."""
        cells, centres = self._find(corners.mean(axis=1))
        slopes, dim = self._slopes[cells], corners.shape[1] - 1
        local = (corners - self._corners[cells, :1]) @ slopes.transpose(0, 2, 1)
        local[:, :, 0] += 1
        margin = 8 * ROUNDING * np.abs(corners).max((1, 2)) * np.abs(slopes).max((1, 2))

        points = (bernstein.lattice(dim, self.degree) @ local).reshape(-1, self.dim + 1)
        values = self._at(cells.repeat(len(points) // len(cells)), points).reshape(len(cells), -1)
        coefficients = values @ bernstein.from_values(dim, self.degree)
        linear = coefficients[:, bernstein.indices(dim, self.degree).argmax(axis=0)]
        bend = np.abs(coefficients - linear @ bernstein.interpolation(dim, 1, self.degree)).max(1)
        own = self._polynomials[cells]
        noise = self.degree * margin * np.ptp(own, axis=1)
        noise += 4**self.degree * ROUNDING * np.abs(own).max(axis=1)
        affine, slack = Envelope.affine(linear.T), bend + noise
        # Bernstein and Walsh: how fast a polynomial can grow beyond an interval.
        radii = affine.radii + slack * (4 * REACHES + 3) ** self.degree
        smooth = replace(
            affine, slack=slack, low=affine.low - slack, high=affine.high + slack, radii=radii,
            noise=noise,
        ).rounded()  # fmt: skip

        worst = local[np.arange(len(cells)), :, local.min(axis=1).argmin(axis=1)]
        worst = np.where(np.abs(worst) > margin[:, None], worst, 0.0).T
        covered = centres.min(axis=1) >= -margin
        low, high = np.where(covered, self._least, -np.inf), np.where(covered, self._most, np.inf)
        across = replace(Envelope.between(low, high, affine), switch=1e30 * worst * covered)
        return chosen(worst.min(axis=0) >= 0, smooth, across)

    def _at(self, cells: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        basis = bernstein.basis(barycentric, self.degree)
        return np.einsum("pi,ip->p", self._polynomials[cells], basis)
