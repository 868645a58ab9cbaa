"""R(u) = alpha times the total variation of u within its place."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from firedrake import Function
from pyadjoint import ReducedFunctional

from adaptivity.parallel import largest, total

from ..discrete.forward import ForwardMap
from ..discrete.limits import Limits
from ..enclosures.bound import Bound
from ..enclosures.divergence import Field, diameters, sobolev_constant
from ..enclosures.enclosure import Enclosure
from ..errors import InputError
from ..fem import linear
from ..fem.load import Load
from ..geometry.triangulation import Triangulation
from ..optimisers.goal import Goal
from ..optimisers.newton import NewtonSteps
from ..optimisers.program import Program
from ..optimisers.variation import Variation
from ..statement.problem import Problem
from ..statement.settings import INTERIOR_POINT
from .base import Adjoint, Conjugate, Pull
from .gradient import GradientPenalty

IN_PIECES = "the lower end is estimated: its proof needs a source whose place is in one piece"
_EXCESS = 3e-3  # of alpha: what the dual field pays for a gradient as steep as the source's
_CONSTANTS: WeakKeyDictionary[Problem, float] = WeakKeyDictionary()


class DiscreteTV(GradientPenalty):
    optimal_share, floor_power = 1.0, 4

    def norm(self, source: Load, weight: Function) -> float:
        return total(self.comm, self._variations(source))

    def value(self, norm: float, alpha: float) -> float:
        return alpha * norm

    def program(self, functional: ReducedFunctional, steps: NewtonSteps, alpha: float) -> Program:
        """Its smooth part."""
        forward = steps.forward
        size = forward.zero_cost / (total(self.comm, np.abs(forward.zero_slope)) or 1.0) or 1.0
        lower, upper, centre = self.bounds(alpha, size)
        return Program(functional, steps, lower, upper, centre=centre, size=size)

    def minimised(self, program: Program, alpha: float, goal: Goal) -> tuple[np.ndarray, int]:
        if goal.optimiser != INTERIOR_POINT:
            raise InputError(f"the tv penalty has one optimiser, {INTERIOR_POINT!r}")
        elements, zero = self.sources.elements, 0 * self.sources.masses

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            goal.poll()
            cost, (slope,) = program(x[None])
            return cost, slope

        def wanted(cost: float) -> float:
            return 10 * goal.gap(cost, program) or 1.0

        price, bounds = alpha * self._prices, (program.lower + zero, program.upper + zero)
        problem = Variation(
            elements, objective, program.steps.coupled(elements).factorised, price, *bounds
        )
        start = program.centre + zero
        found = problem.minimum(start, objective(start)[0] or alpha * program.size, wanted)
        self._newton = found.newton
        return np.clip(found.x, *bounds), found.iterations

    def linearised(self, program: Program, x: np.ndarray) -> linear.Solve:
        return self._newton

    def natural_alpha(self, forward: ForwardMap) -> float:
        """About a tenth of the alpha above which the source is constant."""
        slope, masses = forward.zero_slope, self.sources.masses
        slope = slope + forward.hessian(self._best_level(forward) + 0 * masses)
        return (
            total(self.comm, np.abs(slope)) / self.support.volume ** (1 - 1 / self.support.dim) / 30
        )

    def resting(self, forward: ForwardMap) -> np.ndarray | float | None:
        low, high = self.constant_limits(1.0)
        if low > high:
            return super().resting(forward)
        level = self._best_level(forward)
        if forward.nullspace.dimension and not low <= level <= high:
            return None
        return float(np.clip(level, low, high))

    def derivative(self, source: Load, direction: Load) -> float:
        slopes, turns = (self.gradients(x).mean(axis=2) for x in (source, direction))
        along = (slopes * turns).sum(axis=1) / np.maximum(np.linalg.norm(slopes, axis=1), 1e-300)
        return total(self.comm, self.support.volumes * along)

    def conjugate(self, adjoint: Adjoint, alpha: float) -> Conjugate:
        """Eq. (18). Only sources that cost less than the `ceiling` need be compared."""
        support, comm, cubics = self.support, self.comm, adjoint.polynomials
        # The field varies within a simplex, so its mean must stay below alpha by that much.
        spreads = np.abs(cubics.mean(axis=1)) / (2 * support.dim) + np.ptp(cubics, axis=1) / 4
        price = np.maximum(alpha - diameters(support) * spreads, alpha / 2) * support.volumes
        field, reactions = self._dual_field(adjoint, alpha, price, self.box(alpha))
        peaks, net, error, net_error = self._split(cubics + reactions, field, adjoint.enclosure)
        ceiling, peak = 2 * adjoint.cost, largest(comm, peaks)
        level, assumptions = self._level(adjoint, alpha, ceiling)
        if level == np.inf:  # the mesh is too coarse for any lower bound but 0
            level, peak = abs(self._mean(adjoint.source.densities[0].means)), np.inf
        prices = self.box(alpha).price(reactions)
        level_error = net_error.scaled_to(net_error.value + abs(net)) * level
        excess = Bound.sum(
            comm, support.by_cell(np.maximum(peaks - alpha, 0) * support.volumes**0.5)
        )
        gap = self._gap(adjoint, alpha, field, reactions)
        gap += excess.scaled_to(adjoint.norm * float(np.clip(peak - alpha, 0, alpha)))
        return Conjugate(
            gap,
            (error * adjoint.norm + level_error).assuming(*assumptions),
            linear=level_error.value - total(comm, prices),
            limit=alpha / top if (top := peak + error.value) > 0 else np.inf,
            ceiling=ceiling,
        )

    def estimated_gap(self, pull: Pull, alpha: float) -> Bound:
        """Where the dual field exceeds alpha, a bound far off would price that much too high."""
        limits = self.box(alpha).reached_by(pull.source.densities[0].polynomials)
        return self._gap(pull, alpha, *self._dual_field(pull, alpha, alpha * self._prices, limits))

    def _gap(self, pull: Pull, alpha: float, field: Field, reactions: np.ndarray) -> Bound:
        support, slopes = self.support, self.gradients(pull.source).mean(axis=2)
        aligned = support.volumes * (field.at_corners.mean(axis=1) * slopes).sum(axis=1)
        gaps = np.maximum(alpha * self._variations(pull.source) - aligned, 0)
        gaps += support.integrals(reactions, pull.source.densities[0].polynomials)
        gaps -= self.box(alpha).price(reactions)
        return Bound.sum(self.comm, support.by_cell(np.abs(gaps)))

    def _dual_field(
        self, adjoint: Pull, alpha: float, price: np.ndarray, limits: Limits
    ) -> tuple[Field, np.ndarray]:
        """With -div z about w̃ plus the bounds' reactions, and as little beyond alpha as may be."""
        support, sides, cubics = self.support, self.sides, adjoint.polynomials
        means = cubics.mean(axis=1)
        steepest = largest(self.comm, self._variations(adjoint.source) / support.volumes)
        stiffness = _EXCESS * alpha / max(steepest, adjoint.cost / (alpha * support.volume), 1e-300)
        anchor = 1e-4 * stiffness / np.ptp(support.bounds, axis=0).max() ** 2
        local = stiffness * sides.laplacian
        local = local + anchor * support.volumes[:, None, None] / (support.dim + 1) ** 2
        means = means - (0 if limits.is_bounded else self._mean(means))
        dual = self.dual(
            local, sides.tested(means), price, adjoint.source, 1e-4 * adjoint.cost, limits
        )
        field = Field.near(
            sides, dual.forces + stiffness * sides.gradient(dual.values), means, dual.shares
        )
        return field, dual.reactions[:, None] + 0 * cubics

    def _split(
        self, cubics: np.ndarray, field: Field, enclosure: Enclosure
    ) -> tuple[np.ndarray, float, Bound, Bound]:
        """For w = cubics + their error, (w, u) <= (max peaks + error) TV(u) + mean(u) ∫ w.

        Returns those peaks, the cubics' integral, that error, and the error of the integral.
        """
        support, dim = self.support, self.support.dim
        peaks = np.linalg.norm(field.at_corners, axis=2).max(axis=1)
        peaks += diameters(support) * np.ptp(cubics, axis=1) / 4
        left = cubics.mean(axis=1) - field.density
        net = self._mean(left)
        errors = enclosure.l1(support) if dim == 1 else enclosure.l2(support)
        if dim == 3:  # by Hölder's inequality
            top = enclosure.maximum(support, 1.0, 0.0)
            errors = (errors + top * 0.0).scaled_to((errors.value**2 * top.value) ** (1 / 3))
        known = total(self.comm, support.volumes * np.abs(left - net) ** dim) ** (1 / dim)
        constant = self._sobolev if self._sobolev < np.inf else 1.0
        error = errors.scaled_to(constant * (errors.value + known))
        return peaks, net * support.volume, error, enclosure.l1(support)

    def _level(self, adjoint: Adjoint, alpha: float, ceiling: float) -> tuple[float, set[str]]:
        """At least the |mean| of any source below the ceiling, and what that assumes."""
        support, sides = self.support, self.sides
        own = abs(self._mean(adjoint.source.densities[0].means))
        if self._sobolev == np.inf:
            return own, {IN_PIECES}
        if self.system.nullspace.dimension:
            return own + self.system.nullspace.imbalance(adjoint.source) / support.volume, set()
        enclosure, reach = adjoint.of_ones(ceiling)
        cubics = support.restrict(enclosure.polynomials)
        means = cubics.mean(axis=1) - self._mean(cubics.mean(axis=1))
        matrix = sides.matrix(
            sides.laplacian, 1e-9 * sides.added(sides.laplacian.diagonal(0, 1, 2))
        )
        potential = linear.for_definite(matrix, "dual", 2)(sides.tested(means))
        field = Field.near(sides, sides.gradient(potential), means, sides.at(1 / sides.counts))
        peaks, net, error, net_error = self._split(cubics, field, enclosure)
        top = reach.value + (largest(self.comm, peaks) + error.value) * ceiling / alpha
        level = top / (net - net_error.value) if net > net_error.value else np.inf
        return level, set(reach.assumptions | error.assumptions)

    @cached_property
    def _sobolev(self) -> float:
        """From the first mesh, since it belongs to the place."""
        if (problem := self._problem) not in _CONSTANTS:
            _CONSTANTS[problem] = sobolev_constant(
                self.stated.place.on(Triangulation(problem.domain))
            )
        return _CONSTANTS[problem]

    def _best_level(self, forward: ForwardMap) -> float:
        if forward.nullspace.dimension:
            return self.sources.balancing_level
        curvature = total(self.comm, forward.hessian(1 + 0 * self.sources.masses))
        return -total(self.comm, forward.zero_slope) / (curvature or 1.0)

    def _variations(self, source: Load) -> np.ndarray:
        return self._prices * np.linalg.norm(self.gradients(source), axis=1).mean(axis=1)

    @property
    def _prices(self) -> np.ndarray:
        """Of each simplex's gradient. Only that of a coefficient has a weight."""
        weights = 1.0 if self.has_exact_weight else self.support.trace(self.weight).mean(axis=1)
        return self.support.volumes * weights

    def _mean(self, values: np.ndarray) -> float:
        return total(self.comm, self.support.volumes * values) / self.support.volume
