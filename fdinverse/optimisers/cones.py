"""The primal-dual interior-point step that every convex problem here takes.

The constraints are second-order cones |s[1:]| <= s[0] for slacks s, and a cone with one entry is a
bound. The step is Mehrotra's predictor and corrector, in the scaling of Nesterov and Todd. If all
cones are bounds, Gondzio's further correctors lengthen it. Without any cone it is Newton's step.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import largest, total

from ..errors import NotConverged

MAX_ITERATIONS = 80
STALLED = 1e3  # this multiple of the wanted gap is accepted once rounding stops all progress
_CORRECTORS = 2

# Given each group's `target`, it returns the step of the variables and of each group's slacks.
Newton = Callable[[list[np.ndarray]], tuple[np.ndarray, list[np.ndarray]]]


@dataclass(frozen=True, eq=False)
class Cones:
    """A group of cones of one size. Arrays have a row for each cone that a rank owns.

    A step obeys Δ multipliers = target - hessian Δ slacks.
    """

    slacks: np.ndarray
    multipliers: np.ndarray
    shares: np.ndarray | float  # each cone's share of the duality gap on the central path
    copies: int = 1  # how many ranks hold each cone

    @property
    def are_bounds(self) -> bool:
        return self.slacks.shape[1] == 1

    @cached_property
    def _scaling(self) -> tuple[np.ndarray, np.ndarray]:
        """The scaling's factor, and the point of determinant 1 whose Lorentz boost it is."""
        roots = [np.sqrt(_determinant(x)) for x in (self.slacks, self.multipliers)]
        slacks, multipliers = self.slacks / roots[0], self.multipliers / roots[1]
        length = np.sqrt(2 + 2 * _dot(slacks, multipliers))
        return np.sqrt(roots[0] / roots[1]), (slacks + _mirrored(multipliers)) / length

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The barrier's Hessian, if the cones are bounds."""
        return self.multipliers[:, 0] / self.slacks[:, 0]

    @cached_property
    def hessian(self) -> np.ndarray:
        """The barrier's Hessian, as a matrix for each cone."""
        factor, axis = self._scaling[0], _mirrored(self._scaling[1])
        outer = 2 * axis[:, :, None] * axis[:, None] - _mirrored(np.eye(axis.shape[1]))
        return outer / factor[:, :, None] ** 2

    @property
    def condensed(self) -> np.ndarray:
        """The Hessian for the other entries, if the first is a free variable and is eliminated."""
        factor, axis = self._scaling[0], self._scaling[1][:, 1:]
        length = np.linalg.norm(axis, axis=1)[:, None, None]
        along = axis[:, :, None] * axis[:, None] / np.maximum(length**2, 1e-300)
        tensors = np.eye(axis.shape[1]) - along + along / (1 + 2 * length**2)
        return tensors / factor[:, :, None] ** 2

    def free_target(self, target: np.ndarray) -> np.ndarray:
        """Return the target that goes with `condensed`."""
        return target[:, 1:] - self.hessian[:, 0, 1:] * target[:, :1] / self.hessian[:, 0, :1]

    def free_step(self, target: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """Complete the `rest` of the slacks' step with the first entry, which was eliminated."""
        row = self.hessian[:, 0]
        return np.column_stack([(target[:, 0] - (row[:, 1:] * rest).sum(axis=1)) / row[:, 0], rest])

    def multiplier_step(self, target: np.ndarray, step: np.ndarray) -> np.ndarray:
        if self.are_bounds:
            return target - self.diagonal[:, None] * step
        return target - np.einsum("cij,cj->ci", self.hessian, step)

    def central(self, gap: float) -> np.ndarray:
        """Return each cone's product of slack and multiplier at the central point with this gap."""
        return np.reshape(gap * self.shares, (-1, 1))

    def target(self, gap: float, step: np.ndarray, multiplier_step: np.ndarray) -> np.ndarray:
        """Aim at the central point with this gap, with the second-order term of a predictor."""
        if self.are_bounds:
            return (self.central(gap) - step * multiplier_step) / self.slacks - self.multipliers
        factor, axis = self._scaling
        point, inverse = factor * _boosted(axis, self.multipliers), _mirrored(axis)
        first, second = _boosted(inverse, step), _boosted(axis, multiplier_step)
        wanted = -(first[:, :1] * second + second[:, :1] * first)
        wanted[:, :1] = self.central(gap) - _dot(first, second)
        head = _dot(_mirrored(point), wanted) / _determinant(point)
        quotient = np.hstack([head, (wanted[:, 1:] - head * point[:, 1:]) / point[:, :1]])
        return _boosted(inverse, quotient) / factor - self.multipliers


@dataclass(frozen=True, eq=False)
class Iterate:
    """The variables `x`, with the slacks and multipliers of each group of cones."""

    x: np.ndarray
    groups: list[Cones]
    comm: MPI.Comm
    length: float = 1.0  # the share of the Newton step that led here
    infeasibility: float = 1.0  # the share that is left of the first dual residual

    @cached_property
    def complementarity(self) -> float:
        """The sum of slacks times multipliers, which is the gap once the residual is gone."""
        return total(
            self.comm, sum(np.sum(x.slacks * x.multipliers) / x.copies for x in self.groups)
        )

    def advanced(self, newton: Newton) -> "Iterate":
        """Take one step. All of its solves share the factorisation behind `newton`."""
        predictor = _Step(self, [-x.multipliers for x in self.groups], newton)
        length = min(predictor.reach, 1.0)
        if not self.groups:
            return predictor.taken(length)
        ratio = predictor.taken(length).complementarity / self.complementarity
        if not all(x.are_bounds for x in self.groups):
            gap = max(ratio**2, 0.01) * self.complementarity
            targets = [x.target(gap, length * y, z) for x, y, z in predictor.changes]
            step = _Step(self, targets, newton)
            return step.taken(min(1.0, 0.97 * step.reach))
        gap = ratio**3 * self.complementarity
        step = _Step(self, [x.target(gap, y, z) for x, y, z in predictor.changes], newton)
        for _ in range(_CORRECTORS):
            if step.reach > 0.8:
                break
            further = _Step(self, step.recentred_targets(gap), newton)
            if further.reach < 1.02 * step.reach:
                break
            step = further
        return step.taken(min(1.0, (0.9 if step.reach < 0.9 else 0.99) * step.reach))


class _Step:
    """A Newton step from an iterate. `reach` is its longest multiple that stays in the cones."""

    def __init__(self, start: Iterate, targets: list[np.ndarray], newton: Newton) -> None:
        self.start, self.targets = start, targets
        self.x, steps = newton(targets)
        self.changes = [
            (group, step, group.multiplier_step(target, step))
            for group, target, step in zip(start.groups, targets, steps, strict=True)
        ]
        falls = [max(_fall(x.slacks, y), _fall(x.multipliers, z)) for x, y, z in self.changes]
        self.reach = 1 / max(largest(start.comm, np.array(falls)), 1e-9)

    def taken(self, length: float) -> Iterate:
        groups = [
            replace(x, slacks=x.slacks + length * y, multipliers=x.multipliers + length * z)
            for x, y, z in self.changes
        ]
        start, left = self.start, self.start.infeasibility * (1 - length)
        return Iterate(start.x + length * self.x, groups, start.comm, length, left)

    def recentred_targets(self, gap: float) -> list[np.ndarray]:
        """Return Gondzio's targets, which pull back the products that a longer step takes
        off centre.
        """
        aim, targets = min(1.0, 1.5 * self.reach + 0.2), []
        moved = self.taken(aim).groups
        for before, after, target in zip(self.start.groups, moved, self.targets, strict=True):
            products, central = after.slacks * after.multipliers, before.central(gap)
            correction = np.clip(products, 0.1 * central, 10 * central) - products
            targets.append(target + np.maximum(correction, -10 * central) / aim / before.slacks)
        return targets


def stalled_error(iterations: int, excess: float) -> NotConverged:
    """Return the error of a method that has stopped at `excess` times the gap that it aims at."""
    return NotConverged(
        f"the interior-point method stopped after {iterations} iterations at {excess:.1e} times "
        "the duality gap that it aims at; alpha may be too small for double precision"
    )


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return each row's product as a column. A sum along so short an axis takes far longer."""
    return np.einsum("ij,ij->i", first, second)[:, None]


def _mirrored(vectors: np.ndarray) -> np.ndarray:
    return vectors * np.append(1.0, -np.ones(vectors.shape[1] - 1))


def _determinant(vectors: np.ndarray) -> np.ndarray:
    """Return s[0]² - |s[1:]|², kept positive against rounding."""
    length = np.sqrt(_dot(vectors[:, 1:], vectors[:, 1:]))
    return np.maximum(vectors[:, :1] - length, 1e-16 * vectors[:, :1]) * (vectors[:, :1] + length)


def _boosted(axis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Apply the Lorentz boost that takes (1, 0, ...) to the axis."""
    head, along = vectors[:, :1], _dot(axis[:, 1:], vectors[:, 1:])
    rest = vectors[:, 1:] + (head + along / (1 + axis[:, :1])) * axis[:, 1:]
    return np.hstack([axis[:, :1] * head + along, rest])


def _fall(point: np.ndarray, step: np.ndarray) -> float:
    """Return the inverse of the longest multiple of the step that stays within the cones."""
    if step.shape[1] == 1:
        return float(np.max(-step / point, initial=0))
    root = np.sqrt(_determinant(point))
    seen = _boosted(_mirrored(point / root), step) / root
    return float(np.max(np.sqrt(_dot(seen[:, 1:], seen[:, 1:])) - seen[:, :1], initial=0))
