"""A cubic solution's cubic part, which estimates its error. None of this is proved."""

from functools import cached_property

import numpy as np
from firedrake import Function, grad, inner
from ufl.core.expr import Expr

from adaptivity.parallel import total

from ...fem.bound import Bound
from ...fem.cellwise import cellwise
from ...fem.load import Load
from ...geometry import bernstein
from ...geometry.simplices import Simplices
from ...physics.system import System


@cellwise
def energy_product(k: Function, c: Function, y: Expr, w: Expr, dy: Expr, dw: Expr) -> Expr:
    """Return the integrand of a(y, w). dy and dw differ from y and w by a constant on each cell."""
    return k * inner(grad(dy), grad(dw)) + c * y * w


class Surplus:
    def __init__(self, system: System, load: Load, solution: Function) -> None:
        self.system, self.load, self.solution = system, load, solution
        self.grid, self.comm = system.grid, system.comm

    @property
    def beyond_state(self) -> np.ndarray:
        """What an interpolant of the discrete state's degree leaves of it, or else the surplus."""
        return self._beyond(min(self.system.state_degree, bernstein.CUBIC - 1))

    @cached_property
    def roughness(self) -> np.ndarray:
        """The energy norm of `beyond_state` on each cell."""
        return self._energies(self.beyond_state)

    @cached_property
    def energies(self) -> np.ndarray:
        return self._energies(self.cubics)

    def product(self, other: "Surplus") -> Bound:
        """Return an estimate of a(error, the other's error)."""
        products = self.energies * other.energies
        bound = Bound.sum(self.comm, products)
        if not other.load.noisy:
            return bound
        # Noise gives the cells' terms random signs: what they share stays, and the rest cancels.
        signed = self._products(*(x._beyond(bernstein.CUBIC - 1) for x in (self, other)))
        size = abs(total(self.comm, signed)) + np.sqrt(total(self.comm, products**2))
        return bound.scaled_to(min(size, bound.value))

    def peaks(self, simplices: Simplices) -> np.ndarray:
        """Return an estimate of the error's maximum on each simplex."""
        surplus = simplices.restrict(self.cubics)
        return 2 * np.sqrt(np.abs(bernstein.mean_product(surplus, surplus, simplices.dim)))

    @cached_property
    def cubics(self) -> np.ndarray:
        """The cubic part, plus the response to the load's oscillation as a wave of
        number 10 / h.
        """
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
