"""Proved bounds on the error of an approximate solution; docs/certificate.md derives each."""

from functools import cached_property

import numpy as np
from firedrake import Function

from adaptivity.parallel import largest, smallest, total

from ..discrete.equation import Equation
from ..fem.load import Load
from ..geometry import bernstein
from ..geometry.simplices import Simplices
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

    def flux(self, load: Load, solution: Function) -> Flux:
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
        leftover = Bound.norm(self.comm, grid.volumes * (abs(flux.leftover) + flux.rounding) ** 2)
        return Bound.norm(self.comm, squares) + leftover * self.domain.friedrichs + self.drift(load)

    def drift(self, load: Load) -> Bound:
        """The energy of the response to what quadrature gets wrong of the load's cubics."""
        parts = (
            Bound.norm(self.comm, density.squared_drifts) * self.domain.on(density.simplices)
            for density in load.densities
        )
        return sum(parts, Bound(0.0, np.zeros(self.grid.size)))

    def l2(self, load: Load, flux: Flux) -> Bound:
        """Aubin and Nitsche: F less its cell means meets ∇φ less its own, and the means jump."""
        grid, means = self.grid, flux.means
        varying = np.maximum(flux.squares - grid.volumes * np.square(means).sum(axis=1), 0)
        at_hats = grid.volumes[:, None] * np.einsum("cij,cj->ci", grid.slopes, means)
        jumps = grid.both_sides(grid.dim * at_hats) * ~grid.exterior
        local = constants.poincare(grid) * np.sqrt(varying) + constants.facet_means(grid, jumps / 2)
        local += (
            constants.interpolation(grid.dim)[0]
            * grid.diameters**2
            * np.sqrt(self._oscillations(load))
        )
        rest = Bound.norm(self.comm, self._rest(load, flux)) * self.domain.friedrichs**2
        return self.by_regularity(local, self._hats(at_hats)) + rest

    def maximum(self, load: Load, flux: Flux, l2: Bound | None) -> Bound:
        """Talenti's symmetrisation. A small L2 error confines it to where the error is large."""
        dim, power = self.grid.dim, constants.FLUX_POWER
        powers = flux.fourth_powers / (self.diffusion * self.least) ** 2
        # Flattened to fall with the cell size as other indicators do.
        norm = Bound.sum(self.comm, powers**0.4).scaled_to(total(self.comm, powers) ** (1 / power))
        squares = self._rest(load, flux) + self._oscillations(load)
        rest = Bound.norm(self.comm, squares) * (1 / self.least)
        volume = self.grid.volume
        whole = norm * constants.talenti(dim, volume) + rest * constants.green(dim, volume)
        if l2 is None:
            return whole

        def factors(volume: float) -> np.ndarray:
            return np.array(
                [
                    volume**-0.5,
                    constants.talenti_above_mean(dim, volume),
                    constants.green(dim, volume),
                ]
            )

        options = map(factors, volume * 0.7 ** np.arange(100))
        a, b, c = min(options, key=lambda x: x @ [l2.value, norm.value, rest.value])
        return min(whole, l2 * a + norm * b + rest * c, key=lambda bound: bound.value)

    def duality(self, load: Load, solution: Function) -> Bound:
        """The L2 error under Diracs, from the residual itself."""
        assert load.diracs is not None and not load.densities
        grid, dim, points, equation = self.grid, self.grid.dim, load.diracs.points, self.equation
        residual = Residual.of(equation, load, solution, floating=False)
        in_cell, on_facet, at_point = constants.interpolation(dim)

        def size(polynomials: np.ndarray, dim: int) -> np.ndarray:
            return np.sqrt(np.maximum(bernstein.mean_product(polynomials, polynomials, dim), 0))

        means = residual.facets.mean(axis=2)
        masses = in_cell * grid.volumes * (size(residual.cells, dim) + residual.rounding)
        masses += on_facet * size(residual.facets - means[:, :, None], dim - 1).sum(axis=1) / 2
        off_vertex = points.barycentric.max(axis=1) < 1
        masses += at_point * points.by_cell(np.abs(load.diracs.weights) * off_vertex)
        local = grid.diameters**2 * masses / np.sqrt(grid.volumes) + constants.facet_means(
            grid, means / 2
        )

        space = grid.space("CG", 1)
        mean_flux = self.diffusion[:, None] * grid.gradients(grid.variations(solution)).mean(axis=2)
        action = self._hats(grid.volumes[:, None] * np.einsum("cij,cj->ci", grid.slopes, mean_flux))
        reaction = equation.reaction.means[:, None] * grid.polynomials(solution)
        action += equation.cells.tested(reaction, space)
        return self.by_regularity(local, load.tested(space) - action)

    def by_regularity(self, local: np.ndarray, at_hats: np.ndarray | None = None) -> Bound:
        """Miranda and Talenti, if residual(φ - Iφ) <= Σ local |D²φ|_K."""
        reaction = self.equation.reaction.means
        spread = largest(self.comm, reaction) - smallest(self.comm, reaction)
        regularity = (1 + spread * self.domain.friedrichs**2) / self.least
        bound = Bound.norm(self.comm, local**2) * regularity
        if at_hats is None:
            return bound
        return bound.scaled_to(
            bound.value + self._green * total(self.comm, np.abs(at_hats[self._inner]))
        )

    def _hats(self, at_corners: np.ndarray) -> np.ndarray:
        grid, space = self.grid, self.grid.space("CG", 1)
        return grid.add_up(space, grid.nodes(space), at_corners)[: space.dof_dset.size]

    @cached_property
    def _inner(self) -> np.ndarray:
        return ~Simplices(self.grid, self.equation.dirichlet).touched(self.grid.space("CG", 1))

    def _rest(self, load: Load, flux: Flux) -> np.ndarray:
        """Each cell's squared norm of the cubic density that the flux leaves."""
        left = np.abs(flux.leftover + self.equation.reaction.means * flux.potential) + flux.rounding
        drifts = (np.sqrt(x.squared_drifts) for x in load.densities if not x.simplices.are_facets)
        return (np.sqrt(self.grid.volumes) * left + sum(drifts)) ** 2

    def _oscillations(self, load: Load) -> np.ndarray:
        in_cells = (x for x in load.densities if not x.simplices.are_facets)
        return sum(
            (x.simplices.by_cell(x.oscillations) for x in in_cells), np.zeros(self.grid.size)
        )
