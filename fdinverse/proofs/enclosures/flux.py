"""The residual of a piecewise cubic solution, and an equilibrated flux that represents it."""

from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
import scipy.linalg
from firedrake import Function, inner
from ufl.core.expr import Expr

from ...fem.cellwise import cellwise
from ...fem.load import Load
from ...geometry import bernstein
from ...physics.equation import Equation
from .cell_graph import CellGraph

_DEGREE = bernstein.CUBIC + 1  # of the flux
_ROUNDING = 2.0**-46  # 64 units in the last place


@dataclass(frozen=True, eq=False)
class Residual:
    """The residual load(v) - a(solution, v) = Σ ∫_K cells v + Σ mean_f(facets v).

    Diracs and oscillation are left out. Both sides of a facet hold its whole polynomial.
    """

    cells: np.ndarray
    facets: np.ndarray
    rounding: np.ndarray  # of both, as a density in each cell

    @classmethod
    def of(cls, equation: Equation, load: Load, function: Function) -> "Residual":
        grid, dim = equation.grid, equation.grid.dim
        solution, along = grid.polynomials(function), equation.fluxes(function)
        divergence = np.vstack([*bernstein.derivatives(dim)])
        cells = along.reshape(grid.size, len(divergence)) @ divergence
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
        cells -= equation.nullspace.net(load.tested(grid.space("CG", 1))) / grid.volume
        facets = grid.both_sides(facets)
        facets[equation.dirichlet] = 0
        sizes = np.sqrt(np.einsum("cij,cij->c", along, along)) + load.variation(grid) / grid.volumes
        sizes += equation.reaction.means * np.sqrt(np.einsum("ci,ci->c", solution, solution))
        return cls(cells, facets, _ROUNDING * sizes)


class Flux:
    """A field F with residual(v) = ∫ F·∇v + ∫ reaction z v + Σ_f robin_f mean_f(v) + ∫ leftover v.

    This is eq. (5) of docs/certificate.md. Each facet's jump is shared between its cells, the
    network's potential z balances each cell, and a fixed matrix extends F into the cells.
    """

    def __init__(self, equation: Equation, graph: CellGraph, residual: Residual) -> None:
        self._cells, grid = equation.cells, equation.grid
        outflows = graph.shares[:, :, None] * residual.facets
        sources = grid.volumes[:, None] * residual.cells
        self.potential = graph.potential(_net(sources, outflows))
        currents = graph.currents(self.potential)
        self.robin = np.where(equation.robin > 0, currents, 0.0)
        outflows -= currents[:, :, None]
        sources -= (equation.reaction.means * grid.volumes * self.potential)[:, None]
        imbalance = _net(sources, outflows)
        self.leftover, self.rounding = imbalance / grid.volumes, residual.rounding
        sources -= imbalance[:, None]
        self._data = np.hstack(
            [sources, outflows.reshape(len(sources), np.prod(outflows.shape[1:]))]
        )

    @property
    def coefficients(self) -> np.ndarray:
        """The Bernstein coefficients of F, by cell and axis."""
        return self._extended(_extension(self._cells.dim))

    @cached_property
    def means(self) -> np.ndarray:
        """The mean of F over each cell."""
        return self._extended(_extension(self._cells.dim).mean(axis=2, keepdims=True))[:, :, 0]

    @cached_property
    def squares(self) -> np.ndarray:
        return flux_square(self._cells, self.coefficients)

    @cached_property
    def fourth_powers(self) -> np.ndarray:
        return flux_fourth_power(self._cells, self.coefficients)

    def _extended(self, extension: np.ndarray) -> np.ndarray:
        grid = self._cells.grid
        edges = (grid.corners[:, 1:] - grid.corners[:, :1]) / grid.volumes[:, None, None]
        return np.ascontiguousarray(edges.mT) @ np.tensordot(self._data, extension, (1, 1))


def _net(sources: np.ndarray, outflows: np.ndarray) -> np.ndarray:
    """Return what each cell is out of balance."""
    return (
        np.einsum("ci->c", sources) / sources.shape[1]
        + np.einsum("cfi->c", outflows) / outflows.shape[2]
    )


@partial(cellwise, degree=2 * _DEGREE)
def flux_square(flux: Function) -> Expr:
    return inner(flux, flux)


@partial(cellwise, degree=4 * _DEGREE)
def flux_fourth_power(flux: Function) -> Expr:
    return inner(flux, flux) ** 2


@cache
def _extension(dim: int) -> np.ndarray:
    """Return the matrix from -|K| div F and the facets' |f| F·n to the coefficients F_j.

    Here F = Σ_j F_j (corner j - corner 0) / |K|.

    Of all such fields it gives the smallest on a regular simplex.
    """
    derivatives, modes = bernstein.derivatives(dim, _DEGREE), bernstein.facets(dim, _DEGREE)
    identity = np.eye(len(derivatives[0]))
    normals = dim * np.vstack([np.ones(dim), -np.eye(dim)])
    conditions = np.block(
        [
            [derivatives[0] - derivatives[j + 1]]
            + [normal * identity[:, m] for normal, m in zip(normals[:, j], modes, strict=True)]
            for j in range(dim)
        ]
    )
    dims = [dim] + [dim - 1] * (dim + 1)
    raising = scipy.linalg.block_diag(*(bernstein.interpolation(d, 3, _DEGREE) for d in dims))
    metric = np.kron(np.eye(dim) + 1, bernstein.mass(dim, _DEGREE))
    whitening = np.linalg.inv(np.linalg.cholesky(metric))
    extension = raising @ np.linalg.pinv(whitening @ conditions, 1e-10) @ whitening
    return extension.reshape(len(extension), dim, -1).transpose(1, 0, 2)
