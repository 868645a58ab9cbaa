"""Solutions and geometry at the quadrature points of facets."""

import numpy as np

from adaptivity.mesh.labels import tagged_facets

from ..functions.coefficients import Coefficient
from ..geometry import bernstein
from ..geometry.internals import quadrature
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation


class FacetValues:
    """The state, the adjoint and their derivatives at quadrature points of facets."""

    def __init__(self, simplices: Simplices, state: np.ndarray, adjoint: np.ndarray) -> None:
        self.simplices, normals = simplices, simplices.normals
        self.points, self.weights = quadrature(simplices.dim, 6)
        self.basis = bernstein.basis(self.points)
        self.state, self.adjoint = self.of(state), self.of(adjoint)
        grid, cells, modes = simplices.grid, simplices.cells, simplices.modes[:, None]
        gradients = (grid.gradients(x[cells], cells) for x in (state, adjoint))
        slopes = np.array([np.take_along_axis(x, modes, 2) for x in gradients]) @ self.basis
        self.slopes, self._normals = slopes, normals  # of the state, then of the adjoint
        self.state_normal, self.adjoint_normal = self.normal_parts(slopes)

    def normal_parts(self, vectors: np.ndarray) -> np.ndarray:
        return np.einsum("fi,...fiq->...fq", self._normals, vectors)

    def of(self, cell_polynomials: np.ndarray) -> np.ndarray:
        return self.simplices.restrict(cell_polynomials) @ self.basis

    def on(self, place: Simplices, polynomials: np.ndarray) -> np.ndarray:
        """Return the values of polynomials that are given on other cells or facets, and
        0 off them.
        """
        spread = place.spread(polynomials)
        return spread[self.simplices.mask] @ self.basis if place.are_facets else self.of(spread)

    def integrals(self, values: np.ndarray) -> np.ndarray:
        """Integrate values at the quadrature points over the facets of each cell."""
        return self.simplices.cell_integrals(values @ self.weights)


class CurvedFacets(FacetValues):
    """Facets on curved sides, with the offset from each quadrature point to the true surface."""

    def __init__(self, grid: Triangulation, state: np.ndarray, adjoint: np.ndarray) -> None:
        geometry = grid.domain.geometry
        assert geometry is not None
        super().__init__(Simplices(grid, tagged_facets(grid.mesh, geometry.curved)), state, adjoint)
        simplices, dim = self.simplices, self.simplices.dim
        corners = simplices.corners
        nodes = bernstein.lattice(dim) @ corners
        moves = np.zeros_like(nodes)
        for tag in geometry.curved:
            here = tagged_facets(grid.mesh, [tag])[simplices.mask]
            projected = geometry.project(tag, nodes[here].reshape(-1, grid.dim))
            moves[here] = projected.reshape(nodes[here].shape) - nodes[here]
        moves = moves.transpose(0, 2, 1) @ bernstein.from_values(dim)
        self._flat = self.points @ corners
        self._moved = self._flat + (moves @ self.basis).transpose(0, 2, 1)
        self.gaps = np.einsum("fi,fiq->fq", simplices.normals, moves @ self.basis)
        edges = corners[:, 1:] - corners[:, :1]
        partials = bernstein.derivatives(dim)[1:] - bernstein.derivatives(dim)[0]
        tangents = edges[:, None] + np.einsum("fib,jbq->fqji", moves, partials @ self.basis)
        areas = [np.linalg.det(x @ x.swapaxes(-1, -2)) for x in (tangents, edges[:, None])]
        self.stretch = np.sqrt(areas[0] / areas[1])

    def sample(self, function: Coefficient, facets: np.ndarray) -> list[np.ndarray]:
        """Return a function's values on the chosen facets and on their curves, and 0 on
        the others.
        """
        samples = [np.zeros_like(self.gaps), np.zeros_like(self.gaps)]
        for values, points in zip(samples, (self._flat, self._moved), strict=True):
            found = function(points[facets].reshape(-1, points.shape[2]))
            values[facets] = found.reshape(values[facets].shape)
        # A function may be undefined just beyond the mesh.
        return [samples[0], np.where(np.isfinite(samples[1]), samples[1], samples[0])]
