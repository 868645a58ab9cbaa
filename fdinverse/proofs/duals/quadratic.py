"""The dual bounds of the two quadratic penalties, L2 and H1."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
import ufl
from ufl.core.expr import Expr

from adaptivity.parallel import smallest, total

from ...fem.bound import Bound
from ...fem.cellwise import cellwise
from ...fem.load import Load
from ...geometry import bernstein
from ...geometry.internals import quadrature
from ..enclosures.divergence import DualField, diameters
from .base import ComputedAdjoint, Conjugate, Dual, EnclosedAdjoint
from .gradient import GradientDual


class QuadraticDual(Dual, ABC):
    """Eq. (16): |w|² = |w - αu|² + 2α<u, w> - |αu|², where w is ŵ plus the bounds' reactions.

    The first term is small, and the second is known accurately.
    """

    optimal_share, has_gap_within = 0.5, True

    @abstractmethod
    def defect(self, adjoint: ComputedAdjoint, alpha: float) -> tuple[Bound, np.ndarray]:
        """Return at least the dual norm of w̃ + reactions - αu, and those reactions."""

    def adjoint_error(self, adjoint: EnclosedAdjoint) -> Bound:
        """Return at least the dual norm of ŵ - w̃."""
        return adjoint.enclosure.l2(self.support)

    def conjugate(self, adjoint: EnclosedAdjoint, alpha: float) -> Conjugate:
        (defect, reactions), error = self.defect(adjoint, alpha), self.adjoint_error(adjoint)
        on_source, on_bounds = self._paired(reactions, adjoint.source, alpha)
        pairing = adjoint.pairing + total(self.comm, on_source) + adjoint.pairing_error.value
        square = (
            (defect.value + error.value) ** 2 - (alpha * adjoint.norm) ** 2 + 2 * alpha * pairing
        )
        return Conjugate(
            gap=self._gap(defect, reactions, adjoint.source, alpha),
            error=error * (error + defect * 2) * (0.5 / alpha) + adjoint.pairing_error,
            linear=-total(self.comm, on_bounds),
            quadratic=max(square, 0.0) / alpha,
        )

    def estimated_gap(self, adjoint: ComputedAdjoint, alpha: float) -> Bound:
        return self._gap(*self.defect(adjoint, alpha), adjoint.source, alpha)

    def gap_within(
        self, adjoint: ComputedAdjoint, alpha: float, error: float
    ) -> tuple[float, float]:
        defect, reactions = self.defect(adjoint, alpha)
        error /= smallest(self.comm, adjoint.weight)
        gap = self._gap(defect, reactions, adjoint.source, alpha)
        return gap.value, error * (error + 2 * defect.value) / (2 * alpha)

    def source_error(self, width: float, alpha: float) -> float:
        return float(np.sqrt(2 * width / alpha))

    def _gap(self, defect: Bound, reactions: np.ndarray, source: Load, alpha: float) -> Bound:
        slack = np.maximum(np.subtract(*self._paired(reactions, source, alpha)), 0)
        return defect * defect * (0.5 / alpha) + Bound.sum(self.comm, self.support.by_cell(slack))

    def _paired(
        self, reactions: np.ndarray, source: Load, alpha: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each simplex's pairing of the reactions with the source, and with the bounds."""
        on_source = self.support.integrals(reactions, source.cubics)
        return on_source, self.box(alpha).price(reactions) if self.penalty.bounds else 0 * on_source


class L2Dual(QuadraticDual):
    def defect(self, adjoint: ComputedAdjoint, alpha: float) -> tuple[Bound, np.ndarray]:
        """Return |w - αu| and the reactions, which take w̃ to where α weight² u may lie."""
        cubic, weight, source = adjoint.polynomials, adjoint.weight, adjoint.source.cubics
        if (box := self.box(alpha)).is_bounded:
            cubic = np.clip(
                cubic, *(alpha * np.maximum(weight**2, 1e-300) * x for x in box.outer())
            )
        squares = optimality_defect(self.support, cubic, alpha * source, weight, _floor(weight))
        return Bound.norm(self.comm, squares), cubic - adjoint.polynomials

    def adjoint_error(self, adjoint: EnclosedAdjoint) -> Bound:
        least = (adjoint.weight @ bernstein.basis(quadrature(self.support.dim, 6)[0])).min(axis=1)
        return adjoint.enclosure.l2(self.support, 1 / np.maximum(least, _floor(adjoint.weight)))


class H1Dual(QuadraticDual, GradientDual):
    """Eq. (17): R*(ŵ) <= (|ŵ + m + div z|² + |z|² / length²) / 2α, for any field z."""

    def defect(self, adjoint: ComputedAdjoint, alpha: float) -> tuple[Bound, np.ndarray]:
        support, space, lengths = self.support, self.penalty.space, self.penalty.lengths
        sides, source, means = space.sides, adjoint.source, adjoint.polynomials.mean(axis=1)
        local = support.volumes[:, None, None] / (support.dim + 1) ** 2 + self.penalty.stiffness(
            sides
        )
        found = self.potential(
            alpha * local, means, None, source, 1e-6 * adjoint.cost, self.box(alpha)
        )
        density = means - alpha * sides.at(found.values).mean(axis=1)
        gradient = alpha * lengths**2 * sides.gradient(found.values)
        field = DualField.near(sides, gradient, density, found.shares)

        reactions = found.reactions[:, None] + 0 * source.cubics
        rest = adjoint.polynomials + reactions - field.density[:, None] - alpha * source.cubics
        apart = field.at_corners.mT @ bernstein.lattice(support.dim).T / lengths[:, :, None]
        apart -= alpha * self.penalty.slopes(source)
        return Bound.norm(self.comm, support.by_cell(self.penalty.squares(rest, apart))), reactions

    def estimated_gap(self, adjoint: ComputedAdjoint, alpha: float) -> Bound:
        """Estimate the gap, damping what varies within a cell as Poincaré's inequality allows."""
        means = adjoint.polynomials.mean(axis=1, keepdims=True)
        shares = np.minimum(
            diameters(self.support) / (np.pi * self.penalty.lengths.min(axis=1)), 1
        )[:, None]
        smoothed = replace(adjoint, polynomials=means + shares * (adjoint.polynomials - means))
        return super().estimated_gap(smoothed, alpha)

    def derivative(self, source: Load, direction: Load) -> float:
        support, gradients = self.support, map(self.penalty.slopes, (source, direction))
        products = bernstein.mean_product(*gradients, support.dim).sum(axis=1)  # type: ignore[call-arg]
        values = support.inner(source.cubics, direction.cubics)
        return values + total(self.comm, support.volumes * products)


def _floor(weight: np.ndarray) -> np.ndarray:
    """Return a floor for the weight, whose cubic interpolant need not stay positive."""
    return weight.max(axis=1) / 1e4


@cellwise
def optimality_defect(adjoint: Expr, source: Expr, weight: Expr, floor: Expr) -> Expr:
    """Return the integrand of |w̃ - αu|² in the dual of the weighted norm, given w̃ and αu."""
    weight = ufl.max_value(weight, floor)
    return (adjoint / weight - weight * source) ** 2
