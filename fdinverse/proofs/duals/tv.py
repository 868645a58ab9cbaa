"""The dual bound of the total variation, eq. (18)."""

from typing import NamedTuple

import numpy as np

from adaptivity.parallel import largest, total

from ...fem import linear
from ...fem.bound import Bound
from ...fem.load import Load
from ...geometry.triangulation import Triangulation
from ...unknowns.limits import Limits
from ..enclosures.divergence import DualField, diameters, sobolev_constant
from ..enclosures.drifted import Drifted
from .base import ComputedAdjoint, Conjugate, EnclosedAdjoint
from .gradient import GradientDual

IN_PIECES = "the lower end is estimated: its proof needs a source whose place is in one piece"
_EXCESS = 3e-3  # of alpha: what the dual field pays for a gradient as steep as the source's


class _Split(NamedTuple):
    """The inequality (w, u) <= (max peaks + error) TV(u) + mean(u) ∫ w, for w = cubics + error."""

    peaks: np.ndarray
    error: Bound
    integral: float  # of the cubics
    integral_error: Bound


class TVDual(GradientDual):
    optimal_share = 1.0

    def derivative(self, source: Load, direction: Load) -> float:
        own, change = (self.penalty.space.gradients(x).mean(axis=2) for x in (source, direction))
        along = (own * change).sum(axis=1) / np.maximum(np.linalg.norm(own, axis=1), 1e-300)
        return total(self.comm, self.support.volumes * along)

    def conjugate(self, adjoint: EnclosedAdjoint, alpha: float) -> Conjugate:
        """Bound the conjugate over the sources that cost less than twice the present one."""
        support, comm, cubics = self.support, self.comm, adjoint.polynomials
        # The field varies within a simplex, so its mean must stay below alpha by that much.
        spreads = np.abs(cubics.mean(axis=1)) / (2 * support.dim) + np.ptp(cubics, axis=1) / 4
        price = np.maximum(alpha - diameters(support) * spreads, alpha / 2) * support.volumes
        field, reactions = self._field(adjoint, alpha, price, self.box(alpha))
        peaks, error, net, net_error = self._split(cubics + reactions, field, adjoint.enclosure)
        ceiling, peak = 2 * adjoint.cost, largest(comm, peaks)
        level, assumptions = self._level(adjoint, alpha, ceiling)
        if level == np.inf:  # the mesh is too coarse for any lower bound but 0
            level, peak = abs(self._mean(adjoint.source.densities[0].means)), np.inf
        level_error = net_error.scaled_to(net_error.value + abs(net)) * level
        excess = Bound.sum(
            comm, support.by_cell(np.maximum(peaks - alpha, 0) * support.volumes**0.5)
        )
        gap = self._gap(adjoint.source, alpha, field, reactions)
        return Conjugate(
            gap + excess.scaled_to(adjoint.norm * float(np.clip(peak - alpha, 0, alpha))),
            (error * adjoint.norm + level_error).assuming(*assumptions),
            linear=level_error.value - total(comm, self.box(alpha).price(reactions)),
            limit=alpha / top if (top := peak + error.value) > 0 else np.inf,
            ceiling=ceiling,
        )

    def estimated_gap(self, adjoint: ComputedAdjoint, alpha: float) -> Bound:
        """Estimate the gap without the bounds far from the source, which would overprice it."""
        limits = self.box(alpha).reached_by(adjoint.source.cubics)
        field, reactions = self._field(adjoint, alpha, alpha * self.penalty.prices, limits)
        return self._gap(adjoint.source, alpha, field, reactions)

    def _gap(self, source: Load, alpha: float, field: DualField, reactions: np.ndarray) -> Bound:
        support, gradients = self.support, self.penalty.space.gradients(source).mean(axis=2)
        aligned = support.volumes * (field.at_corners.mean(axis=1) * gradients).sum(axis=1)
        gaps = np.maximum(alpha * self.penalty.variations(source) - aligned, 0)
        gaps += support.integrals(reactions, source.cubics) - self.box(alpha).price(reactions)
        return Bound.sum(self.comm, support.by_cell(np.abs(gaps)))

    def _field(
        self, adjoint: ComputedAdjoint, alpha: float, price: np.ndarray, limits: Limits
    ) -> tuple[DualField, np.ndarray]:
        """Return a field z that hardly exceeds alpha, with -div z ≈ w̃ + reactions, and those."""
        support, sides, cubics = self.support, self.penalty.space.sides, adjoint.polynomials
        steepest = largest(self.comm, self.penalty.variations(adjoint.source) / support.volumes)
        stiffness = _EXCESS * alpha / max(steepest, adjoint.cost / (alpha * support.volume), 1e-300)
        anchor = 1e-4 * stiffness / np.ptp(support.bounds, axis=0).max() ** 2
        local = stiffness * sides.laplacian
        local = local + anchor * support.volumes[:, None, None] / (support.dim + 1) ** 2
        means = cubics.mean(axis=1) - (0 if limits.is_bounded else self._mean(cubics.mean(axis=1)))
        found = self.potential(local, means, price, adjoint.source, 1e-4 * adjoint.cost, limits)
        forces = found.forces + stiffness * sides.gradient(found.values)
        return DualField.near(sides, forces, means, found.shares), found.reactions[
            :, None
        ] + 0 * cubics

    def _split(self, cubics: np.ndarray, field: DualField, enclosure: Drifted) -> _Split:
        support, dim = self.support, self.support.dim
        peaks = np.linalg.norm(field.at_corners, axis=2).max(axis=1)
        peaks += diameters(support) * np.ptp(cubics, axis=1) / 4
        left = cubics.mean(axis=1) - field.density
        net, net_error = self._mean(left), enclosure.l1(support)
        errors = net_error if dim == 1 else enclosure.l2(support)
        if dim == 3:  # by Hölder's inequality
            top = enclosure.maximum(support, 1.0, 0.0)
            errors = (errors + top * 0.0).scaled_to((errors.value**2 * top.value) ** (1 / 3))
        computed = total(self.comm, support.volumes * np.abs(left - net) ** dim) ** (1 / dim)
        constant = self._sobolev if self._sobolev < np.inf else 1.0
        error = errors.scaled_to(constant * (errors.value + computed))
        return _Split(peaks, error, net * support.volume, net_error)

    def _level(
        self, adjoint: EnclosedAdjoint, alpha: float, ceiling: float
    ) -> tuple[float, set[str]]:
        """Return at least the |mean| of any source below the ceiling, and what that assumes."""
        support, sides, nullspace = self.support, self.penalty.space.sides, self.discrete.nullspace
        own = abs(self._mean(adjoint.source.densities[0].means))
        if self._sobolev == np.inf:
            return own, {IN_PIECES}
        if nullspace.dimension:
            return own + nullspace.imbalance(adjoint.source) / support.volume, set()
        enclosure, reach = adjoint.of_ones(ceiling)
        cubics = support.restrict(enclosure.polynomials)
        means = cubics.mean(axis=1) - self._mean(cubics.mean(axis=1))
        matrix = sides.matrix(
            sides.laplacian, 1e-9 * sides.added(sides.laplacian.diagonal(0, 1, 2))
        )
        potential = linear.for_definite(matrix, "dual", 2)(sides.tested(means))
        field = DualField.near(sides, sides.gradient(potential), means, sides.at(1 / sides.counts))
        peaks, error, net, net_error = self._split(cubics, field, Drifted(enclosure))
        top = reach.value + (largest(self.comm, peaks) + error.value) * ceiling / alpha
        level = top / (net - net_error.value) if net > net_error.value else np.inf
        return level, set(reach.assumptions | error.assumptions)

    @property
    def _sobolev(self) -> float:
        """The Sobolev constant of the source's place, which the first mesh bounds."""
        problem = self.discrete.problem
        return problem.once(
            sobolev_constant,
            lambda: sobolev_constant(problem.penalty.place.on(Triangulation(problem.domain))),
        )

    def _mean(self, values: np.ndarray) -> float:
        return total(self.comm, self.support.volumes * values) / self.support.volume
