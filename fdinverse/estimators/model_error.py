"""What the mesh gets wrong of the problem: curved sides, varying coefficients, Dirichlet data.

Each changes the optimum, to first order, as it changes the Lagrangian at the computed solution.
None of this is proved.
"""

import numpy as np

from adaptivity.parallel import total

from ..discrete.discretisation import Solution
from ..discrete.observations import ObservedField
from ..enclosures.bound import Bound
from ..geometry import bernstein
from ..geometry.simplices import Simplices
from ..statement.models import Dirichlet
from .facet_values import CurvedFacets, FacetValues

CURVED = "the gap between the mesh and curved boundaries or interfaces is estimated"
VARYING = "the effect of coefficients that vary within a cell is estimated"
DIRICHLET = "the Dirichlet data are not one continuous piecewise cubic; their effect is estimated"
LEAK = "the reaction or Robin term is too weak for double precision; its effect is estimated"
_MARGIN = 2.0  # on a first-order term whose sign is not used


class Crimes:
    """The optimum moves by `shift`, give or take `margin`."""

    def __init__(self, solution: Solution, state: np.ndarray, adjoint: np.ndarray) -> None:
        self._solution, self._state, self._adjoint = solution, state, adjoint
        self._discretisation = discretisation = solution.discretisation
        self._equation, self._grid = discretisation.equation, discretisation.grid
        self.shift, self.margin = 0.0, Bound(0.0, np.zeros(self._grid.size))
        if self._equation.sealed_leaks:
            self._sealed_leaks()
        self.leak = self.margin.value
        if not self._equation.has_constant_coefficients:
            self._varying_coefficients()
        if not self._equation.is_homogeneous and not discretisation.enriched.lifting.exact:
            self._dirichlet_data()
        if self._grid.domain.geometry is not None:
            self._curved_facets()

    def _add(self, cells: np.ndarray, reason: str, signed: bool = False) -> None:
        self.shift += total(self._grid.comm, cells) if signed else 0.0
        size = Bound.sum(self._grid.comm, np.abs(cells) * (1.0 if signed else _MARGIN))
        self.margin += size.assuming(reason)

    def _sealed_leaks(self) -> None:
        """What they drain beyond the sealed level, and what a change of that level would gain."""
        observed, pull = self._discretisation.observed, 0.0
        for leak in self._equation.sealed_leaks:
            simplices, weights = leak.simplices, leak.simplices.volumes * leak.means
            state = simplices.restrict(self._state) - self._equation.sealed_level
            adjoint = simplices.restrict(self._adjoint)
            self._add(simplices.by_cell(weights * np.abs(state * adjoint).max(axis=1)), LEAK)
            pull += total(self._grid.comm, weights * adjoint.mean(axis=1))
        gain = pull**2 / observed.inner(observed.ones, observed.ones) / 2
        self._add(gain * self._grid.volumes / self._grid.volume, LEAK)

    def _varying_coefficients(self) -> None:
        grid, equation = self._grid, self._equation
        points, weights = bernstein.quadrature(grid.dim, 4)
        basis = bernstein.basis(points)
        slopes = [grid.gradients(x) @ basis for x in (self._state, self._adjoint)]
        diffusion = equation.diffusion
        both = np.prod([np.sqrt(np.square(x).sum(axis=1) @ weights) for x in slopes], axis=0)
        cells = np.sqrt(diffusion.variances) * _deviation(
            (slopes[0] * slopes[1]).sum(axis=1), weights
        )
        # Layers across the flux conduct by their harmonic mean.
        cells += np.abs(diffusion.means * equation.resistances - 1) * diffusion.means * both
        products = (self._state @ basis) * (self._adjoint @ basis)
        cells += np.sqrt(equation.reaction.variances) * _deviation(products, weights)
        self._add(grid.volumes * cells, VARYING)
        for side in equation.sides:
            if side.robin is not None:
                facets = FacetValues(side.facets, self._state, self._adjoint)
                spread = _deviation(facets.state * facets.adjoint, facets.weights)
                self._add(
                    side.facets.by_cell(
                        side.facets.volumes * np.sqrt(side.robin.variances) * spread
                    ),
                    VARYING,
                )

    def _dirichlet_data(self) -> None:
        observed = self._discretisation.observed
        # What the cubics miss reaches about a cell deep, and the data see that layer too.
        layers = (
            self._grid.diameters * observed.inner(observed.ones, observed.ones) / self._grid.volume
        )
        for side in self._equation.sides:
            if side.robin is None:
                facets = FacetValues(side.facets, self._state, self._adjoint)
                missed = side.value.polynomials - side.facets.restrict(self._state)
                squares = side.facets.integrals(missed, missed) + side.value.oscillations
                pull = self._stiffness(side.facets) * facets.adjoint_normal
                self._add(layers * side.facets.by_cell(np.abs(squares)) / 4, DIRICHLET)
                self._add(
                    np.sqrt(side.facets.by_cell(np.abs(squares)) * facets.integrals(pull**2)),
                    DIRICHLET,
                )

    def _curved_facets(self) -> None:
        """The sliver between each facet and its curve, then the terms that live on the facet."""
        grid, equation, solution = self._grid, self._equation, self._solution
        curved = CurvedFacets(grid, self._state, self._adjoint)
        simplices, state, adjoint = curved.simplices, curved.state, curved.adjoint
        stiffness, penalty = self._stiffness(simplices), self._discretisation.penalty

        density = stiffness * (
            curved.slope_product - 2 * curved.state_normal * curved.adjoint_normal
        )
        density += (
            curved.of(equation.reaction.polynomials) * state
            - curved.of(equation.forcing.polynomials)
        ) * adjoint
        surface = np.zeros_like(density)  # the change of what is integrated over the facet
        for source in solution.load.densities:
            values = penalty.lagrangian(curved.on(source.simplices, source.polynomials), adjoint)
            if source.simplices.are_facets:
                surface += values * (curved.stretch - 1)
            else:
                density += values
        if isinstance(observed := self._discretisation.observed, ObservedField):
            if observed.simplices.are_facets:
                seen = observed.simplices.mask[simplices.mask]
                flat, moved = (
                    ((x - state) * seen[:, None]) ** 2 / 2
                    for x in curved.sample(observed.function, seen)
                )
                surface += moved * curved.stretch - flat
            else:
                density += curved.on(observed.simplices, solution.residual) ** 2 / 2
        for side in equation.sides:
            here = side.facets.mask[simplices.mask]
            flat, moved = curved.sample(side.condition.value, here)
            if isinstance(side.condition, Dirichlet):
                surface += stiffness * curved.adjoint_normal * (moved - flat)
            else:
                film, moved_film = curved.sample(side.condition.coefficient, here)
                surface += (
                    (moved_film * state - moved) * curved.stretch - (film * state - flat)
                ) * adjoint

        sliver = curved.simplices.volumes * ((density * curved.gaps) @ curved.weights)
        # The two sides of an interface largely cancel; each takes half of the sum.
        net = grid.both_sides(simplices.spread(sliver)) * np.where(grid.exterior, 1.0, 0.5)
        self._add(net.sum(axis=1), CURVED, signed=True)
        self._add(curved.integrals(surface), CURVED, signed=True)
        if solution.load.diracs is not None:  # Diracs on the rim of their region would move with it
            space, support = grid.space("CG", 1), self._discretisation.support
            weights = self._discretisation.linear.function(np.abs(solution.load.tested(space)))
            masses = simplices.at_corners(weights.dat.data_ro_with_halos[grid.nodes(space)]).sum(
                axis=1
            )
            inside = (support.by_cell(support.volumes) > 0)[simplices.cells]
            moves = np.abs(curved.gaps * curved.adjoint_normal).max(axis=1)
            self._add(simplices.by_cell(inside * masses * moves) / (2 * _MARGIN), CURVED)

    def _stiffness(self, facets: Simplices) -> np.ndarray:
        return self._discretisation.linear.stiffness[facets.cells, None]


def _deviation(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(values - (values @ weights)[:, None]) @ weights)
