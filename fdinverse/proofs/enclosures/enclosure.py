"""A cubic solution with bounds on its error: proved where possible, else estimated."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from firedrake import Function

from adaptivity.parallel import anywhere, largest, smallest, total

from ...fem.bound import Bound
from ...fem.cellwise import weighted_product
from ...fem.load import Load
from ...geometry.simplices import Simplices
from ...observations.base import ScalarObservation
from ...physics.system import System
from . import constants
from .interior import smoothed
from .poles import PoleField, Poles, sizes
from .proofs import Prover
from .radial import Cubics
from .rims import Approximate
from .surplus import Surplus

NO_MAXIMUM = (
    "a maximum error is estimated: another step is estimated too, or a load on facets is no cubic"
)
NO_POLES = (
    "the error near Diracs or point sensors is estimated: another step is estimated too, or the "
    "points lie where their proof does not reach"
)
UNEVEN_WEIGHT = "the adjoint's error is estimated, since the weight varies widely"
_UNEVEN = 30  # the ratio of weights from which their largest gives too wide a bound
_MANY = 30  # of a source's Diracs: from so many on, smoothing them costs far less than their poles


class Split(NamedTuple):
    """The response to Diracs, as an explicit field plus a rest that has finite energy."""

    field: PoleField
    rest: "Enclosure"


class Enclosure:
    """A cubic solution with bounds on its error. Without a proof, its `surplus` estimates that.

    The bounds are about the mesh's own domain. Round rims add the `drift`.
    """

    beyond = 0.0  # the largest density that the true load has off the mesh

    def __init__(
        self,
        system: System,
        load: Load,
        solution: Function,
        prover: Prover | None,
        adjoint: bool = False,
        lifted: bool = False,
    ) -> None:
        """Enclose a solution. A `lifted` one has the model's Dirichlet values, and any other 0."""
        self.solution = system.elements.conforming(solution, lifted) if prover else solution
        if prover and prover.variation:
            self.solution = prover.variation.corrected(system, load, self.solution)
        self.is_lifted, self.rims = lifted, prover.rims if prover else None
        self.system, self.load, self.prover, self.is_adjoint = system, load, prover, adjoint
        self.grid, self.comm = system.grid, system.comm
        self.polynomials = self.grid.polynomials(self.solution)
        self.is_singular = load.diracs is not None
        self._at_poles: dict[Poles, tuple[np.ndarray, np.ndarray]] = {}

    @classmethod
    def solving(
        cls, system: System, load: Load, prover: Prover | None, adjoint: bool = False
    ) -> "Enclosure":
        return cls(system, load, system.response(load, adjoint), prover, adjoint)

    @classmethod
    def of_background(cls, system: System, prover: Prover | None) -> "Enclosure":
        """Enclose the state of the zero source."""
        background = cls(system, system.equation.load, system.background, prover, lifted=True)
        if prover is None:  # with the terms of weak conditions
            background.vector = system.elements.given_load
        if (rims := background.rims) is not None:
            background.beyond = max(x.reach(system.equation.model.forcing) for x in rims.rims)
        return background

    @cached_property
    def drift(self) -> Bound:
        """The most by which the exact solution on the true domain differs, at any point."""
        if self.rims is None:
            return Bound.zero(self.grid.size)
        error = self.l2(self.system.equation.cells)
        known = Approximate(self.load, self.polynomials, error.value, self.is_lifted, self.beyond)
        return self.rims.drift(known).assuming(*error.assumptions)

    @property
    def load_off_domain(self) -> float:
        """At least the load's total variation on the mesh's slivers outside the true domain."""
        return self.rims.load_off_domain(self.load) if self.rims else 0.0

    @cached_property
    def varied(self) -> Load:
        """What the coefficients' variation adds to the load, for the floor's equation."""
        variation = self.prover.variation if self.prover else None
        return variation.load(self.solution) if variation else Load()

    @cached_property
    def carried(self) -> Load:
        """The load less the terms of the velocity and of the coefficients' variation.

        The solution is then that of a diffusion whose coefficients are constant by cell.
        """
        if densities := self.varied.densities:
            densities = *self.load.densities, *densities
            return replace(self.load, densities=densities, fluxes=self.varied.fluxes)
        if (transport := self.system.equation.transport) is None:
            return self.load
        moved = [transport.along(self.polynomials if self.is_adjoint else -self.polynomials)]
        if self.is_adjoint:
            outlets = Simplices(self.grid, transport.outlets)
            moved.append(transport.across(outlets, -outlets.restrict(self.polynomials)))
        return replace(self.load, densities=(*self.load.densities, *moved))

    @cached_property
    def split(self) -> "Split | None":
        """The `Split` of the response to Diracs, or None if their poles are not known."""
        if self.prover is None or not self.prover.has_points or self.load.diracs is None:
            return None
        field = PoleField.of(self.system.equation, self.load.diracs)
        if field is None or (bumps := field.load(self.is_adjoint)) is None:
            return None
        load = replace(bumps, densities=(*self.load.densities, *bumps.densities))
        return Split(field, Enclosure.solving(self.system, load, self.prover, self.is_adjoint))

    @cached_property
    def vector(self) -> np.ndarray:
        return self.load.tested(self.system.space)

    @cached_property
    def surplus(self) -> Surplus:
        return Surplus(self.system, self.load, self.solution)

    def on(self, simplices: Simplices) -> np.ndarray:
        """Return the cubics whose error `l2`, `l1` and `maximum` bound."""
        return simplices.restrict(self.polynomials)

    def l2(self, simplices: Simplices, factors: np.ndarray | float = 1.0) -> Bound:
        """Bound the L2 norm of the error times the factors, of which each simplex has one."""
        factors = np.broadcast_to(factors, len(simplices))
        top = largest(self.comm, factors)
        even = top <= _UNEVEN * smallest(self.comm, factors)
        prover = self.prover if even else None
        if prover and not self.is_singular:
            options = [self.energy * prover.domain.on(simplices)]
            if self._l2_by_flux is not None and not simplices.are_facets:
                options.append(self._l2_by_flux)
            return min(options, key=lambda bound: bound.value) * top
        options = [prover.duality(self.load, self.solution)] if prover and self._has_duality else []
        # Duality bounds the error in the whole domain, most of which lies at the Diracs.
        if prover and not options and not simplices.are_facets and self._l2_by_smoothing:
            options.append(self._l2_by_smoothing)
        elif prover and (not options or self._lies_off(simplices)) and self.split:
            known = sizes(self._beside_split(simplices), simplices.dim)
            if not anywhere(self.comm, np.isinf(known)):
                near = Bound.norm(self.comm, simplices.cell_integrals(known**2))
                options.append(near + self.split.rest.l2(simplices))
        if options:
            return min(options, key=lambda bound: bound.value) * top
        surplus = simplices.restrict(self.surplus.cubics)
        bound = Bound.norm(self.comm, weighted_product(simplices, factors**2, surplus, surplus))
        return self.estimated(bound, NO_POLES if even else UNEVEN_WEIGHT)

    def l1(self, simplices: Simplices) -> Bound:
        if self.prover and (self._has_duality or not self.is_singular or self._l2_by_smoothing):
            return self.l2(simplices) * np.sqrt(simplices.volume)
        if self.split:
            known = self._beside_split(simplices)
            near = simplices.cell_integrals(np.abs(known.polynomials).mean(axis=1) + known.mean)
            return Bound.sum(self.comm, near) + self.split.rest.l1(simplices)
        surplus = simplices.restrict(self.surplus.cubics)
        squares = simplices.cell_integrals(1.0) * weighted_product(simplices, 1.0, surplus, surplus)
        return self.estimated(Bound.sum(self.comm, np.sqrt(np.abs(squares))), NO_POLES)

    def maximum(
        self, simplices: Simplices, factors: np.ndarray | float, slack: np.ndarray | float
    ) -> Bound:
        """Bound the maximum of |error| * factors - slack, both given for each simplex."""
        top = largest(self.comm, np.broadcast_to(factors, len(simplices)))

        def beyond_slack(errors: np.ndarray) -> Bound:
            errors = np.maximum(errors * factors - slack, 0)
            shares = Bound.sum(self.comm, simplices.by_cell(errors**2))
            return shares.scaled_to(largest(self.comm, errors))

        if self.has_maximum:
            return self.peak * top
        if self.split and self.split.rest.has_maximum:
            known = self._beside_split(simplices)
            errors = np.abs(known.polynomials).max(axis=1) + np.maximum(known.below, known.above)
            if not anywhere(self.comm, np.isinf(errors)):
                return beyond_slack(errors) + self.split.rest.peak * top
        return self._without_maximum(beyond_slack(self.surplus.peaks(simplices)))

    def in_data(self, observed: ScalarObservation) -> Bound:
        """Bound |C error|."""
        if observed.plain is not observed:
            return self.in_data(observed.plain) * observed.mixing_gain
        if observed.gain < np.inf:
            return self.l2(observed.simplices) * observed.gain
        if self.has_maximum:
            return self.peak * observed.norm(observed.ones)
        diracs = observed.load(observed.ones).diracs
        if self.split and self.split.rest.has_maximum and diracs is not None:
            points, rest = diracs.points, self.split.rest
            known = self.split.field.at(points) + points.values(rest.solution)
            known = np.abs(diracs.weights * (known - points.values(self.solution)))
            near = Bound.norm(self.comm, points.by_cell(known**2))
            return near + rest.peak * observed.norm(observed.ones)
        peaks = self.surplus.peaks(self.system.equation.cells)
        shares = Bound.sum(self.comm, observed.load(observed.ones).variation(self.grid) * peaks)
        size = observed.norm(observed.apply(self.grid.cell_function(peaks)))
        return self._without_maximum(shares.scaled_to(size))

    def alternatives(self) -> list[tuple[Bound, Function]]:
        """Return other approximations to the solution for Diracs, each with its proved L2 error."""
        prover, diracs, system = self.prover, self.load.diracs, self.system
        if prover is None or not self._has_duality or diracs is None:
            return []
        if self.grid.dim < 3 or anywhere(self.comm, diracs.points.barycentric.max(axis=1) < 1):
            linear = system.coarse.response(self.load)  # the bound is sharp for these alone
            return [(prover.duality(self.load, linear), linear)]
        load, local = smoothed(self.load.tested(self.grid.space("CG", 1)), system.equation.cells)
        smooth = Enclosure.solving(system, load, prover)
        return [(prover.by_regularity(local) + smooth.l2(system.equation.cells), smooth.solution)]

    def estimated(self, bound: Bound, reason: str) -> Bound:
        """Mark a bound as estimated. Without a prover, the certificate has one reason for all."""
        return bound.assuming(reason) if self.prover else bound

    @cached_property
    def has_maximum(self) -> bool:
        prover = None if self.is_singular else self.prover
        return prover is not None and prover.has_maximum(self.carried)

    @cached_property
    def energy(self) -> Bound:
        """The proved error in the energy norm."""
        assert self.prover is not None
        return self.prover.energy(self.carried, self.solution)

    @cached_property
    def peak(self) -> Bound:
        """The proved error in the maximum norm."""
        assert self.prover is not None
        return self.prover.maximum(self.carried, self.solution, self.l2(self.system.equation.cells))

    def residual_at(self, poles: Poles) -> tuple[np.ndarray, np.ndarray]:
        """Return `Prover.at_poles` for this solution, computing it only once."""
        assert self.prover is not None
        if poles not in self._at_poles:
            self._at_poles[poles] = self.prover.at_poles(self.carried, self.solution, poles)
        return self._at_poles[poles]

    @property
    def _has_duality(self) -> bool:
        """Whether `Prover.duality` applies, which knows no density beside the Diracs."""
        return self.prover is not None and self.prover.has_duality and not self.load.densities

    @cached_property
    def _l2_by_flux(self) -> Bound | None:
        prover = self.prover
        return prover.l2(self.load, self.solution) if prover and prover.has_duality else None

    @cached_property
    def _l2_by_smoothing(self) -> Bound | None:
        """The L2 error under Diracs that have no poles, or too many, and keep off the walls."""
        prover, diracs, grid = self.prover, self.load.diracs, self.grid
        if prover is None or diracs is None or not prover.has_interior:
            return None
        if prover.has_points and (self.is_adjoint or total(self.comm, len(diracs.weights)) < _MANY):
            return None
        cells = self.system.equation.cells
        load, local = smoothed(Load(diracs=diracs).tested(grid.space("CG", 1)), cells)
        off_vertex = diracs.off_vertex * grid.diameters**2 / np.sqrt(grid.volumes)
        load = Load((*self.load.densities, *load.densities))
        smooth = Enclosure.solving(self.system, load, prover)
        local += constants.interpolation(grid.dim)[2] * off_vertex
        if (bound := prover.l2_inside(smooth.carried, smooth.solution, local)) is None:
            return None
        apart = smooth.polynomials - self.polynomials
        return bound + Bound.norm(self.comm, cells.integrals(apart, apart))

    def _lies_off(self, simplices: Simplices) -> bool:
        assert self.load.diracs is not None
        return not anywhere(self.comm, simplices.holders[self.load.diracs.points.cells])

    def _beside_split(self, simplices: Simplices) -> Cubics:
        """Return the poles plus the rest's cubic solution, less this solution."""
        assert self.split is not None
        near = self.split.field.on(simplices)
        apart = simplices.restrict(self.split.rest.polynomials - self.polynomials)
        return near._replace(polynomials=near.polynomials + apart)

    def _without_maximum(self, bound: Bound) -> Bound:
        return self.estimated(bound, NO_POLES if self.is_singular else NO_MAXIMUM)
