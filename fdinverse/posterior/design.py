"""Choose the candidates whose readings would lower a variance most.

In a linear problem that does not depend on what they would read.
"""

from typing import NamedTuple

import numpy as np

from ..statement.design import Design
from .laplace import Laplace
from .quantities import Readings


class Ranking(NamedTuple):
    """The goal's deviation: now, after each candidate alone, and after each chosen one in turn."""

    before: float
    alone: np.ndarray
    chosen: list[int]
    left: list[float]


def ranked(design: Design, laplace: Laplace, goal: np.ndarray | None) -> Ranking:
    """Choose greedily, for the goal with this gradient or else for the unknown's mean variance."""
    data, count = laplace.joint.problem.data, len(design.candidates)
    sensors = design.readings(data.components, getattr(data, "radius", 0.0))
    readings = Readings(sensors.names, laplace, sensors, np.eye(len(sensors)))
    seen, each = laplace.transposed_root(readings.gradients), len(sensors) // count
    seen /= np.broadcast_to(_sigma(design, laplace), count).repeat(each)
    variance, shared = _goal(laplace, goal, seen)
    # The covariances of the new readings, in their own errors: with each other, and with the goal.
    own = seen.T @ seen + np.eye(len(sensors))
    groups = np.arange(len(sensors)).reshape(count, each)

    def gains() -> np.ndarray:
        blocks, links = own[groups[:, :, None], groups[:, None]], shared.T[groups]
        return np.trace(np.linalg.solve(blocks, links @ links.mT), axis1=1, axis2=2)

    ranking = Ranking(variance**0.5, np.sqrt((variance - gains()).clip(0)), [], [])
    for _ in range(design.count):
        (found := gains())[ranking.chosen] = -np.inf
        best = int(found.argmax())
        variance, rows = max(variance - found[best], 0.0), groups[best]
        update = np.linalg.solve(own[np.ix_(rows, rows)], own[rows])
        own, shared = own - own[:, rows] @ update, shared - shared[:, rows] @ update
        own[rows, rows] += 1  # it stays regular
        ranking.chosen.append(best)
        ranking.left.append(float(variance**0.5))
    return ranking


def _goal(laplace: Laplace, goal: np.ndarray | None, seen: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the goal's variance, and the covariances of its independent parts with the readings.

    For parameters alone, the mean variance is that relative to each one's present variance.
    """
    joint = laplace.joint
    if goal is not None:
        goals = laplace.transposed_root(goal[:, None])
    elif joint.penalty is None:
        goals = laplace.transposed_root(np.eye(laplace.size))
        goals /= np.linalg.norm(goals, axis=0) * np.sqrt(laplace.size)
    else:
        volumes = joint.whole(joint.penalty.space.volumes)
        shares = volumes / volumes.sum()
        shared = np.sqrt(shares)[:, None] * laplace.root(seen)[: joint.size]
        return float(shares @ laplace.nodal_deviations**2), np.asarray(np.linalg.qr(shared, "r"))
    return float(np.square(goals).sum()), goals.T @ seen


def _sigma(design: Design, laplace: Laplace) -> np.ndarray | float:
    """Return the deviation of a new reading."""
    given, own = design.candidates.sigma, laplace.joint.problem.data.sigma
    if given is not None:
        return given
    if np.ndim(own):
        return laplace.noise * float(np.median(own))
    return own or laplace.noise
