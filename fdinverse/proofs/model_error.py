"""The effect of what the discrete model leaves out.

That is curved sides, coefficients' variation within cells, Dirichlet data beyond their
interpolant, sealed leaks and thin boundary layers. Each changes the optimum, to first order, as it
changes the Lagrangian at the computed solution. None of this is proved.
"""

from functools import cached_property

import numpy as np

from adaptivity.parallel import anywhere, total

from ..fem.bound import Bound
from ..fem.facet_values import CurvedFacets, FacetValues
from ..geometry import bernstein
from ..geometry.internals import as_function, quadrature
from ..geometry.simplices import Simplices
from ..geometry.triangulation import nodal_values
from ..inversions.base import Solution
from ..physics.transport import Transport
from ..quadrature.density import Density
from ..statement.models import Dirichlet, Model
from .duals.choice import dual_of
from .enclosures.proofs import Prover

CURVED = "the gap between the mesh and curved boundaries or interfaces is estimated"
VARYING = "the effect of coefficients that vary within a cell is estimated"
DIRICHLET = "the Dirichlet data are not one continuous piecewise cubic; their effect is estimated"
LEAK = "the reaction or Robin term is too weak for double precision; its effect is estimated"
LAYERS = "the effect of boundary layers that are thinner than a cell is estimated"
_MARGIN = 2.0  # on a first-order term whose sign is not used


class ModelError:
    """The estimate that the optimum moves by `shift`, give or take `margin`.

    An interval with a `prover` has no weak conditions, and bounds the effect of smooth Dirichlet
    data. It may also bound that of the coefficients' variation, and of round rims.
    """

    def __init__(
        self, solution: Solution, state: np.ndarray, adjoint: np.ndarray, prover: Prover | None
    ) -> None:
        proved = prover is not None
        self._solution, self._state, self._adjoint = solution, state, adjoint
        self._discrete = discrete = solution.discrete
        self._equation, self._grid = discrete.equation, discrete.grid
        self.shift, self.margin = 0.0, Bound.zero(self._grid.size)
        if self._equation.sealed_leaks:
            self._sealed_leaks()
        self.leak = self.margin.value
        if not (self._equation.has_constant_coefficients or (prover and prover.variation)):
            self._varying_coefficients()
        lifting = None if self._equation.is_homogeneous else discrete.enriched.elements.lifting
        if lifting and not lifting.exact and (lifting.gaps is None or not proved):
            self._dirichlet_data()
        transport = None if proved else self._equation.transport
        if transport and anywhere(self._grid.comm, transport.weak):
            self._thin_layers(transport)
        if self._grid.domain.geometry is not None and not (prover and prover.rims):
            self._curved_facets()

    def _add(self, cells: np.ndarray, reason: str, signed: bool = False) -> None:
        self.shift += total(self._grid.comm, cells) if signed else 0.0
        size = Bound.sum(self._grid.comm, np.abs(cells) * (1.0 if signed else _MARGIN))
        self.margin += size.assuming(reason)

    def _sealed_leaks(self) -> None:
        """Add what sealed leaks drain beyond their level, and what a change of that level
        would gain.
        """
        observed, force = self._discrete.observed, 0.0
        for leak in self._equation.sealed_leaks:
            simplices, weights = leak.simplices, leak.simplices.volumes * leak.means
            state = simplices.restrict(self._state) - self._equation.sealed_level
            adjoint = simplices.restrict(self._adjoint)
            self._add(simplices.by_cell(weights * np.abs(state * adjoint).max(axis=1)), LEAK)
            force += total(self._grid.comm, weights * adjoint.mean(axis=1))
        gain = force**2 / observed.inner(observed.ones, observed.ones) / 2
        self._add(gain * self._grid.volumes / self._grid.volume, LEAK)

    def _varying_coefficients(self) -> None:
        grid, equation = self._grid, self._equation
        points, weights = quadrature(grid.dim, 4)
        basis = bernstein.basis(points)
        slopes = [grid.gradients(x) @ basis for x in (self._state, self._adjoint)]
        diffusion = equation.diffusion
        both = np.prod([np.sqrt(np.square(x).sum(axis=1) @ weights) for x in slopes], axis=0)
        if diffusion.excess is None:
            spread = _deviation((slopes[0] * slopes[1]).sum(axis=1), weights)
        else:
            outer = _deviation(slopes[0][:, :, None] * slopes[1][:, None], weights)
            spread = np.linalg.norm(outer, axis=(1, 2))
        cells = diffusion.deviations * spread + diffusion.layering * both
        for axis, velocity in enumerate(
            equation.transport.components if equation.transport else ()
        ):
            carried = slopes[0][:, axis] * (self._adjoint @ basis)
            cells += np.sqrt(velocity.remainders) * _deviation(carried, weights)
        products = (self._state @ basis) * (self._adjoint @ basis)
        cells += np.sqrt(equation.reaction.variances) * _deviation(products, weights)
        self._add(grid.volumes * cells, VARYING)
        for side in equation.sides:
            if side.robin is not None:
                facets = FacetValues(side.facets, self._state, self._adjoint)
                spread = _deviation(facets.state * facets.adjoint, facets.weights)
                self._add(side.facets.cell_integrals(side.robin.variances**0.5 * spread), VARYING)

    def _dirichlet_data(self) -> None:
        observed = self._discrete.observed
        # What the cubics miss reaches about a cell deep, and the data see that layer too.
        layers = self._grid.diameters * observed.peak_gain**2 / self._grid.volume
        for side in self._equation.sides:
            if side.robin is None:
                facets = FacetValues(side.facets, self._state, self._adjoint)
                missed = side.value.polynomials - side.facets.restrict(self._lifting)
                squares = side.facets.integrals(missed, missed) + side.value.oscillations
                force = self._dirichlet_force(facets)
                squares = side.facets.by_cell(np.abs(squares))
                first_order = np.sqrt(squares * facets.integrals(force**2))
                self._add(layers * squares / 4 + first_order, DIRICHLET)

    def _thin_layers(self, transport: Transport) -> None:
        """Add the effect of weak Dirichlet conditions, which put a jump in place of a
        steep layer.
        """
        grid, solution, observed = self._grid, self._solution, self._discrete.observed
        facets = FacetValues(Simplices(grid, transport.weak), self._state, self._adjoint)
        jumps = np.abs(facets.state - facets.of(self._lifting))
        pull = observed.load(solution.residual)

        def density(*densities: Density) -> np.ndarray | float:
            in_cells = (x for x in densities if not x.simplices.are_facets)
            return np.abs(sum(facets.on(x.simplices, x.polynomials) for x in in_cells))

        unit = observed.plain.load(observed.mixing_gain**2 * observed.plain.ones)
        seen = density(*unit.densities)
        effect = jumps * (density(*pull.densities) + seen * jumps / 4)
        effect += np.abs(facets.adjoint) * density(*solution.load.densities, self._equation.forcing)
        self._add(facets.integrals(transport.layers[transport.weak][:, None] * effect), LAYERS)
        if pull.diracs and unit.diracs:  # a sensor within the layer reads part of the jump
            points = pull.diracs.points
            depths = points.barycentric / np.linalg.norm(grid.slopes[points.cells], axis=2)
            shares = np.exp(-np.abs(depths) / transport.layers[points.cells])
            errors = (shares * facets.simplices.spread(jumps.max(axis=1))[points.cells]).sum(axis=1)
            effect = errors * (np.abs(pull.diracs.weights) + unit.diracs.weights * errors / 2)
            self._add(points.by_cell(effect), LAYERS)

    def _curved_facets(self) -> None:
        """Add the shape derivative, on each facet and on the sliver between it and its curve."""
        grid, equation, solution = self._grid, self._equation, self._solution
        curved = CurvedFacets(grid, self._state, self._adjoint)
        simplices, state, adjoint = curved.simplices, curved.state, curved.adjoint
        fluxes = self._fluxes(curved)
        optimal_share = dual_of(solution.penalty, solution.discrete).optimal_share

        reaction = curved.of(equation.reaction.polynomials)
        outflux, adjoint_outflux = curved.normal_parts(fluxes)
        density = (fluxes[0] * curved.slopes[1]).sum(axis=1)
        density -= outflux * curved.adjoint_normal + adjoint_outflux * curved.state_normal
        for axis, velocity in enumerate(
            equation.transport.components if equation.transport else ()
        ):
            density += curved.of(velocity.polynomials) * curved.slopes[0][:, axis] * adjoint
        density += (reaction * state - curved.of(equation.forcing.polynomials)) * adjoint
        surface = np.zeros_like(density)  # the change of what is integrated over the facet
        shares = [(x, optimal_share) for x in solution.load.densities]
        for source, share in shares + [(x, 0.0) for x in equation.prior]:
            values = curved.on(source.simplices, source.polynomials) * adjoint
            values *= share - 1  # now the density of R(u) - u w
            if source.simplices.are_facets:
                surface += values * (curved.stretch - 1)
            else:
                density += values
        if (observed := self._discrete.observed).function is not None:
            if observed.simplices.are_facets:
                seen = observed.simplices.mask[simplices.mask]
                flat, moved = ((x - state) ** 2 / 2 for x in curved.sample(observed.function, seen))
                surface += (moved * curved.stretch - flat) * seen[:, None]
            else:
                density += curved.on(observed.simplices, solution.residual) ** 2 / 2
        for side in equation.sides:
            here = side.facets.mask[simplices.mask]
            flat, moved = curved.sample(side.condition.value, here)
            if isinstance(side.condition, Dirichlet):
                surface += self._dirichlet_force(curved) * (moved - flat)
            else:
                robin, moved_robin = curved.sample(side.condition.coefficient, here)
                outflow, moved_outflow = robin * state - flat, moved_robin * state - moved
                surface += (moved_outflow * curved.stretch - outflow) * adjoint

        sliver = curved.simplices.volumes * ((density * curved.gaps) @ curved.weights)
        # The two sides of an interface largely cancel; each takes half of the sum.
        net = grid.both_sides(simplices.spread(sliver)) * np.where(grid.exterior, 1.0, 0.5)
        self._add(net.sum(axis=1), CURVED, signed=True)
        self._add(curved.integrals(surface), CURVED, signed=True)
        if solution.load.diracs is not None:  # Diracs on the rim of their region would move with it
            space = grid.space("CG", 1)
            weights = nodal_values(as_function(space, np.abs(solution.load.tested(space))))
            masses = simplices.at_corners(weights).sum(axis=1)
            inside = self._discrete.support.holders[simplices.cells]
            moves = np.abs(curved.gaps * curved.adjoint_normal).max(axis=1)
            self._add(simplices.by_cell(inside * masses * moves) / (2 * _MARGIN), CURVED)

    @cached_property
    def _lifting(self) -> np.ndarray:
        system = self._discrete.enriched
        return self._grid.polynomials(system.function(system.elements.lifting.values))

    def _fluxes(self, facets: FacetValues) -> np.ndarray:
        """Return the diffusion times the gradients of state and adjoint."""
        cells = facets.simplices.cells
        if isinstance(self._equation.model, Model):
            return self._discrete.system.stiffness[cells, None, None] * facets.slopes
        return self._equation.diffusion.tensors[cells] @ facets.slopes

    def _dirichlet_force(self, facets: FacetValues) -> np.ndarray:
        """Return the derivative of the cost by the Dirichlet values."""
        force = facets.normal_parts(self._fluxes(facets)[1])
        if (transport := self._equation.transport) is None:
            return force
        inflows = np.maximum(-transport.outflows, 0) * transport.weak
        return force - inflows[facets.simplices.mask][:, None] * facets.adjoint


def _deviation(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(values - (values @ weights)[..., None]) @ weights)
