"""Proved bounds on the error of an approximate solution; docs/certificate.md derives each."""

from functools import cached_property

import numpy as np

from adaptivity.parallel import largest, smallest, total

from ..equation import Equation
from ..fem import bernstein
from ..fem.load import Load
from ..fem.simplices import Simplices
from . import constants
from .bound import Bound
from .cell_graph import CellGraph
from .flux import Flux, Residual


class Prover:
    """What the proofs on one mesh share, and which of them apply."""

    def __init__(
        self, equation: Equation, floating: bool, domain: constants.DomainConstants
    ) -> None:
        self.equation, self.floating, self.domain = equation, floating, domain
        self.grid, self.comm = equation.grid, equation.grid.comm
        self.diffusion = equation.diffusion.means
        self.least = smallest(self.comm, self.diffusion)
        constant = largest(self.comm, self.diffusion) == self.least
        self.has_maximum = equation.is_all_dirichlet
        self.has_duality = equation.is_all_dirichlet and constant and domain.convex
        self._green = constants.green(self.grid.dim, self.grid.volume) / self.least

    @cached_property
    def _graph(self) -> CellGraph:
        return CellGraph(self.equation, self.floating)

    def flux(self, load: Load, solution: np.ndarray) -> Flux:
        residual = Residual.of(self.equation, load, solution, self.floating)
        return Flux(self.equation, self._graph, residual)

    def energy(self, load: Load, flux: Flux) -> Bound:
        """Prager and Synge, with each cell's oscillation."""
        grid, equation = self.grid, self.equation
        local = np.sqrt(flux.squares)
        for density in load.densities:
            simplices = density.simplices
            factors = (
                constants.cell_trace(grid) if simplices.are_facets else constants.poincare(grid)
            )
            local += simplices.by_cell(factors[simplices.mask] * np.sqrt(density.oscillations))
        films = np.where(equation.robin > 0, equation.robin * grid.areas, np.inf)
        squares = local**2 / self.diffusion + (flux.robin**2 / films).sum(axis=1)
        squares += equation.reaction.means * grid.volumes * flux.potential**2
        leftover = Bound.norm(self.comm, grid.volumes * flux.leftover**2)
        return Bound.norm(self.comm, squares) + leftover * self.domain.friedrichs

    def maximum(self, load: Load, flux: Flux) -> Bound:
        """Talenti's symmetrisation, for the flux and for what it leaves."""
        grid = self.grid
        powers = flux.fourth_powers / (self.diffusion * self.least) ** 2
        rest = grid.volumes * (flux.leftover + self.equation.reaction.means * flux.potential) ** 2
        for density in load.densities:
            rest += density.simplices.by_cell(density.oscillations)
        main = Bound.sum(self.comm, powers).root(constants.FLUX_POWER)
        return (
            main * constants.talenti(grid.dim, grid.volume)
            + Bound.norm(self.comm, rest) * self._green
        )

    def duality(self, load: Load, solution: np.ndarray) -> Bound:
        """The L2 error under Diracs, by Aubin and Nitsche with Miranda and Talenti."""
        assert load.diracs is not None and not load.densities
        grid, dim, points = self.grid, self.grid.dim, load.diracs.points
        residual = Residual.of(self.equation, load, solution, floating=False)
        in_cell, on_facet, at_point = constants.interpolation(dim)

        def size(polynomials: np.ndarray, dim: int) -> np.ndarray:
            return np.sqrt(np.maximum(bernstein.mean_product(polynomials, polynomials, dim), 0))

        masses = in_cell * grid.volumes * size(residual.cells, dim)
        masses += on_facet * size(residual.facets, dim - 1).sum(axis=1) / 2
        off_vertex = points.barycentric.max(axis=1) < 1
        masses += at_point * points.by_cell(np.abs(load.diracs.weights) * off_vertex)
        reaction = self.equation.reaction.means
        spread = largest(self.comm, reaction) - smallest(self.comm, reaction)
        regularity = (1 + spread * self.domain.friedrichs**2) / self.least
        bound = Bound.norm(self.comm, (grid.diameters**2 * masses) ** 2 / grid.volumes) * regularity
        algebraic = self._algebraic(load, solution)
        return bound.scaled_to(bound.value + self._green * total(self.comm, np.abs(algebraic)))

    def _algebraic(self, load: Load, polynomials: np.ndarray) -> np.ndarray:
        """load(v) - a(solution, v) for the hat functions v that vanish on the boundary."""
        grid, equation, space = self.grid, self.equation, self.grid.space("CG", 1)
        mean_flux = equation.diffusion.means[:, None] * grid.gradients(polynomials).mean(axis=2)
        local = grid.volumes[:, None] * np.einsum("cij,cj->ci", grid.slopes, mean_flux)
        action = grid.add_up(space, grid.nodes(space), local)[: space.dof_dset.size]
        action += equation.cells.tested(equation.reaction.means[:, None] * polynomials, space)
        return (load.tested(space) - action)[~Simplices(grid, equation.dirichlet).touched(space)]
