"""Linear programs over 0 <= x <= caps and |data - x @ columns| <= 1, for few readings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
from mpi4py import MPI

from adaptivity.parallel import summed, total

from .cones import Cones, Iterate, Newton

_MOST_ITERATIONS = 60
_DOMINANT, _BISECTIONS = 1e3, 56
_ACCURACY = 2e-3  # of the distance that the objective moves from the start


class Point(NamedTuple):
    x: np.ndarray
    multiplier: np.ndarray  # λ of eq. (20)
    value: float


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The feasible set. Each rank has all data, and a row of `columns` for each of its unknowns."""

    columns: np.ndarray
    data: np.ndarray
    caps: np.ndarray  # may be infinite
    comm: MPI.Comm

    def turned(self) -> tuple["Ellipsoid", np.ndarray]:
        """Return the same program along the principal axes of its columns, and those axes.

        Under a weak leak, one direction of the data is far more sensitive than the others. As an
        axis of its own, its rounding does not swamp theirs.
        """
        axes = self.comm.bcast(np.linalg.eigh(summed(self.comm, self.columns.T @ self.columns))[1])
        # Products run several times as fast if each column lies together in memory.
        return replace(self, columns=(axes.T @ self.columns.T).T, data=self.data @ axes), axes

    def fits(self) -> list[Point]:
        """Return ever closer fits from well within the bounds, with their misfits as values."""
        norms, free = np.linalg.norm(self.columns, axis=1), np.isinf(self.caps)
        count, size = total(self.comm, len(norms)), np.linalg.norm(self.data) + 1
        typical = total(self.comm, norms * free) / (total(self.comm, free) or 1)
        x = np.minimum(self.caps / 2, size / count / (np.maximum(norms, typical) + 1e-300))
        misfit = float(np.linalg.norm(self._residual(x)))
        gap = 2 * misfit + size
        first, points = self._central(x, gap, gap / 8 + np.hypot(gap / 8, misfit)), []
        path = self._path(0 * x, x, first, gap, free_radius=True)
        for x, groups, left in path:
            misfit = float(np.linalg.norm(self._residual(x)))
            points.append(Point(x, -groups[-1].multipliers[0, 1:], misfit))
            if left <= 1e-3 * max(abs(misfit - 1), 1e-3):
                break
        return points

    def least(self, costs: np.ndarray, start: np.ndarray, radius: float = 1.0) -> Point:
        """Minimise costs · x, from a start that lies well within the bounds and the radius."""
        gap = 3 * total(self.comm, np.abs(costs) * np.minimum(start, self.caps - start))
        best = Point(start, 0 * self.data, first := total(self.comm, costs * start))
        if not gap > 0:
            return best
        path = self._path(costs, start, self._central(start, gap, radius), gap, free_radius=False)
        for x, groups, left in path:
            best = Point(x, -groups[-1].multipliers[0, 1:], total(self.comm, costs * x))
            if left <= max(_ACCURACY * (first - best.value), 1e-9 * gap):
                break
        return best._replace(multiplier=self._polished(costs, best.multiplier, radius))

    def _polished(self, costs: np.ndarray, multiplier: np.ndarray, radius: float) -> np.ndarray:
        """Return the multiplier with its best last entry, if that axis is far the most sensitive.

        The bound then turns on more digits of that entry than the path gives it. The dual
        function is concave, so bisection on its slope finds them.
        """
        sizes = np.sqrt(summed(self.comm, (self.columns**2).sum(axis=0)))
        steep = self.columns[:, -1]
        if not sizes[-1] > _DOMINANT * sizes[:-1].max(initial=0) > 0:
            return multiplier
        rest, polished = costs - self.columns[:, :-1] @ multiplier[:-1], multiplier.copy()
        reach = abs(multiplier[-1]) + np.sqrt(total(self.comm, costs**2)) / sizes[-1]
        low, high = multiplier[-1] - reach, multiplier[-1] + reach
        for _ in range(_BISECTIONS):
            polished[-1] = middle = (low + high) / 2
            filled = (rest < middle * steep) & (steep != 0)
            slope = self.data[-1] - total(self.comm, self.caps[filled] * steep[filled])
            rises = slope > radius * middle / (np.linalg.norm(polished) or 1.0)
            low, high = (middle, high) if rises else (low, middle)
        return polished

    def _residual(self, x: np.ndarray) -> np.ndarray:
        return self.data - summed(self.comm, x @ self.columns)

    def _central(self, x: np.ndarray, gap: float, radius: float) -> list[Cones]:
        """Return cones on the central path at x, of whose gap the ball has a quarter."""
        slacks = x, (self.caps - x)[np.isfinite(self.caps)]
        share = 0.75 / total(self.comm, sum(map(len, slacks)))
        bounds = [Cones(s[:, None], gap * share / s[:, None], share) for s in slacks]
        residual = self._residual(x)
        inverse = np.append(radius, -residual) / (radius**2 - residual @ residual)
        ball = Cones(
            np.append(radius, residual)[None], gap / 4 * inverse[None], 0.25, self.comm.size
        )
        return [*bounds, ball]

    def _path(
        self, costs: np.ndarray, x: np.ndarray, groups: list[Cones], gap: float, free_radius: bool
    ) -> Iterator[tuple[np.ndarray, list[Cones], float]]:
        """Yield the iterates, each with the gap that is left, until rounding stops them."""
        iterate = Iterate(x, groups, self.comm)
        for _ in range(_MOST_ITERATIONS):
            try:
                iterate = iterate.advanced(self._newton(costs, iterate.groups, free_radius))
            except np.linalg.LinAlgError:
                return
            if not iterate.length > 1e-6:
                return
            yield iterate.x, iterate.groups, iterate.infeasibility * gap + iterate.complementarity

    def _newton(self, costs: np.ndarray, groups: list[Cones], free_radius: bool) -> Newton:
        """Return the solver for Newton steps, which uses Woodbury's identity."""
        (low, high, ball), capped, columns = groups, np.isfinite(self.caps), self.columns
        diagonal = low.diagonal.copy()
        diagonal[capped] += high.diagonal
        curvature = ball.condensed[0] if free_radius else ball.hessian[0, 1:, 1:]
        scaled = columns / np.sqrt(diagonal)[:, None]
        gram = np.linalg.inv(curvature) + summed(self.comm, scaled.T @ scaled)
        gram[np.diag_indices_from(gram)] *= 1 + 1e-14
        factor = scipy.linalg.cho_factor(gram, check_finite=False)

        def steps(targets: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
            load = (low.multipliers + targets[0])[:, 0] - costs
            load[capped] -= (high.multipliers + targets[1])[:, 0]
            pull = ball.free_target(targets[2]) if free_radius else targets[2][:, 1:]
            load -= columns @ (ball.multipliers[:, 1:] + pull)[0]
            readings = summed(self.comm, (load / diagonal) @ columns)
            reaction = scipy.linalg.cho_solve(factor, readings, check_finite=False)
            step = (load - columns @ reaction) / diagonal
            # One round of refinement keeps the ball's slack in step with x under a weak leak.
            defect = summed(self.comm, step @ columns) - np.linalg.solve(curvature, reaction)
            correction = scipy.linalg.cho_solve(factor, defect, check_finite=False)
            step, reaction = step - columns @ correction / diagonal, reaction + correction
            moved = -np.linalg.solve(curvature, reaction)[None]
            change = (
                ball.free_step(targets[2], moved) if free_radius else np.insert(moved, 0, 0, axis=1)
            )
            return step, [step[:, None], -step[capped, None], change]

        return steps
