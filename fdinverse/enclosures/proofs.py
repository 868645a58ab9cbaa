"""Proved bounds on the error of an approximate solution. Equations are docs/certificate.md's."""

from functools import cached_property

import numpy as np
from firedrake import Function

from adaptivity.parallel import largest, smallest, total

from ..discrete.equation import Equation
from ..fem.cellwise import weighted_product
from ..fem.load import Load
from ..geometry import bernstein
from ..geometry.internals import as_function, cell_nodes
from ..geometry.simplices import Simplices
from ..geometry.triangulation import nodal_values
from ..quadrature.density import Density
from . import constants
from .bound import Bound
from .cell_graph import CellGraph
from .flux import Flux, Residual


class Prover:
    """What the proofs on one mesh share, and which of them apply."""

    def __init__(self, equation: Equation, domain: constants.DomainConstants) -> None:
        self.equation, self.domain = equation, domain
        self.grid, self.comm = equation.grid, equation.grid.comm
        self.diffusion = equation.diffusion.least
        self.least = smallest(self.comm, self.diffusion)
        constant = largest(self.comm, self.diffusion) == self.least
        constant &= equation.diffusion.excess is None
        self.has_maximum = equation.is_all_dirichlet
        self.has_duality = equation.is_all_dirichlet and constant and domain.convex
        self._green = constants.green(self.grid.dim, self.grid.volume) / self.least
        self._fluxes: dict[int, Flux] = {}

    @cached_property
    def _graph(self) -> CellGraph:
        return CellGraph(self.equation)

    def _flux(self, load: Load, solution: Function) -> Flux:
        """Built once for each solution: it does not depend on the load's oscillation."""
        if solution.count() not in self._fluxes:
            residual = Residual.of(self.equation, load, solution)
            self._fluxes[solution.count()] = Flux(self.equation, self._graph, residual)
        return self._fluxes[solution.count()]

    def energy(self, load: Load, solution: Function) -> Bound:
        """The energy error, by Prager and Synge: eq. (6)."""
        grid, equation, flux = self.grid, self.equation, self._flux(load, solution)
        local = np.sqrt(flux.squares)
        for density in load.densities:
            simplices = density.simplices
            factors = (constants.cell_trace if simplices.are_facets else constants.poincare)(grid)
            local += simplices.by_cell(factors[simplices.mask] * np.sqrt(density.oscillations))
        robin = np.where(equation.robin > 0, equation.robin * grid.areas, np.inf)
        squares = local**2 / self.diffusion + (flux.robin**2 / robin).sum(axis=1)
        squares += equation.reaction.means * grid.volumes * flux.potential**2
        leftover = Bound.norm(self.comm, grid.volumes * (abs(flux.leftover) + flux.rounding) ** 2)
        main = Bound.norm(self.comm, squares)
        return main + leftover * self.domain.friedrichs + self.projection_error(load)

    def projection_error(self, load: Load) -> Bound:
        """The energy of the response to Πf - p, the quadrature's error in the load f."""
        parts = (
            Bound.norm(self.comm, density.squared_projection_errors)
            * self.domain.on(density.simplices)
            for density in load.densities
        )
        return sum(parts, Bound.zero(self.grid.size))

    def l2(self, load: Load, solution: Function) -> Bound:
        """The L2 error under a density, by the duality of Aubin and Nitsche.

        Split the flux into cell means and a rest. Poincaré's inequality bounds the rest, and the
        means act through their jumps.
        """
        grid, flux = self.grid, self._flux(load, solution)
        varying = np.maximum(flux.squares - grid.volumes * np.square(flux.means).sum(axis=1), 0)
        at_hats = grid.volumes[:, None] * np.einsum("cij,cj->ci", grid.slopes, flux.means)
        jumps = grid.both_sides(grid.dim * at_hats) * ~grid.exterior
        local = constants.poincare(grid) * np.sqrt(varying) + constants.facet_means(grid, jumps / 2)
        oscillations = np.sqrt(self._oscillations(load))
        local += constants.interpolation(grid.dim)[0] * grid.diameters**2 * oscillations
        rest = Bound.norm(self.comm, self._rest(load, flux)) * self.domain.friedrichs**2
        return self.by_regularity(local, self._hats(at_hats)) + rest

    def maximum(self, load: Load, solution: Function, l2: Bound | None) -> Bound:
        """The maximum error, by Talenti's symmetrisation: eq. (8), or (9) given an L2 error."""
        dim, power, flux = self.grid.dim, constants.FLUX_POWER, self._flux(load, solution)
        powers = flux.fourth_powers / (self.diffusion * self.least) ** 2
        # The power makes the cells' shares fall with their size as other indicators do.
        norm = Bound.sum(self.comm, powers**0.4).scaled_to(total(self.comm, powers) ** (1 / power))
        squares = self._rest(load, flux) + self._oscillations(load)
        rest = Bound.norm(self.comm, squares) * (1 / self.least)
        volume = self.grid.volume
        whole = norm * constants.talenti(dim, volume) + rest * constants.green(dim, volume)
        if l2 is None:
            return whole

        def factors(volume: float) -> np.ndarray:
            of_flux = constants.talenti_above_mean(dim, volume)
            return np.array([volume**-0.5, of_flux, constants.green(dim, volume)])

        options = map(factors, volume * 0.7 ** np.arange(100))
        a, b, c = min(options, key=lambda x: x @ [l2.value, norm.value, rest.value])
        return min(whole, l2 * a + norm * b + rest * c, key=lambda bound: bound.value)

    def duality(self, load: Load, solution: Function) -> Bound:
        """The L2 error under Diracs, from the residual itself."""
        assert load.diracs is not None and not load.densities
        grid, dim, equation = self.grid, self.grid.dim, self.equation
        residual = Residual.of(equation, load, solution)
        in_cell, on_facet, at_point = constants.interpolation(dim)
        means = residual.facets.mean(axis=2)
        varying = residual.facets - means[:, :, None]
        in_cells = weighted_product(equation.cells, grid.volumes, residual.cells, residual.cells)
        on_facets = np.abs(bernstein.mean_product(varying, varying, dim - 1))
        masses = in_cell * (np.sqrt(np.abs(in_cells)) + grid.volumes * residual.rounding)
        masses += on_facet * np.sqrt(on_facets).sum(axis=1) / 2 + at_point * load.diracs.off_vertex
        local = grid.diameters**2 * masses / np.sqrt(grid.volumes)
        local += constants.facet_means(grid, means / 2)

        space = grid.space("CG", 1)
        action = self._hats(grid.volumes[:, None] * equation.fluxes(solution).mean(axis=2))
        reaction = equation.reaction.means[:, None] * grid.polynomials(solution)
        action += equation.cells.tested(reaction, space)
        return self.by_regularity(local, load.tested(space) - action)

    def by_regularity(self, local: np.ndarray, at_hats: np.ndarray | None = None) -> Bound:
        """The L2 error by eq. (11), if residual(φ - Iφ) <= Σ local |D²φ|_K."""
        reaction = self.equation.reaction.means
        spread = largest(self.comm, reaction) - smallest(self.comm, reaction)
        regularity = (1 + spread * self.domain.friedrichs**2) / self.least
        bound = Bound.norm(self.comm, local**2) * regularity
        if at_hats is None:
            return bound
        inner = self.equation.free(self.grid.space("CG", 1))
        return bound.scaled_to(bound.value + self._green * total(self.comm, np.abs(at_hats[inner])))

    def _hats(self, at_corners: np.ndarray) -> np.ndarray:
        space = self.grid.space("CG", 1)
        return self.grid.add_up(space, cell_nodes(space), at_corners)

    def _rest(self, load: Load, flux: Flux) -> np.ndarray:
        """Each cell's squared norm of the cubic density that the flux leaves."""
        left = np.abs(flux.leftover + self.equation.reaction.means * flux.potential) + flux.rounding
        in_cells = (x for x in load.densities if not x.simplices.are_facets)
        errors = sum(np.sqrt(x.squared_projection_errors) for x in in_cells)
        return (np.sqrt(self.grid.volumes) * left + errors) ** 2

    def _oscillations(self, load: Load) -> np.ndarray:
        in_cells = (x for x in load.densities if not x.simplices.are_facets)
        parts = (x.simplices.by_cell(x.oscillations) for x in in_cells)
        return sum(parts, np.zeros(self.grid.size))


def smoothed(load: Load, cells: Simplices) -> tuple[Load, np.ndarray]:
    """For Diracs at vertices, a density and c with (Diracs - density)(φ) <= Σ c |D²φ|_K."""
    grid, space = cells.grid, cells.grid.space("CG", 1)
    nodes, dim = cell_nodes(space), grid.dim
    patches = grid.sums_at(space, nodes, grid.volumes.repeat(dim + 1))
    levels = nodal_values(as_function(space, load.tested(space))) / patches
    at_corners = (dim + 1) * ((dim + 2) * levels - levels.sum(axis=1, keepdims=True))
    density = Density.exact(cells, at_corners @ bernstein.interpolation(dim, 1, bernstein.CUBIC))
    errors = (np.abs(levels) * constants.dual_function(grid)).sum(axis=1)
    return Load((density,)), grid.volumes * errors
