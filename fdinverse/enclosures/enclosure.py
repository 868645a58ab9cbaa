"""A cubic solution with bounds on its error: proved where possible, else estimated."""

from functools import cached_property

import numpy as np
from firedrake import Function, grad, inner
from ufl.core.expr import Expr

from adaptivity.parallel import anywhere, largest, smallest, total

from ..discrete.observations.base import Observed
from ..discrete.system import System
from ..fem.cellwise import cellwise, weighted_product
from ..fem.load import Load
from ..geometry import bernstein
from ..geometry.simplices import Simplices
from .bound import Bound
from .proofs import Prover, smoothed

NEEDS_DIRICHLET = "a maximum error is estimated: its proof needs Dirichlet conditions all round"
NEEDS_CONVEX = (
    "the L2 error near Diracs or point sensors is estimated: its proof needs a convex domain, "
    "one diffusion coefficient and Dirichlet conditions all round"
)
DIRACS_AND_SENSORS = "the coupling of Diracs with sensors is estimated"
UNEVEN_WEIGHT = "the adjoint's error is estimated, since the weight varies widely"
_UNEVEN = 30  # the ratio of weights from which their largest gives too wide a bound


@cellwise
def energy_product(k: Function, c: Function, y: Expr, w: Expr, dy: Expr, dw: Expr) -> Expr:
    """a(y, w) within the cells. dy and dw differ from y and w by a constant on each."""
    return k * inner(grad(dy), grad(dw)) + c * y * w


class Enclosure:
    """Without a proof, the error is estimated by the *surplus*: the solution's cubic part."""

    def __init__(
        self, system: System, load: Load, solution: Function, prover: Prover | None
    ) -> None:
        self.system, self.load, self.solution, self.prover = system, load, solution, prover
        self.grid, self.comm = system.grid, system.comm
        self.polynomials = self.grid.polynomials(solution)
        self.is_singular = load.diracs is not None

    @cached_property
    def vector(self) -> np.ndarray:
        return self.load.tested(self.system.space)

    @property
    def beyond_state(self) -> np.ndarray:
        """What an interpolant of the discrete state's degree leaves of it, or else the surplus."""
        return self._beyond(min(self.system.state_degree, bernstein.CUBIC - 1))

    @cached_property
    def roughness(self) -> np.ndarray:
        """The energy norm of `beyond_state` on each cell."""
        return self._energies(self.beyond_state)

    @cached_property
    def surplus_energies(self) -> np.ndarray:
        return self._energies(self._surplus)

    def surplus_product(self, other: "Enclosure") -> Bound:
        """An estimate of a(error, the other's error)."""
        products = self.surplus_energies * other.surplus_energies
        bound = Bound.sum(self.comm, products)
        if not other.load.noisy:
            return bound
        # Noise gives the cells' terms random signs: what they share stays, and the rest cancels.
        signed = self._products(*(x._beyond(bernstein.CUBIC - 1) for x in (self, other)))
        size = abs(total(self.comm, signed)) + np.sqrt(total(self.comm, products**2))
        return bound.scaled_to(min(size, bound.value))

    def l2(self, simplices: Simplices, factors: np.ndarray | float = 1.0) -> Bound:
        """Of the error times factors, one for each simplex."""
        factors = np.broadcast_to(factors, len(simplices))
        top = largest(self.comm, factors)
        even = top <= _UNEVEN * smallest(self.comm, factors)
        prover = self.prover if even else None
        if prover and not self.is_singular:
            options = [self.energy * prover.domain.on(simplices)]
            if self._l2_by_flux is not None and not simplices.are_facets:
                options.append(self._l2_by_flux)
            return min(options, key=lambda bound: bound.value) * top
        if prover and prover.has_duality:
            return prover.duality(self.load, self.solution) * top
        surplus = simplices.restrict(self._surplus)
        bound = Bound.norm(self.comm, weighted_product(simplices, factors**2, surplus, surplus))
        return self.estimated(bound, NEEDS_CONVEX if even else UNEVEN_WEIGHT)

    def l1(self, simplices: Simplices) -> Bound:
        if self.prover and (self.prover.has_duality or not self.is_singular):
            return self.l2(simplices) * np.sqrt(simplices.volume)
        surplus = simplices.restrict(self._surplus)
        squares = simplices.cell_integrals(1.0) * weighted_product(simplices, 1.0, surplus, surplus)
        return self.estimated(Bound.sum(self.comm, np.sqrt(np.abs(squares))), NEEDS_CONVEX)

    def maximum(
        self, simplices: Simplices, factors: np.ndarray | float, slack: np.ndarray | float
    ) -> Bound:
        """Of |error| * factors - slack, both given for each simplex."""
        if self.has_maximum:
            return self.peak * largest(self.comm, np.broadcast_to(factors, len(simplices)))
        errors = np.maximum(self._peaks(simplices) * factors - slack, 0)
        shares = Bound.sum(self.comm, simplices.by_cell(errors**2))
        return self._without_maximum(shares.scaled_to(largest(self.comm, errors)))

    def in_data(self, observed: Observed) -> Bound:
        """|C error|."""
        if observed.gain < np.inf:
            return self.l2(observed.simplices) * observed.gain
        if self.has_maximum:
            return self.peak * observed.norm(observed.ones)
        peaks = self._peaks(self.system.equation.cells)
        shares = Bound.sum(self.comm, observed.load(observed.ones).variation(self.grid) * peaks)
        size = observed.norm(observed.of(self.grid.cell_function(peaks)))
        return self._without_maximum(shares.scaled_to(size))

    def alternatives(self) -> list[tuple[Bound, Function]]:
        """Other approximations to the solution for Diracs, each with its proved L2 error."""
        prover, diracs, system = self.prover, self.load.diracs, self.system
        if prover is None or not prover.has_duality or diracs is None:
            return []
        if self.grid.dim < 3 or anywhere(self.comm, diracs.points.barycentric.max(axis=1) < 1):
            linear = system.coarse.response(self.load)  # the bound is sharp for these alone
            return [(prover.duality(self.load, linear), linear)]
        load, local = smoothed(self.load, system.equation.cells)
        smooth = Enclosure(system, load, system.response(load), prover)
        return [(prover.by_regularity(local) + smooth.l2(system.equation.cells), smooth.solution)]

    def estimated(self, bound: Bound, reason: str) -> Bound:
        """Without a prover, the certificate names one reason for all bounds."""
        return bound.assuming(reason) if self.prover else bound

    @property
    def has_maximum(self) -> bool:
        return self.prover is not None and self.prover.has_maximum and not self.is_singular

    @cached_property
    def energy(self) -> Bound:
        """The proved error in the energy norm."""
        assert self.prover is not None
        return self.prover.energy(self.load, self.solution)

    @cached_property
    def peak(self) -> Bound:
        """The proved error in the maximum norm."""
        assert self.prover is not None
        return self.prover.maximum(self.load, self.solution, self._l2_by_flux)

    @cached_property
    def _l2_by_flux(self) -> Bound | None:
        prover = self.prover
        return prover.l2(self.load, self.solution) if prover and prover.has_duality else None

    def _peaks(self, simplices: Simplices) -> np.ndarray:
        """An estimate of the error's maximum on each simplex."""
        surplus = simplices.restrict(self._surplus)
        return 2 * np.sqrt(np.abs(bernstein.mean_product(surplus, surplus, simplices.dim)))

    def _without_maximum(self, bound: Bound) -> Bound:
        return self.estimated(bound, DIRACS_AND_SENSORS if self.is_singular else NEEDS_DIRICHLET)

    @cached_property
    def _surplus(self) -> np.ndarray:
        """Enlarged by the response to the load's oscillation, taken as a wave of number 10 / h."""
        grid, surplus = self.grid, self._beyond(bernstein.CUBIC - 1)
        heights = np.zeros(grid.size)
        for density in self.load.densities:
            simplices = density.simplices
            lengths = (grid.diameters[simplices.cells] / 10) ** (2 - simplices.are_facets)
            heights += simplices.by_cell(np.sqrt(density.remainders) * lengths)
        wave = np.cos(np.pi * bernstein.indices(grid.dim)[:, 0])
        wave /= np.sqrt(bernstein.mean_product(wave, wave, grid.dim))
        heights = np.copysign(heights / self.system.stiffness, surplus @ wave)
        return surplus + heights[:, None] * wave

    def _beyond(self, degree: int) -> np.ndarray:
        dim, top = self.grid.dim, bernstein.CUBIC
        kept = bernstein.interpolation(dim, top, degree) @ bernstein.interpolation(dim, degree, top)
        variations = self.grid.variations(self.solution)
        return variations - variations @ kept

    def _energies(self, polynomials: np.ndarray) -> np.ndarray:
        return np.sqrt(np.abs(self._products(polynomials, polynomials)))

    def _products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        equation = self.system.equation
        coefficients = self.system.stiffness, equation.reaction.means
        products = energy_product(equation.cells, *coefficients, first, second, first, second)
        return products + equation.diffusion.excess_product(first, second)
