"""An enriched solution with bounds on its error: proved where possible, else estimated."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from firedrake import Function

from adaptivity.parallel import anywhere, largest, smallest, total

from ..discrete.observations import ObservedSensors
from ..discrete.system import System
from ..estimators.margins import ROUNDING
from ..fem import linear
from ..fem.load import Load
from ..geometry import bernstein
from ..geometry.simplices import Simplices
from .bound import Bound
from .flux import Flux
from .proofs import Prover
from .smoothing import smoothed

NEEDS_DIRICHLET = "a maximum error is estimated: its proof needs Dirichlet conditions all round"
NEEDS_CONVEX = (
    "the L2 error near Diracs or point sensors is estimated: its proof needs a convex domain, "
    "one diffusion coefficient and Dirichlet conditions all round"
)
DIRACS_AND_SENSORS = "the coupling of Diracs with sensors is estimated"
UNEVEN_WEIGHT = "the adjoint's error is estimated, since the weight varies widely"
_UNEVEN = 30


class Pairing(NamedTuple):
    """One problem's load applied to the other's exact solution."""

    value: float
    error: Bound
    quadrature: float = 0.0  # the part of the error that the load's quadrature causes
    rounding: float = 0.0  # and that which rounding does


class Enclosure:
    """Without a proof, the error is estimated by the *surplus*: the solution's cubic part."""

    def __init__(
        self, system: System, load: Load, solution: Function, prover: Prover | None
    ) -> None:
        self.system, self.load, self.solution, self._prover = system, load, solution, prover
        self.grid, self.comm = system.grid, system.comm
        self.polynomials = self.grid.polynomials(solution)
        self.is_singular = load.diracs is not None

    @cached_property
    def vector(self) -> np.ndarray:
        return self.load.tested(self.system.space)

    @cached_property
    def roughness(self) -> np.ndarray:
        """The energy norm on each cell of what linear elements cannot show."""
        return self._energies(self._beyond(1))

    def l2(self, simplices: Simplices, factors: np.ndarray | float = 1.0) -> Bound:
        """Of the error times factors, one for each simplex."""
        factors = np.broadcast_to(factors, len(simplices))
        top = largest(self.comm, factors)
        even = top <= _UNEVEN * smallest(self.comm, factors)
        prover = self._prover if even else None
        if prover and not self.is_singular:
            options = [self.energy * prover.domain.on(simplices)]
            if self._l2_by_flux is not None and not simplices.are_facets:
                options.append(self._l2_by_flux)
            return min(options, key=lambda bound: bound.value) * top
        if prover and prover.has_duality:
            return self._by_duality(self.solution) * top
        surplus = simplices.restrict(self._surplus)
        squares = simplices.by_cell(factors**2 * simplices.integrals(surplus, surplus))
        return self._estimated(
            Bound.norm(self.comm, squares), NEEDS_CONVEX if even else UNEVEN_WEIGHT
        )

    def l1(self, simplices: Simplices) -> Bound:
        if self._prover and (self._prover.has_duality or not self.is_singular):
            return self.l2(simplices) * np.sqrt(simplices.volume)
        surplus = simplices.restrict(self._surplus)
        norms = np.sqrt(simplices.volumes * np.abs(simplices.integrals(surplus, surplus)))
        return self._estimated(Bound.sum(self.comm, simplices.by_cell(norms)), NEEDS_CONVEX)

    def maximum(
        self,
        simplices: Simplices,
        factors: np.ndarray | float = 1.0,
        slack: np.ndarray | float = 0.0,
    ) -> Bound:
        """Of |error| * factors - slack, both given for each simplex."""
        if self.has_maximum:
            return self._maximum * largest(self.comm, np.broadcast_to(factors, len(simplices)))
        errors = np.maximum(self._peaks(simplices) * factors - slack, 0)
        bound = Bound.sum(self.comm, simplices.by_cell(errors**2)).scaled_to(
            largest(self.comm, errors)
        )
        return self._estimated(bound, DIRACS_AND_SENSORS if self.is_singular else NEEDS_DIRICHLET)

    def at_sensors(self, sensors: ObservedSensors) -> Bound:
        """The norm of the readings' errors."""
        if self.has_maximum:
            return self._maximum * sensors.norm(sensors.ones)
        peaks, load = self._peaks(self.system.equation.cells), sensors.load(sensors.ones)
        bound = Bound.sum(self.comm, load.variation(self.grid) * peaks).scaled_to(
            sensors.norm(sensors.of_cells(peaks))
        )
        return self._estimated(bound, DIRACS_AND_SENSORS if self.is_singular else NEEDS_DIRICHLET)

    @property
    def has_maximum(self) -> bool:
        return self._prover is not None and self._prover.has_maximum and not self.is_singular

    @property
    def has_duality(self) -> bool:
        return self._prover is not None and self._prover.has_duality and self.is_singular

    @cached_property
    def energy(self) -> Bound:
        assert self._prover is not None
        return self._prover.energy(self.load, self._flux)

    def _by_duality(self, solution: Function) -> Bound:
        """The L2 error of this or of any other solution for the same Diracs."""
        assert self._prover is not None
        return self._prover.duality(self.load, solution)

    def stand_ins(self, coarse: Function) -> list[tuple[Bound, Function]]:
        """Other functions close to the exact solution for Diracs, each with its L2 error."""
        prover, diracs, system = self._prover, self.load.diracs, self.system
        if not self.has_duality or prover is None or diracs is None:
            return []
        if self.grid.dim < 3 or anywhere(self.comm, diracs.points.barycentric.max(axis=1) < 1):
            return [(self._by_duality(coarse), coarse)]
        load, local = smoothed(self.load, system.equation.cells)
        smooth = Enclosure(system, load, system.response(load), prover)
        return [(prover.by_regularity(local) + smooth.l2(system.equation.cells), smooth.solution)]

    def paired(self, adjoint: "Enclosure") -> Pairing:
        """The adjoint's load applied to this exact state."""
        state, dual = self.solution.dat.data_ro, adjoint.solution.dat.data_ro
        direct, reverse = adjoint.vector * state, self.vector * dual
        for singular, smooth, terms in ((self, adjoint, reverse), (adjoint, self, direct)):
            if singular.is_singular and smooth.has_maximum:
                mass = total(self.comm, singular.load.variation(self.grid))
                return self._pairing([terms], smooth._maximum * mass)
        if self._prover and not self.is_singular and not adjoint.is_singular:
            error = self.energy * adjoint.energy
        else:
            products = self._energies(self._surplus) * self._energies(adjoint._surplus)
            both = self.is_singular and adjoint.is_singular
            reason = DIRACS_AND_SENSORS if both else NEEDS_DIRICHLET
            error = self._estimated(Bound.sum(self.comm, products), reason)
        if self.system.equation.is_diffusion:
            energies, hidden = self.system.equation.products(self.solution, adjoint.solution), 0.0
        else:  # each row of the matrix is off by some units in the last place of its diagonal
            energies = dual * linear.multiply(self.system.operator, state)
            rows = self.system.operator.getDiagonal().array * state * dual
            hidden = 8 * total(self.comm, np.spacing(np.abs(rows)))
        quadrature = Bound.sum(self.comm, self.load.integral_errors(adjoint.polynomials))
        pairing = self._pairing([direct, reverse, -energies], error + quadrature, hidden)
        return pairing._replace(quadrature=quadrature.value)

    def _pairing(self, terms: list[np.ndarray], error: Bound, rounding: float = 0.0) -> Pairing:
        rounding += ROUNDING * sum(total(self.comm, np.abs(x)) for x in terms)
        value = sum(total(self.comm, x) for x in terms)
        return Pairing(value, replace(error, value=error.value + rounding), rounding=rounding)

    def _peaks(self, simplices: Simplices) -> np.ndarray:
        surplus = simplices.restrict(self._surplus)
        return 2 * np.sqrt(np.abs(bernstein.mean_product(surplus, surplus, simplices.dim)))

    def _estimated(self, bound: Bound, reason: str) -> Bound:
        return bound.assuming(reason) if self._prover else bound

    @cached_property
    def _flux(self) -> Flux:
        assert self._prover is not None
        return self._prover.flux(self.load, self.solution)

    @cached_property
    def _maximum(self) -> Bound:
        assert self._prover is not None
        return self._prover.maximum(self.load, self._flux, self._l2_by_flux)

    @cached_property
    def _l2_by_flux(self) -> Bound | None:
        prover = self._prover
        return prover.l2(self.load, self._flux) if prover and prover.has_duality else None

    @cached_property
    def _surplus(self) -> np.ndarray:
        """Enlarged by the response to the load's oscillation, taken as a wave of number 10 / h."""
        grid, surplus = self.grid, self._beyond(bernstein.DEGREE - 1)
        heights = np.zeros(grid.size)
        for density in self.load.densities:
            simplices = density.simplices
            lengths = grid.diameters[simplices.cells] / 10
            heights += simplices.by_cell(
                np.sqrt(density.remainders) * lengths ** (2 - simplices.are_facets)
            )
        wave = np.cos(np.pi * bernstein.indices(grid.dim)[:, 0])
        wave /= np.sqrt(bernstein.mean_product(wave, wave, grid.dim))
        heights = np.copysign(heights / self.system.stiffness, surplus @ wave)
        return surplus + heights[:, None] * wave

    def _beyond(self, degree: int) -> np.ndarray:
        dim, top = self.grid.dim, bernstein.DEGREE
        kept = bernstein.interpolation(dim, top, degree) @ bernstein.interpolation(dim, degree, top)
        variations = self.grid.variations(self.solution)
        return variations - variations @ kept

    def _energies(self, polynomials: np.ndarray) -> np.ndarray:
        grid, gradients = self.grid, self.grid.gradients(polynomials)
        squares = self.system.stiffness * bernstein.mean_product(
            gradients, gradients, grid.dim
        ).sum(axis=1)
        squares += self.system.equation.reaction.means * bernstein.mean_product(
            polynomials, polynomials, grid.dim
        )
        return np.sqrt(grid.volumes * np.abs(squares))
