"""R(u) = alpha/2 (|u|² + length² |∇u|²)."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import ufl
from firedrake import Constant, Function
from pyadjoint import ReducedFunctional

from adaptivity.parallel import total

from ..discrete.forward import ForwardMap
from ..enclosures.bound import Bound
from ..enclosures.divergence import Field, diameters
from ..fem.load import Load
from ..geometry import bernstein
from ..optimisers.newton import NewtonSteps
from ..optimisers.program import CoupledProgram, Program
from .base import Adjoint, Conjugate, Pull
from .gradient import GradientPenalty


class DiscreteH1(GradientPenalty):
    optimal_share = 0.5

    @cached_property
    def length(self) -> float:
        return self.stated.length or self._problem.domain.diameter / 10

    def norm(self, source: Load, weight: Function) -> float:
        cubics = source.densities[0].polynomials
        return total(self.comm, self._squares(cubics, self.length * self.gradients(source))) ** 0.5

    def value(self, norm: float, alpha: float) -> float:
        return alpha * norm**2 / 2

    def form(self, source: Function, alpha: float) -> ufl.Form:
        slope = ufl.grad(source)
        if self.support.are_facets:
            normal = ufl.FacetNormal(self.support.grid.mesh)
            slope = slope - ufl.dot(slope, normal) * normal
        squares = source**2 + Constant(self.length**2) * ufl.dot(slope, slope)
        return self.support.form(Constant(alpha / 2) * squares)

    def program(self, functional: ReducedFunctional, steps: NewtonSteps, alpha: float) -> Program:
        elements, dim = self.sources.elements, self.support.dim
        mass = self.support.volumes[:, None, None] * bernstein.mass(dim, 1)
        size = np.sqrt(steps.forward.zero_cost / (alpha * self.support.volume)) or 1.0
        lower, upper, centre = self.bounds(alpha, size)
        return CoupledProgram(
            functional,
            steps,
            lower,
            upper,
            curvature=alpha / (dim + 2) * elements.masses[:, None, None],
            centre=centre,
            size=size,
            local=alpha * (mass + self.length**2 * elements.laplacian),
            step=steps.coupled(elements),
        )

    def natural_alpha(self, forward: ForwardMap) -> float:
        """The Rayleigh quotient of K K* at the data, without the gradient."""
        return total(self.comm, forward.zero_slope**2 / self.sources.masses) / (
            2 * forward.zero_cost
        )

    def derivative(self, source: Load, direction: Load) -> float:
        slopes = bernstein.mean_product(
            self.gradients(source), self.gradients(direction), self.support.dim
        )
        values = self.support.inner(*(x.densities[0].polynomials for x in (source, direction)))
        return values + self.length**2 * total(self.comm, self.support.volumes * slopes.sum(axis=1))

    def conjugate(self, adjoint: Adjoint, alpha: float) -> Conjugate:
        """Eq. (17): R*(ŵ) <= (|ŵ + m + div z|² + |z|² / length²) / 2α, expanded as for L2."""
        defect, reactions = self._defect(adjoint, alpha)
        return self.expanded(adjoint, alpha, defect, adjoint.enclosure.l2(self.support), reactions)

    def estimated_gap(self, pull: Pull, alpha: float) -> Bound:
        """What varies within a cell meets only the gradient, by Poincaré's inequality."""
        means = pull.polynomials.mean(axis=1, keepdims=True)
        shares = np.minimum(diameters(self.support) / (np.pi * self.length), 1)[:, None]
        smoothed = replace(pull, polynomials=means + shares * (pull.polynomials - means))
        return self.quadratic_gap(pull, alpha, *self._defect(smoothed, alpha))

    def _defect(self, pull: Pull, alpha: float) -> tuple[Bound, np.ndarray]:
        """With the bounds' reactions."""
        support, sides, length, count = self.support, self.sides, self.length, self.support.dim + 1
        source, means = pull.source.densities[0].polynomials, pull.polynomials.mean(axis=1)
        local = support.volumes[:, None, None] / count**2 + length**2 * sides.laplacian
        dual = self.dual(
            alpha * local, sides.tested(means), None, pull.source, 1e-6 * pull.cost, self.box(1.0)
        )
        density = means - alpha * sides.at(dual.values).mean(axis=1)
        field = Field.near(
            sides, alpha * length**2 * sides.gradient(dual.values), density, dual.shares
        )

        reactions = dual.reactions[:, None] + 0 * source
        rest = pull.polynomials + reactions - field.density[:, None] - alpha * source
        apart = field.at_corners.mT @ bernstein.lattice(support.dim).T / length
        apart -= alpha * length * self.gradients(pull.source)
        return Bound.norm(self.comm, support.by_cell(self._squares(rest, apart))), reactions

    def source_error(self, width: float, alpha: float) -> float:
        return float(np.sqrt(2 * width / alpha))

    def _squares(self, cubics: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        both = np.concatenate([cubics[:, None], vectors], axis=1)
        return self.support.volumes * bernstein.mean_product(both, both, self.support.dim).sum(
            axis=1
        )
