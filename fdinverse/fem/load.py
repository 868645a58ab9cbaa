"""Right-hand sides of the state and adjoint equations."""

from dataclasses import dataclass

import numpy as np

from ..geometry.internals import Space, owned_count
from ..geometry.points import Points
from ..geometry.triangulation import Triangulation
from ..quadrature.density import Density


@dataclass(frozen=True, eq=False)
class Diracs:
    points: Points
    weights: np.ndarray

    @property
    def off_vertex(self) -> np.ndarray:
        """The mass in each cell that is not at a corner, where interpolation would
        make no error.
        """
        return self.points.by_cell(np.abs(self.weights) * (self.points.barycentric.max(axis=1) < 1))


@dataclass(frozen=True, eq=False)
class Load:
    """A measure: densities on cells and facets, and point masses."""

    densities: tuple[Density, ...] = ()
    diracs: Diracs | None = None
    noisy: bool = False  # whether what varies within a cell is mostly noise
    # It may also hold v ↦ ∫ G·∇v. Of G only this is known: its means of order 2 and 4 on each cell.
    fluxes: tuple[np.ndarray | float, np.ndarray | float] = (0.0, 0.0)

    @property
    def cubics(self) -> np.ndarray:
        """The Bernstein coefficients of a load that is a single density, as a source is."""
        return self.densities[0].polynomials

    def tested(self, space: Space) -> np.ndarray:
        """Return the action of the load on each owned basis function."""
        vector = np.zeros(owned_count(space))
        for density in self.densities:
            vector += density.simplices.tested(density.polynomials, space)
        if self.diracs is not None:
            vector += self.diracs.points.tested(self.diracs.weights, space)
        return vector

    def integral_errors(self, cubics: np.ndarray) -> np.ndarray:
        """Return each cell's part of the quadrature's error in the load's action on cubics."""
        parts = (x.integral_errors(x.simplices.restrict(cubics)) for x in self.densities)
        return sum(parts, np.zeros(len(cubics)))

    def variation(self, grid: Triangulation) -> np.ndarray:
        """Bound the total variation of the polynomials and point masses in each cell from above."""
        cells = np.zeros(grid.size)
        for density in self.densities:
            cells += density.simplices.cell_integrals(np.abs(density.polynomials).mean(axis=1))
        if self.diracs is not None:
            cells += self.diracs.points.by_cell(np.abs(self.diracs.weights))
        return cells
