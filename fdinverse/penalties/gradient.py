"""What the penalties on a gradient share: continuous sources, and their dual field's problem."""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adaptivity.parallel import total

from ..discrete.limits import Limits
from ..discrete.sources.continuous import ContinuousSpace
from ..fem import linear, matrices
from ..fem.linears import Linears
from ..fem.load import Load
from ..geometry import bernstein
from ..optimisers.bounds import inner_bounds
from ..optimisers.variation import Variation
from .base import DiscretePenalty


class Dual(NamedTuple):
    """The unknowns of a function v at the sides, with the multipliers of its problem."""

    values: np.ndarray
    forces: np.ndarray  # of the total variation, as a vector on each simplex
    reactions: np.ndarray  # of the bounds, as a density on each simplex
    shares: np.ndarray  # that each simplex takes of the reactions at its sides


class GradientPenalty(DiscretePenalty):
    @cached_property
    def sources(self) -> ContinuousSpace:
        return ContinuousSpace(self.support, self.system)

    @cached_property
    def sides(self) -> Linears:
        return Linears.crouzeix_raviart(self.support)

    def gradients(self, source: Load) -> np.ndarray:
        """Along the support, by simplex, axis and coefficient."""
        cubics = source.densities[0].polynomials
        partials = (cubics - cubics[:, :1]) @ bernstein.derivatives(self.support.dim)
        return np.einsum("isb,six->sxb", partials, self.sources.elements.slopes)

    def require_feasible(self, source: Load, alpha: float) -> None:
        super().require_feasible(source, alpha)
        self.sources.require_continuous(source)

    @abstractmethod
    def derivative(self, source: Load, direction: Load) -> float:
        """Of R for alpha = 1."""

    def shift(self, adjoint: np.ndarray, source: Load, alpha: float) -> float:
        """From the optimality condition, in a direction that leaves the bounds alone."""
        sources, values = self.sources, self.sources.at_vertices(source)
        lower, upper = inner_bounds(sources, self.box(alpha))
        rooms = (
            np.where(np.isfinite(x), np.maximum(x, 0), 1) for x in (values - lower, upper - values)
        )
        direction = sources.load(sources.source(np.multiply(*rooms)))
        cubics = direction.densities[0].polynomials
        defect = alpha * self.derivative(source, direction) - self.support.inner(adjoint, cubics)
        return defect / (self.support.inner(cubics, np.ones_like(cubics)) or np.inf)

    def at_sides(self, corners: np.ndarray) -> np.ndarray:
        """From a linear function's values at the corners of each simplex."""
        return np.mean([np.roll(corners, x + 1, axis=1) for x in range(self.support.dim)], axis=0)

    def dual(
        self,
        local: np.ndarray,
        load: np.ndarray,
        price: np.ndarray | None,
        source: Load,
        gap: float,
        limits: Limits,
    ) -> Dual:
        """Minimise v·local v / 2 - load·v + Σ price |∇v| within the bounds, to about this gap.

        Nothing rests on its accuracy: any field and any reactions give a valid bound.
        """
        sides, comm, support = self.sides, self.comm, self.support
        matrix = sides.matrix(local)

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            return 0.0, matrices.multiply(matrix, x) - load

        def factorise(more: np.ndarray, diagonal: np.ndarray) -> linear.LinearSolver:
            whole = sides.matrix(local + more, diagonal)
            matrices.add_to_diagonal(whole, 1e-14 * whole.getDiagonal().array)
            return linear.for_definite(whole, "dual", 2)

        lower, upper = (
            sign
            * sides.grid.greatest(sides.space, sides.nodes, sign * self.at_sides(x))[sides.live]
            for sign, x in ((1, limits.low.below), (-1, limits.high.above))
        )
        cubics = source.densities[0].polynomials
        start = sides.added(self.at_sides(cubics[:, bernstein.corners(support.dim)])) / sides.counts
        size = total(comm, sides.masses * np.abs(start)) / support.volume
        size = size or gap * 1e3 / (total(comm, np.abs(load)) or 1.0)
        middle = np.clip(start, lower, upper)  # bounds that meet leave no interior
        lower = np.minimum(lower, middle - 1e-6 * size)
        upper = np.maximum(upper, middle + 1e-6 * size)
        margin = 0.1 * np.minimum(upper - lower, size)
        start = np.clip(start, lower + margin, upper - margin)
        problem = Variation(sides, objective, factorise, price, lower, upper)
        found = problem.minimum(start, 1e4 * gap, lambda _: gap, strict=False)
        # Where a bound jumps, its reaction goes to the simplex on which it is tighter.
        pushes = sides.at(found.reactions) > 0
        own = np.where(pushes, -self.at_sides(limits.low.below), self.at_sides(limits.high.above))
        tightest = np.where(pushes, -sides.at(lower), sides.at(upper))
        shares = (own <= tightest + 1e-2 * size) * support.volumes[:, None]
        shares /= sides.at(sides.added(shares))
        reactions = (shares * sides.at(found.reactions)).sum(axis=1) / support.volumes
        low, high = (np.isfinite(x[:, 0]) for x in (limits.low.below, limits.high.above))
        reactions *= np.where(reactions > 0, low, high)
        return Dual(found.x, found.forces / support.volumes[:, None], reactions, shares)
