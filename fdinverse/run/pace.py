"""How fast the interval narrows, and so how far to refine."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

import adaptivity

from ..estimators.certificate import Assessment
from ..statement.settings import Settings
from .result import Step

_AIM = 0.65  # of the wanted width, since a near miss costs a whole step
# Factors on the vertices. The rate rises as a mesh adapts, so a step may do more than it promises.
_SHORTEST, _LONGEST, _WITHIN_REACH = 1.6, 5.0, 9.0
_PATIENCE, _GAIN = 4, 0.7  # in so many steps, a shortfall must fall by this factor


class Progress:
    """Of a refinement whose goal is a shortfall of 1. `obstacle` says why it was not reached."""

    def __init__(self, limit: int, stop: Callable[[], str | None], stalled: str) -> None:
        self.obstacle: str | None = f"max_vertices = {limit:,} is reached"
        self._stop, self._stalled, self._shortfalls = stop, stalled, [np.inf] * _PATIENCE

    def ends_at(self, shortfall: float) -> bool:
        has_stalled = shortfall > _GAIN * max(self._shortfalls[-_PATIENCE:])
        reason = self._stop() or (self._stalled if has_stalled else None)
        self._shortfalls.append(shortfall)
        if ends := bool(shortfall <= 1 or reason):
            self.obstacle = None if shortfall <= 1 else reason
        return ends


def marked(settings: Settings, order: float, *arguments: Any) -> np.ndarray:
    """A marker for `adaptivity.adapt`, once it has the first two arguments."""
    if settings.refinement == "uniform":
        return adaptivity.uniform(*arguments)
    indicators, reduction, growth, dim, comm = arguments
    return adaptivity.dorfler(indicators, reduction, growth, dim, comm, order)


def expected_order(assessment: Assessment, degree: int, at_points: bool) -> float:
    """Of the width, in h. Straight sides keep it at 2, and kinks keep a higher degree at 3.

    The proofs at points rest on the cubic solutions, whatever the degree.
    """
    if at_points and assessment.share("flux") + assessment.share("state") > 0.8:
        return 4.0
    return 2.0 if degree == 1 else max(3 - assessment.share("model"), 2.0)


def last_growth(history: Sequence[Step], shortfall: float) -> float | None:
    """By the rate of the last large refinement; None while the goal is further off."""
    for after, before in pairwise(reversed(history)):
        alike = (before.alpha, before.kind) == (after.alpha, after.kind)
        if alike and after.vertices > 2 * before.vertices and _span(before) > 2 * _span(after) > 0:
            rate = np.log(_span(before) / _span(after)) / np.log(after.vertices / before.vertices)
            needed = (shortfall / _AIM) ** (1 / rate)
            return float(np.clip(needed, _SHORTEST, _LONGEST)) if needed < _WITHIN_REACH else None
    return None


def _span(step: Step) -> float:
    return max(step.upper, step.cost) - min(step.lower, step.cost)
