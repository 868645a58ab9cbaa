"""How fast the interval narrows, and so how far to refine."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..results.certificate import Assessment
from ..results.result import Step

_AIM = 0.65  # of the wanted width, since a near miss costs a whole step
# Factors on the vertices. The rate rises as a mesh adapts, so a step may do more than it promises.
_SHORTEST, _WITHIN_REACH = 1.6, 12.0
_FINEST = 2.3  # times as many cells along an axis; the indicators cannot steer a longer step
_FASTEST = 6.0  # the order of a product of two cubics' errors; in 3D a higher one does not last


def expected_order(assessment: Assessment, degree: int) -> float:
    """Return the power of h with which the width should fall.

    Straight sides for a curve keep it at 2, and kinks keep a higher degree at 3. The proofs at
    points rest on the cubic solutions, whatever the degree.
    """
    if assessment.at_points and assessment.share("flux") + assessment.share("state") > 0.8:
        return 4.0
    return 2.0 if degree == 1 else max(3 - assessment.share("model"), 2.0)


def shown_order(history: Sequence[Step], dim: int) -> float | None:
    """Return the power of h with which the width fell in the last large refinement."""
    for after, before in pairwise(reversed(history)):
        alike = (before.alpha, before.kind) == (after.alpha, after.kind)
        if alike and after.vertices > 2 * before.vertices and _span(before) > 2 * _span(after) > 0:
            rate = np.log(_span(before) / _span(after)) / np.log(after.vertices / before.vertices)
            return float(min(dim * rate, _FASTEST if dim == 3 else np.inf))
    return None


def last_growth(order: float | None, dim: int, shortfall: float) -> float | None:
    """Return the factor on the vertices that should end the run; None while that is far off."""
    needed = (shortfall / _AIM) ** (dim / order) if order else np.inf
    if needed >= _WITHIN_REACH:
        return None
    # Of two steps, the first is kept short, since the last one repeats all of its work.
    return max(needed if needed <= max(_FINEST**dim, 5.0) else needed**0.5, _SHORTEST)


def _span(step: Step) -> float:
    return max(step.upper, step.cost) - min(step.lower, step.cost)
