"""Simplices cut into smaller ones, most finely where a function is far from a polynomial."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import largest, smallest, summed, total

CHUNK = 4_000
_ROUNDS = 70
_CLEARANCE = 4.0  # between a cut and a jump, in units of the uncertainty of the jump's place
_FEW = 200  # so few parts are halved three times in one round, which saves rounds


@dataclass(frozen=True, eq=False)
class Parts:
    simplices: np.ndarray  # the corners of all whole simplices
    owners: np.ndarray
    barycentric: np.ndarray  # of each part's corners, in its owner
    shares: np.ndarray  # of the owner's volume

    @classmethod
    def whole(cls, simplices: np.ndarray) -> "Parts":
        count, size = simplices.shape[:2]
        barycentric = np.broadcast_to(np.eye(size), (count, size, size))
        return cls(simplices, np.arange(count), barycentric, np.ones(count))

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, rows: np.ndarray | slice) -> "Parts":
        return Parts(self.simplices, self.owners[rows], self.barycentric[rows], self.shares[rows])

    def joined(self, *others: "Parts") -> "Parts":
        rows = [(x.owners, x.barycentric, x.shares) for x in (self, *others)]
        return Parts(self.simplices, *map(np.concatenate, zip(*rows, strict=True)))

    @cached_property
    def corners(self) -> np.ndarray:
        return self.barycentric @ self.simplices[self.owners]

    def chunks(self) -> Iterator[tuple[slice, "Parts"]]:
        for start in range(0, len(self), CHUNK):
            yield (rows := slice(start, start + CHUNK)), self[rows]

    def halved(self, jitter: float = 0.0) -> "Parts":
        """Halve each part's longest edge.

        Jitter keeps samples from aliasing a periodic function.
        """
        first, second = np.triu_indices(self.barycentric.shape[1], 1)
        edges = self.corners[:, first] - self.corners[:, second]
        longest = np.square(edges).sum(axis=2).argmax(axis=1)
        phases = self.corners.sum(axis=1) @ np.sqrt([2.0, 3.0, 5.0])[: edges.shape[2]]
        phases /= np.abs(edges).max(axis=(1, 2), initial=1e-300)
        return self._split(first[longest], second[longest], 0.5 + jitter * np.sin(997 * phases))

    def cut(self, levels: np.ndarray) -> "Parts":
        """Cut each part beside the zero of an affine function, on the side where it
        reaches further.
        """
        top, bottom = levels.max(axis=1), levels.min(axis=1)
        aim = np.where(top > -bottom, _CLEARANCE, -_CLEARANCE)
        fractions = np.clip((top - aim) / (top - bottom), 0, 1)
        return self._split(levels.argmax(axis=1), levels.argmin(axis=1), fractions)

    def clipped(self, axis: int, level: float, above: bool) -> "Parts":
        """Return what lies above, or below, a level of one coordinate."""
        parts, kept = self, [self[:0]]
        while len(parts):
            depths = (parts.corners[:, :, axis] - level) * (1 if above else -1)
            rounding = 1e-14 * (1 + np.abs(parts.simplices[parts.owners, :, axis]).max(axis=1))
            top, bottom = depths.max(axis=1), depths.min(axis=1)
            kept.append(parts[bottom >= -rounding])
            cut = (bottom < -rounding) & (top > rounding)
            ends = depths[cut].argmax(axis=1), depths[cut].argmin(axis=1)
            parts = parts[cut]._split(*ends, top[cut] / (top - bottom)[cut])
        return Parts.joined(*kept)

    def _split(self, start: np.ndarray, end: np.ndarray, fractions: np.ndarray) -> "Parts":
        rows, near, far = np.arange(len(self)), self.barycentric.copy(), self.barycentric.copy()
        point = near[rows, start] + fractions[:, None] * (near[rows, end] - near[rows, start])
        near[rows, end] = far[rows, start] = point
        first = Parts(self.simplices, self.owners, near, self.shares * fractions)
        return first.joined(Parts(self.simplices, self.owners, far, self.shares * (1 - fractions)))


# A survey has a row for each part, with these columns.
DISTANCES = slice(0, 3)  # of the function from polynomials of the DEGREES
FLOOR = 3  # the least distance that rounding allows
VALUE = 4  # a typical one
LEVELS = slice(5, None)  # the envelope's `switch`, or 0
DEGREES = 7, 5, 3
Survey = Callable[[Parts], np.ndarray]


def subdivided(
    parts: Parts,
    survey: Survey,
    volumes: np.ndarray,
    comm: MPI.Comm,
    accuracy: float,
    budget: int,
    jitter: float = 0.0,
) -> tuple[Parts, np.ndarray, np.ndarray]:
    """Return the parts, their distances from polynomials, and whether each is accurate.

    The worst are split, until the mean distance is `accuracy` times the function's range, or
    `budget` more parts are made.
    """
    table = survey(parts)
    values = table[np.isfinite(table[:, VALUE]), VALUE]
    scale = max(largest(comm, values) - smallest(comm, values), 1e-300)
    enough = accuracy * total(comm, volumes) / max(total(comm, len(parts)), 1)
    done = [(parts[:0], table[:0, DISTANCES])]
    for _ in range(_ROUNDS):
        with np.errstate(all="ignore"):
            # The bound on rounding is crude on large parts, and no reason to stop there.
            floor = np.fmin(table[:, FLOOR], 1e-7 * scale + 1e-12 * np.abs(table[:, VALUE]))
            distances = np.where(table[:, 0] <= 4 * floor, 0.0, table[:, 0] / scale)
            scores = np.fmax(volumes[parts.owners] * parts.shares * distances * (1 + distances), 0)
        rough = scores > enough * np.minimum(np.sqrt(parts.shares) + 0.01, 1)
        if jitter:  # smaller parts would put a sample on top of a singularity
            corners = parts.corners
            rough &= np.ptp(corners, axis=1).max(axis=1) > 1e-9 * np.abs(corners).max(axis=(1, 2))
        done.append((parts[~rough], table[~rough, DISTANCES]))
        parts, table, scores = parts[rough], table[rough], scores[rough]
        worst = _worst(scores, budget, comm)
        if not (count := total(comm, worst)):
            break
        cut = table[:, LEVELS].any(axis=1)
        new = parts[worst & ~cut].halved(jitter)
        if count < _FEW:
            new = new.halved(jitter).halved(jitter)
        if not jitter:
            new = new.joined(parts[worst & cut].cut(table[worst & cut, LEVELS]))
        new = new[new.shares > 0]
        budget -= int(total(comm, len(new)) - count)
        parts, table = parts[~worst].joined(new), np.concatenate([table[~worst], survey(new)])
    accurate, settled = zip(*done, strict=True)
    every = Parts.joined(*accurate, parts)
    is_accurate = np.arange(len(every)) < len(every) - len(parts)
    return every, np.concatenate([*settled, table[:, DISTANCES]]), is_accurate


def _worst(scores: np.ndarray, count: int, comm: MPI.Comm) -> np.ndarray:
    """Mark about `count` of the largest scores, by a threshold that is the same on any
    partition.
    """
    if count <= 0:
        return np.zeros(len(scores), dtype=bool)
    top = max(largest(comm, scores[np.isfinite(scores)]), 1e-300)
    classes = np.clip(-4 * np.log2(np.maximum(scores / top, 1e-30)), 0, 255).astype(int)
    counts = summed(comm, np.bincount(classes, minlength=256)).cumsum()
    # While the budget is ample, splitting a part too early costs less than another round.
    depth = 40 if 16 * counts[40] < count else 16
    return classes < np.clip(np.searchsorted(counts, count, side="right"), 1, depth)
