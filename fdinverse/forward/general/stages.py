"""The equations that one run of a model solves, in their order. A steady model has just one.

In time, each step has the two stages of Alexander's diagonally implicit Runge-Kutta method, which
is L-stable and of second order. Each stage is a problem on the user's own space.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...evolution.steps import Steps
from ...physics.general.weak_form import WeakForm

_GAMMA = 1 - 0.5**0.5
_AHEAD = (1 - _GAMMA) / _GAMMA


class Stage(NamedTuple):
    """An equation whose rate is `shift` times its state, plus multiples of `earlier` states."""

    form: WeakForm
    time: float = 0.0
    shift: float = 0.0
    earlier: tuple[tuple[int, float], ...] = ()
    step: int = 0

    def past(self, states: Sequence[np.ndarray]) -> np.ndarray | float:
        """Return the part of the rate that the earlier states give."""
        return sum((factor * states[index] for index, factor in self.earlier), 0.0)


def stages_in_time(starts: list[WeakForm], form: WeakForm, steps: Steps) -> list[Stage]:
    """Return the stages. Each of the `starts` has the state of the one before it as its rate."""
    start = steps.knots[0]
    stages = [Stage(x, start, 0.0, ((n - 1, 1.0),) * (n > 0)) for n, x in enumerate(starts)]
    for step, (end, length) in enumerate(zip(steps.knots[1:], steps.lengths, strict=True)):
        last, shift = len(stages) - 1, 1 / (_GAMMA * length)
        # A function that jumps at the knot must still have the value that it had before.
        just_before = end - max(1e-10 * length, 4 * np.spacing(abs(end)))
        both = (last, shift * (_AHEAD - 1)), (last + 1, -shift * _AHEAD)
        stages.append(Stage(form, end - (1 - _GAMMA) * length, shift, ((last, -shift),), step))
        stages.append(Stage(form, just_before, shift, both, step))
    return stages


def interpolation(stages: list[Stage], steps: Steps, times: np.ndarray) -> csr_array:
    """Return the matrix that gives the state at these times from those of the stages.

    On each step it is the parabola through both ends that has the scheme's slope at the later one.
    """
    holders = steps.holding(times)
    left = (steps.knots[holders + 1] - times) / steps.lengths[holders]
    on_slope = (left**2 - left) / _GAMMA
    entries = [left**2 + on_slope * (_AHEAD - 1), -on_slope * _AHEAD, 1 - left**2 + on_slope]
    columns = len(stages) - 2 * len(steps) - 1 + 2 * holders[:, None] + np.arange(3)
    arrays = np.transpose(entries).ravel(), columns.ravel(), 3 * np.arange(len(times) + 1)
    return csr_array(arrays, (len(times), len(stages)))
