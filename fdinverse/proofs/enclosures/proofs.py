"""Proved bounds on the error of an approximate solution. Equations are docs/certificate.md's."""

from collections.abc import Iterator
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from firedrake import Function

from adaptivity.parallel import anywhere, largest, smallest, summed, total

from ...fem.bound import Bound
from ...fem.cellwise import weighted_product
from ...fem.load import Load
from ...geometry import bernstein
from ...geometry.internals import as_function, cell_nodes
from ...geometry.simplices import Simplices
from ...geometry.triangulation import nodal_values
from ...physics.equation import Equation
from . import constants
from .cell_graph import CellGraph
from .flux import Flux, Residual
from .interior import Interior, smoothed
from .poles import Poles, sizes
from .rims import Rims
from .variation import Variation


class Prover:
    """What the proofs on one mesh share, and which of them apply.

    Under a `variation` the equation is its floor. Without that, or without `rims`, the bounds are
    those for the coefficients' means, or for the mesh's own domain.
    """

    def __init__(
        self,
        equation: Equation,
        domain: constants.DomainConstants,
        exact: bool = True,
        variation: Variation | None = None,
        rims: Rims | None = None,
    ) -> None:
        self.equation, self.domain, self.variation, self.rims = equation, domain, variation, rims
        self.grid, self.comm = equation.grid, equation.grid.comm
        self.diffusion = equation.diffusion.least
        self.least = smallest(self.comm, self.diffusion)
        constant = largest(self.comm, self.diffusion) == self.least
        constant &= equation.diffusion.excess is None
        constant &= equation.is_all_dirichlet and equation.transport is None
        self.has_duality = constant and domain.convex and variation is None
        # Where another step is estimated anyway, poles and natural sides would only cost time.
        exact &= equation.has_constant_coefficients or variation is not None
        self._is_exact = exact and (self.grid.domain.geometry is None or rims is not None)
        self.has_points = self._is_exact and variation is None
        is_isotropic = equation.transport is None and equation.diffusion.excess is None
        self.has_interior = self._is_exact and is_isotropic
        self._green = constants.green(self.grid.dim, self.grid.volume) / self.least
        self._fluxes: WeakKeyDictionary[Function, Flux] = WeakKeyDictionary()

    @cached_property
    def _graph(self) -> CellGraph:
        return CellGraph(self.equation)

    @cached_property
    def _interior(self) -> Interior:
        return Interior(self.equation, self.variation, self.domain.friedrichs)

    def _flux(self, load: Load, solution: Function) -> Flux:
        """Return the flux, which is built once for each solution and ignores the load's
        oscillation.
        """
        if solution not in self._fluxes:
            residual = Residual.of(self.equation, load, solution)
            self._fluxes[solution] = Flux(self.equation, self._graph, residual)
        return self._fluxes[solution]

    def energy(self, load: Load, solution: Function, where: np.ndarray | bool = True) -> Bound:
        """Bound the energy error, by Prager and Synge: eq. (6). The flux counts only `where`."""
        grid, equation, flux = self.grid, self.equation, self._flux(load, solution)
        local = np.sqrt(flux.squares * where) + np.sqrt(grid.volumes) * load.fluxes[0]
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
        """Bound the energy of the response to Πf - p, which is the quadrature's error in
        the load f.
        """
        parts = (
            Bound.norm(self.comm, density.squared_projection_errors)
            * self.domain.on(density.simplices)
            for density in load.densities
        )
        return sum(parts, Bound.zero(self.grid.size))

    def l2(self, load: Load, solution: Function) -> Bound:
        """Bound the L2 error under a density, by the duality of Aubin and Nitsche.

        Split the flux into cell means and a rest. Poincaré's inequality bounds the rest, and the
        means act through their jumps.
        """
        grid, flux = self.grid, self._flux(load, solution)
        local, at_hats = self._by_means(flux, np.ones(grid.size, dtype=bool))
        oscillations = np.sqrt(self._oscillations(load))
        local += constants.interpolation(grid.dim)[0] * grid.diameters**2 * oscillations
        rest = Bound.norm(self.comm, self._rest(load, flux)) * self.domain.friedrichs**2
        return self.by_regularity(local, at_hats) + rest

    def l2_inside(self, load: Load, solution: Function, local: np.ndarray) -> Bound | None:
        """Bound the L2 error under a density plus a load of at most Σ local |D²φ|_K: eq. (24).

        Return None if that load touches a wall.
        """
        grid, interior, friedrichs = self.grid, self._interior, self.domain.friedrichs
        space = grid.space("CG", 1)
        beside = as_function(space, Simplices(grid, interior.weights == 0).touched(space))
        inner = interior.gain * grid.diameters * self.diffusion**0.5 < friedrichs * interior.weights
        inner &= ~nodal_values(beside).any(axis=1)
        of_flux, at_hats = self._by_means(self._flux(load, solution), inner)
        hats, of_hats = smoothed(at_hats, self.equation.cells)
        if (bound := interior.bound(local + of_flux + of_hats)) is None:
            return None
        squares = self.equation.cells.integrals(hats.cubics, hats.cubics)
        bound += Bound.norm(self.comm, squares) * friedrichs**2
        return bound + self.energy(load, solution, ~inner) * friedrichs

    def has_maximum(self, load: Load) -> bool:
        """Return whether the maximum error can be bounded.

        A load on facets that is only square integrable must lie on the boundary of a plane domain.
        """
        if not (self._is_exact or self.equation.is_all_dirichlet):
            return False
        rough = [
            np.any(norms * (self.grid.dim == 3 or ~self.grid.exterior[facets.mask]))
            for facets, norms in self._facet_norms(load)
        ]
        return not anywhere(self.comm, any(rough) or np.isinf(load.fluxes[1]).any())

    def maximum(self, load: Load, solution: Function, l2: Bound) -> Bound:
        """Bound the maximum error, by Talenti's symmetrisation: eqs. (8), (9) and (10)."""
        dim, flux = self.grid.dim, self._flux(load, solution)
        squares = (np.sqrt(self._rest(load, flux)) + np.sqrt(self._oscillations(load))) ** 2
        rest, rim = (
            Bound.norm(self.comm, x) * (1 / self.least) for x in (squares, self._on_rim(load))
        )
        volumes = self.grid.volume * 0.7 ** np.arange(100)
        volumes = volumes[self.domain.inner_share(dim, volumes) > 0]
        shares = self.domain.inner_share(dim, volumes)
        of_rest = constants.green(dim, volumes) / shares**2
        of_rim = 4 * volumes**0.25 * np.sqrt(1 / shares - 1) / (2 * np.sqrt(np.pi) * shares) ** 1.5
        options = []
        for power, norm in self._flux_norms(flux, load):
            of_flux = constants.talenti_above_mean(dim, volumes, power) / shares
            factors = np.array([volumes**-0.5, of_flux, of_rest, of_rim])
            a, b, c, d = factors[:, np.argmin([x.value for x in (l2, norm, rest, rim)] @ factors)]
            options.append(l2 * a + norm * b + rest * c + rim * d)
            if self.equation.is_all_dirichlet:
                whole = constants.talenti(dim, self.grid.volume, power)
                options.append(norm * whole + rest * constants.green(dim, self.grid.volume))
        # The response to the currents through Robin facets obeys the maximum principle.
        potentials = 2 * np.abs(flux.potential) * (self.equation.robin > 0).any(axis=1)
        best = min(options, key=lambda bound: bound.value)
        return best.scaled_to(best.value + max(largest(self.comm, potentials), 0.0))

    def at_poles(
        self, load: Load, solution: Function, poles: Poles
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bound |residual(S)| in eq. (15), for each pole and for each pair of a pole and a cell."""
        grid, flux, count = self.grid, self._flux(load, solution), len(poles.positions)
        owners, cells, _, unit = poles.pairs(self.equation.cells)
        shares = np.abs(flux.fourth_powers[cells]) ** 0.25 * poles.slope_norms
        masses = np.sqrt(grid.volumes * self._rest(load, flux))[cells] * sizes(unit, grid.dim)
        masses += np.sqrt(grid.volumes * self._oscillations(load))[cells] * unit.root_mean_square
        bounds = np.bincount(owners, shares + masses, count).astype(float)
        if (robin := Simplices(grid, self.equation.robin > 0)).volume:
            owners, rows, _, unit = poles.pairs(robin)
            means = np.abs(unit.polynomials).mean(axis=1) + unit.mean
            bounds += np.bincount(owners, np.abs(flux.robin[robin.mask])[rows] * means, count)
        for facets, norms in self._facet_norms(load):
            owners, rows, _, unit = poles.pairs(facets)
            masses_on = (norms * np.sqrt(facets.volumes))[rows]
            seen = np.where(masses_on > 0, sizes(unit, facets.dim), 0.0)
            bounds += np.bincount(owners, masses_on * seen, count)
        return summed(self.comm, bounds), shares + masses

    def duality(self, load: Load, solution: Function) -> Bound:
        """Bound the L2 error under Diracs, from the residual itself."""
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
        """Bound the L2 error by eq. (12), given that residual(φ - Iφ) <= Σ local |D²φ|_K."""
        reaction = self.equation.reaction.means
        spread = largest(self.comm, reaction) - smallest(self.comm, reaction)
        regularity = (1 + spread * self.domain.friedrichs**2) / self.least
        bound = Bound.norm(self.comm, local**2) * regularity
        if at_hats is None:
            return bound
        inner = self.equation.free(self.grid.space("CG", 1))
        return bound.scaled_to(bound.value + self._green * total(self.comm, np.abs(at_hats[inner])))

    def _by_means(self, flux: Flux, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return c and h with ∫ F·∇φ <= Σ c |D²φ|_K + Σ h φ(vertex), over some cells."""
        grid, means = self.grid, flux.means * cells[:, None]
        varying = np.maximum(flux.squares * cells - grid.volumes * np.square(means).sum(axis=1), 0)
        at_hats = grid.volumes[:, None] * np.einsum("cij,cj->ci", grid.slopes, means)
        jumps = grid.both_sides(grid.dim * at_hats) * ~grid.exterior
        local = constants.poincare(grid) * np.sqrt(varying) + constants.facet_means(grid, jumps / 2)
        return local, self._hats(at_hats)

    def _flux_norms(self, flux: Flux, load: Load) -> Iterator[tuple[float, Bound]]:
        """Yield each p with |F / √(k k₀)| in L^p. Near a singular corner, p near dim is best."""
        scales, lowest = self.diffusion * self.least, max(self.grid.dim, 2)
        volumes, (second, fourth) = self.grid.volumes, load.fluxes
        squares = (np.abs(flux.squares) ** 0.5 + volumes**0.5 * second) ** 2 / scales
        fourths = (np.abs(flux.fourth_powers) ** 0.25 + volumes**0.25 * fourth) ** 4 / scales**2
        for power in lowest + (constants.FLUX_POWER - lowest) * 0.5 ** np.arange(5):
            powers = squares ** (2 - power / 2) * fourths ** (power / 2 - 1)  # by Hölder
            # The exponent makes the cells' shares fall with their size as other indicators do.
            shares = Bound.sum(self.comm, powers ** (1.6 / power))
            yield power, shares.scaled_to(total(self.comm, powers) ** (1 / power))

    def _facet_norms(self, load: Load) -> Iterator[tuple[Simplices, np.ndarray]]:
        """Yield, on each facet, the norm of what the computed cubics leave of the load."""
        for x in (x for x in load.densities if x.simplices.are_facets):
            errors = np.sqrt(x.simplices.volumes * x.projection_errors)
            natural = ~self.equation.dirichlet[x.simplices.mask]
            yield x.simplices, natural * (np.sqrt(x.oscillations) + errors)

    def _on_rim(self, load: Load) -> np.ndarray:
        """Return the squares of `_facet_norms`, summed by cell."""
        norms = sum(facets.spread(x) for facets, x in self._facet_norms(load))
        return np.square(norms + 0.0 * self.grid.exterior).sum(axis=1)

    def _hats(self, at_corners: np.ndarray) -> np.ndarray:
        space = self.grid.space("CG", 1)
        return self.grid.add_up(space, cell_nodes(space), at_corners)

    def _rest(self, load: Load, flux: Flux) -> np.ndarray:
        """Return each cell's squared norm of the cubic density that the flux leaves."""
        left = np.abs(flux.leftover + self.equation.reaction.means * flux.potential) + flux.rounding
        in_cells = (x for x in load.densities if not x.simplices.are_facets)
        errors = sum(np.sqrt(x.squared_projection_errors) for x in in_cells)
        return (np.sqrt(self.grid.volumes) * left + errors) ** 2

    def _oscillations(self, load: Load) -> np.ndarray:
        in_cells = (x for x in load.densities if not x.simplices.are_facets)
        parts = (x.simplices.by_cell(np.sqrt(x.oscillations)) for x in in_cells)
        return sum(parts, np.zeros(self.grid.size)) ** 2
