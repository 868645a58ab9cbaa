"""Mehrotra's step over second-order cones |s[1:]| <= s[0], in Nesterov and Todd's scaling.

A cone with one entry is a bound. Arrays have a row for each cone that a rank owns.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import largest, total

# From each group's `target`, the step of the variables and of each group's slacks.
Newton = Callable[[list[np.ndarray]], tuple[np.ndarray, list[np.ndarray]]]


@dataclass(frozen=True, eq=False)
class Cones:
    """A step obeys Δ multipliers = target - hessian Δ slacks."""

    slacks: np.ndarray
    multipliers: np.ndarray
    shares: np.ndarray | float  # of the gap, on the central path
    copies: int = 1  # how many ranks hold each

    @cached_property
    def _scaling(self) -> tuple[np.ndarray, np.ndarray]:
        """The factor, and the point of determinant 1 whose boost is the scaling."""
        roots = [np.sqrt(_determinant(x)) for x in (self.slacks, self.multipliers)]
        slacks, multipliers = self.slacks / roots[0], self.multipliers / roots[1]
        length = np.sqrt(2 + 2 * (slacks * multipliers).sum(axis=1, keepdims=True))
        return np.sqrt(roots[0] / roots[1]), (slacks + _mirrored(multipliers)) / length

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The Hessian of bounds."""
        return self.multipliers[:, 0] / self.slacks[:, 0]

    @cached_property
    def hessian(self) -> np.ndarray:
        factor, axis = self._scaling[0], _mirrored(self._scaling[1])
        outer = 2 * axis[:, :, None] * axis[:, None] - _mirrored(np.eye(axis.shape[1]))
        return outer / factor[:, :, None] ** 2

    @property
    def condensed(self) -> np.ndarray:
        """The Hessian for the other entries, where the first is free."""
        factor, axis = self._scaling[0], self._scaling[1][:, 1:]
        length = np.linalg.norm(axis, axis=1)[:, None, None]
        along = axis[:, :, None] * axis[:, None] / np.maximum(length**2, 1e-300)
        tensors = np.eye(axis.shape[1]) - along + along / (1 + 2 * length**2)
        return tensors / factor[:, :, None] ** 2

    def free_step(self, target: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """From the `rest` of the slacks' step, that which leaves the first multiplier alone."""
        row = self.hessian[:, 0]
        return np.column_stack([(target[:, 0] - (row[:, 1:] * rest).sum(axis=1)) / row[:, 0], rest])

    def free_target(self, target: np.ndarray) -> np.ndarray:
        """The target that goes with `condensed`."""
        return target[:, 1:] - self.hessian[:, 0, 1:] * target[:, :1] / self.hessian[:, 0, :1]

    def response(self, target: np.ndarray, step: np.ndarray) -> np.ndarray:
        if step.shape[1] == 1:
            return target - self.diagonal[:, None] * step
        return target - np.einsum("cij,cj->ci", self.hessian, step)

    def target(self, gap: float, step: np.ndarray, response: np.ndarray) -> np.ndarray:
        """For the central point with this gap, corrected by a predictor's second-order term."""
        central = np.reshape(gap * self.shares, (-1, 1))
        if step.shape[1] == 1:
            return (central - step * response) / self.slacks - self.multipliers
        factor, axis = self._scaling
        point, inverse = factor * _boosted(axis, self.multipliers), _mirrored(axis)
        first, second = _boosted(inverse, step), _boosted(axis, response)
        wanted = -(first[:, :1] * second + second[:, :1] * first)
        wanted[:, :1] = central - (first * second).sum(axis=1, keepdims=True)
        head = (_mirrored(point) * wanted).sum(axis=1, keepdims=True) / _determinant(point)
        quotient = np.hstack([head, (wanted[:, 1:] - head * point[:, 1:]) / point[:, :1]])
        return _boosted(inverse, quotient) / factor - self.multipliers


def gap_of(groups: list[Cones], comm: MPI.Comm) -> float:
    return total(comm, sum(np.sum(x.slacks * x.multipliers) / x.copies for x in groups))


def mehrotra(
    groups: list[Cones], newton: Newton, comm: MPI.Comm
) -> tuple[np.ndarray, list[Cones], float]:
    """The variables' step, the cones after it, and its share of the whole Newton step."""

    def taken(targets: list[np.ndarray], margin: float) -> tuple:
        step, steps = newton(targets)
        changes = [(y, x.response(t, y)) for x, t, y in zip(groups, targets, steps, strict=True)]
        pairs = list(zip(groups, changes, strict=True))
        falls = [
            _fall(*pair)
            for x, y in pairs
            for pair in zip((x.slacks, x.multipliers), y, strict=True)
        ]
        length = margin / max(largest(comm, np.array(falls)), margin)
        moved = [
            replace(x, slacks=x.slacks + length * y, multipliers=x.multipliers + length * z)
            for x, (y, z) in pairs
        ]
        return length * step, moved, length, pairs

    step, moved, length, pairs = taken([-x.multipliers for x in groups], 1.0)
    if not groups:
        return step, moved, length
    now = gap_of(groups, comm)
    wanted = max((gap_of(moved, comm) / now) ** 2, 0.01) * now
    return taken([x.target(wanted, y * length, z) for x, (y, z) in pairs], 0.97)[:3]


def _mirrored(vectors: np.ndarray) -> np.ndarray:
    return np.hstack([vectors[:, :1], -vectors[:, 1:]])


def _determinant(vectors: np.ndarray) -> np.ndarray:
    length = np.linalg.norm(vectors[:, 1:], axis=1, keepdims=True)
    return np.maximum(vectors[:, :1] - length, 1e-16 * vectors[:, :1]) * (vectors[:, :1] + length)


def _boosted(axis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    head, along = vectors[:, :1], (axis[:, 1:] * vectors[:, 1:]).sum(axis=1, keepdims=True)
    rest = vectors[:, 1:] + (head + along / (1 + axis[:, :1])) * axis[:, 1:]
    return np.hstack([axis[:, :1] * head + along, rest])


def _fall(point: np.ndarray, step: np.ndarray) -> float:
    """The inverse of the longest multiple of the step that stays within the cones."""
    if step.shape[1] == 1:
        return float(np.max(-step / point, initial=0))
    root = np.sqrt(_determinant(point))
    seen = _boosted(_mirrored(point / root), step) / root
    return float(np.max(np.linalg.norm(seen[:, 1:], axis=1) - seen[:, 0], initial=0))
