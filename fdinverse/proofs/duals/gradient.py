"""What the duals of H1 and TV share: the problem from which their dual field comes."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from adaptivity.parallel import total

from ...fem import linear, matrices
from ...fem.linear import Solve
from ...fem.load import Load
from ...geometry import bernstein
from ...optimisers.variation import Variation
from ...unknowns.limits import Limits
from .base import Dual


class Potential(NamedTuple):
    """A function v in Crouzeix and Raviart's elements, with the multipliers of its problem."""

    values: np.ndarray
    forces: np.ndarray  # of the total variation, as a vector on each simplex
    reactions: np.ndarray  # of the bounds, as a density on each simplex
    shares: np.ndarray  # that each simplex takes of the reactions at its sides


class GradientDual(Dual, ABC):
    @abstractmethod
    def derivative(self, source: Load, direction: Load) -> float:
        """Return the derivative of R in a direction, for alpha = 1."""

    def require_feasible(self, source: Load, alpha: float) -> None:
        super().require_feasible(source, alpha)
        self.penalty.space.require_continuous(source)

    def shift(self, adjoint: np.ndarray, source: Load, alpha: float) -> float:
        """Return the shift that the optimality condition gives, along a direction free
        of bounds.
        """
        space = self.penalty.space
        values, (lower, upper) = space.at_vertices(source), self.box(alpha).inner(space)
        rooms = (
            np.where(np.isfinite(x), np.maximum(x, 0), 1) for x in (values - lower, upper - values)
        )
        direction = space.load(space.source(np.multiply(*rooms)))
        cubics = direction.cubics
        defect = alpha * self.derivative(source, direction) - self.support.inner(adjoint, cubics)
        return defect / (self.support.inner(cubics, np.ones_like(cubics)) or np.inf)

    def potential(
        self,
        local: np.ndarray,
        density: np.ndarray,
        price: np.ndarray | None,
        source: Load,
        gap: float,
        limits: Limits,
    ) -> Potential:
        """Minimise v·local v / 2 - ∫ density v + Σ price |∇v| within the bounds, to about this gap.

        No proof rests on its accuracy, since any field and any reactions give a valid bound.
        """
        sides, comm, support = self.penalty.space.sides, self.comm, self.support
        matrix, load = sides.matrix(local), sides.tested(density)

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            return 0.0, matrices.multiply(matrix, x) - load

        def factorise(more: np.ndarray, diagonal: np.ndarray) -> Solve:
            whole = sides.matrix(local + more, diagonal)
            matrices.add_to_diagonal(whole, 1e-14 * whole.getDiagonal().array)
            return linear.for_definite(whole, "dual", 2)

        low, high = self._at_sides(limits.low.below), self._at_sides(limits.high.above)
        lower = sides.grid.greatest(sides.space, sides.nodes, low)[sides.live]
        upper = -sides.grid.greatest(sides.space, sides.nodes, -high)[sides.live]
        corners = source.cubics[:, bernstein.corners(support.dim)]
        start = sides.added(self._at_sides(corners)) / sides.counts
        size = total(comm, sides.masses * np.abs(start)) / support.volume
        size = size or gap * 1e3 / (total(comm, np.abs(load)) or 1.0)
        middle = np.clip(start, lower, upper)  # bounds that meet leave no interior
        lower = np.minimum(lower, middle - 1e-6 * size)
        upper = np.maximum(upper, middle + 1e-6 * size)
        margin = 0.1 * np.minimum(upper - lower, size)
        start = np.clip(start, lower + margin, upper - margin)
        problem = Variation(sides, objective, factorise, price, lower, upper)
        found = problem.minimum(start, 1e4 * gap, lambda _: gap)
        # Where a bound jumps, its reaction goes to the simplex on which it is tighter.
        pushes = sides.at(found.reactions) > 0
        tightest = np.where(pushes, -sides.at(lower), sides.at(upper))
        shares = (np.where(pushes, -low, high) <= tightest + 1e-2 * size) * support.volumes[:, None]
        shares /= sides.at(sides.added(shares))
        reactions = (shares * sides.at(found.reactions)).sum(axis=1) / support.volumes
        reactions *= np.isfinite(np.where(reactions > 0, low[:, 0], high[:, 0]))
        return Potential(found.x, found.forces / support.volumes[:, None], reactions, shares)

    def _at_sides(self, corners: np.ndarray) -> np.ndarray:
        """Return a linear function's mean over each side, from its values at the corners."""
        return np.mean([np.roll(corners, x + 1, axis=1) for x in range(self.support.dim)], axis=0)
