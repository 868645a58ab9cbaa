"""R(u) = alpha/2 |weight u|² (the paper's section 3)."""

from functools import cached_property

import numpy as np
import ufl
from firedrake import Constant, Function
from pyadjoint import ReducedFunctional
from ufl.core.expr import Expr

from adaptivity.parallel import total

from ..discrete.forward import ForwardMap
from ..enclosures.bound import Bound
from ..fem.cellwise import cellwise
from ..fem.load import Load
from ..geometry import bernstein
from ..geometry.internals import quadrature
from ..optimisers.newton import NewtonSteps, apply_blocks, invert_blocks
from ..optimisers.program import Program
from .base import Adjoint, Conjugate, DiscretePenalty, Pull


class DiscreteL2(DiscretePenalty):
    optimal_share = 0.5

    def norm(self, source: Load, weight: Function) -> float:
        density, weights = source.densities[0].polynomials, self.support.trace(weight)
        return total(self.comm, weighted_square(self.support, density, weights)) ** 0.5

    def value(self, norm: float, alpha: float) -> float:
        return alpha * norm**2 / 2

    def form(self, source: Function, alpha: float) -> ufl.Form:
        return self.support.form(Constant(alpha / 2) * self.weight**2 * source**2)

    def program(self, functional: ReducedFunctional, steps: NewtonSteps, alpha: float) -> Program:
        blocks = alpha * self._mass_blocks
        # The size of a source whose penalty alone is the zero source's cost.
        size = np.sqrt(steps.forward.zero_cost / total(self.comm, blocks)) or 1.0
        lower, upper, centre = self.bounds(alpha, size)
        return Program(functional, steps, lower, upper, blocks, centre=centre, size=size)

    def natural_alpha(self, forward: ForwardMap) -> float:
        """The Rayleigh quotient of K K* at the data."""
        inverses, slope = invert_blocks(self._mass_blocks), forward.zero_slope
        return total(self.comm, slope * apply_blocks(inverses, slope)) / (2 * forward.zero_cost)

    @cached_property
    def _mass_blocks(self) -> np.ndarray:
        return self.sources.mass_blocks(self.weight)

    def conjugate(self, adjoint: Adjoint, alpha: float) -> Conjugate:
        """Eq. (16)."""
        (defect, reactions), weight = self._defect(adjoint, alpha), adjoint.weight
        least = (weight @ bernstein.basis(quadrature(self.support.dim, 6)[0])).min(axis=1)
        error = adjoint.enclosure.l2(self.support, 1 / np.maximum(least, _floor(weight)))
        return self.expanded(adjoint, alpha, defect, error, reactions)

    def estimated_gap(self, pull: Pull, alpha: float) -> Bound:
        return self.quadratic_gap(pull, alpha, *self._defect(pull, alpha))

    def _defect(self, pull: Pull, alpha: float) -> tuple[Bound, np.ndarray]:
        """With the bounds' reactions, which take w̃ to where α weight² u may lie."""
        support, source = self.support, pull.source.densities[0].polynomials
        cubic, weight = pull.polynomials, pull.weight
        if (box := self.box(alpha)).is_bounded:
            cubic = np.clip(
                cubic, *(alpha * np.maximum(weight**2, 1e-300) * x for x in box.outer())
            )
        squares = optimality_defect(support, cubic, alpha * source, weight, _floor(weight))
        return Bound.norm(self.comm, squares), cubic - pull.polynomials

    def source_error(self, width: float, alpha: float) -> float:
        return float(np.sqrt(2 * width / alpha))


def _floor(weight: np.ndarray) -> np.ndarray:
    """A weight's cubic interpolant need not stay positive."""
    return weight.max(axis=1) / 1e4


@cellwise
def weighted_square(source: Expr, weight: Expr) -> Expr:
    return (weight * source) ** 2


@cellwise
def optimality_defect(adjoint: Expr, source: Expr, weight: Expr, floor: Expr) -> Expr:
    """|w̃ - αu|² in the dual of the weighted norm, given w̃ and αu."""
    weight = ufl.max_value(weight, floor)
    return (adjoint / weight - weight * source) ** 2
