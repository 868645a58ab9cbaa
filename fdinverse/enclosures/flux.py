"""The residual of a piecewise cubic solution, and an equilibrated flux that represents it."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.linalg
from firedrake import Function

from adaptivity.parallel import total

from ..discrete.equation import Equation
from ..fem.load import Load
from ..geometry import bernstein
from .cell_graph import CellGraph

_DEGREE = bernstein.DEGREE + 1  # of the flux
_CHUNK = 4_000
_ROUNDING = 2.0**-46  # 64 units in the last place


@dataclass(frozen=True, eq=False)
class Residual:
    """load(v) - a(solution, v) = Σ ∫_K cells v + Σ mean_f(facets v).

    Diracs and oscillation are left out. Both sides of a facet hold its whole polynomial.
    """

    cells: np.ndarray
    facets: np.ndarray
    rounding: np.ndarray  # of both, as a density in each cell

    @classmethod
    def of(cls, equation: Equation, load: Load, function: Function, floating: bool) -> "Residual":
        grid, dim = equation.grid, equation.grid.dim
        solution, variations = grid.polynomials(function), grid.variations(function)
        fluxes = equation.diffusion.means[:, None, None] * grid.gradients(variations)
        along = grid.slopes @ fluxes  # flux · ∇λ_i, which is the normal flux on facet i
        cells = along.reshape(grid.size, solution.shape[1] * (dim + 1)) @ np.vstack(
            [*bernstein.derivatives(dim)]
        )
        cells -= equation.reaction.means[:, None] * solution
        modes = bernstein.facets(dim)
        facets = dim * grid.volumes[:, None, None] * along[:, np.arange(dim + 1)[:, None], modes]
        facets -= (equation.robin * grid.areas)[:, :, None] * solution[:, modes]
        for density in load.densities:
            simplices = density.simplices
            if simplices.are_facets:
                facets[simplices.mask] += simplices.volumes[:, None] * density.polynomials
            else:
                cells[simplices.mask] += density.polynomials
        if floating:
            cells -= total(grid.comm, load.tested(grid.space("CG", 1))) / grid.volume
        facets = grid.both_sides(facets)
        facets[equation.dirichlet] = 0
        sizes = np.abs(along).max(axis=(1, 2)) + load.variation(grid) / grid.volumes
        sizes += equation.reaction.means * np.abs(solution).max(axis=1)
        return cls(cells, facets, _ROUNDING * sizes)


class Flux:
    """A field F with residual(v) = ∫ F·∇v + ∫ reaction z v + Σ_f robin_f mean_f(v) + ∫ leftover v.

    The facets' jumps are shared between their cells, the network's potential z carries off what
    each cell is then out of balance, and a fixed matrix extends the result into the cells.
    """

    def __init__(self, equation: Equation, graph: CellGraph, residual: Residual) -> None:
        self._grid = grid = equation.grid
        outflows = graph.shares[:, :, None] * residual.facets
        sources = grid.volumes[:, None] * residual.cells
        self.potential = graph.potential(sources.mean(axis=1) + outflows.mean(axis=2).sum(axis=1))
        currents = graph.currents(self.potential)
        self.robin = np.where(equation.robin > 0, currents, 0.0)
        outflows -= currents[:, :, None]
        sources -= (equation.reaction.means * grid.volumes * self.potential)[:, None]
        imbalance = sources.mean(axis=1) + outflows.mean(axis=2).sum(axis=1)
        self.leftover, self.rounding = imbalance / grid.volumes, residual.rounding
        sources -= imbalance[:, None]
        self._data = np.hstack([sources, *outflows.transpose(1, 0, 2)])

    def components(self, cells: slice, matrix: np.ndarray) -> np.ndarray:
        """F's Bernstein coefficients times a matrix, by cell and axis."""
        grid = self._grid
        edges = (grid.corners[cells, 1:] - grid.corners[cells, :1]) / grid.volumes[
            cells, None, None
        ]
        local = self._data[cells] @ np.hstack(_extension(grid.dim) @ matrix)
        return edges.transpose(0, 2, 1) @ local.reshape(len(local), grid.dim, matrix.shape[1])

    @cached_property
    def means(self) -> np.ndarray:
        """Of F over each cell."""
        count = len(bernstein.indices(self._grid.dim, _DEGREE))
        return self.components(slice(None), np.full((count, 1), 1 / count))[:, :, 0]

    @cached_property
    def squares(self) -> np.ndarray:
        """∫ |F|² over each cell."""
        root = np.linalg.cholesky(bernstein.mass(self._grid.dim, _DEGREE))
        means = [
            np.square(self.components(cells, root)).sum(axis=(1, 2)) for cells in self._chunks()
        ]
        return self._grid.volumes * np.concatenate(means)

    @cached_property
    def fourth_powers(self) -> np.ndarray:
        """∫ |F|⁴ over each cell: |F|² is a polynomial, known by its values on a lattice."""
        dim, degree = self._grid.dim, 2 * _DEGREE
        values = bernstein.basis(bernstein.lattice(dim, degree), _DEGREE)
        root = bernstein.from_values(dim, degree) @ np.linalg.cholesky(bernstein.mass(dim, degree))
        means = [
            np.square(np.square(self.components(cells, values)).sum(axis=1) @ root).sum(axis=1)
            for cells in self._chunks()
        ]
        return self._grid.volumes * np.concatenate(means)

    def _chunks(self) -> list[slice]:
        return [slice(start, start + _CHUNK) for start in range(0, self._grid.size + 1, _CHUNK)]


@cache
def _extension(dim: int) -> np.ndarray:
    """From -|K| div F and the facets' |f| F·n, the F_j in F = Σ_j F_j (corner j - corner 0) / |K|.

    Of all such fields it gives the smallest on a regular simplex.
    """
    derivatives, modes = bernstein.derivatives(dim, _DEGREE), bernstein.facets(dim, _DEGREE)
    identity = np.eye(len(derivatives[0]))
    normals = dim * np.vstack([np.ones(dim), -np.eye(dim)])
    conditions = np.vstack(
        [
            np.hstack(
                [
                    derivatives[0] - derivatives[j + 1],
                    *(n * identity[:, m] for n, m in zip(normals[:, j], modes, strict=True)),
                ]
            )
            for j in range(dim)
        ]
    )
    raising = [
        bernstein.interpolation(d, bernstein.DEGREE, _DEGREE) for d in [dim] + [dim - 1] * (dim + 1)
    ]
    metric = np.kron(np.eye(dim) + 1, bernstein.mass(dim, _DEGREE))
    whitening = np.linalg.inv(np.linalg.cholesky(metric))
    extension = (
        scipy.linalg.block_diag(*raising)
        @ np.linalg.pinv(whitening @ conditions, 1e-10)
        @ whitening
    )
    return extension.reshape(len(extension), dim, -1).transpose(1, 0, 2)
