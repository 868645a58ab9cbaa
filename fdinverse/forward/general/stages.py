"""The equations that one run of a model solves, in their order. A steady model has just one.

In time, each step has the three stages of Alexander's diagonally implicit Runge-Kutta method, which
is L-stable and of third order. Each stage is a problem on the user's own space.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...evolution.steps import Steps
from ...physics.general.weak_form import WeakForm

_GAMMA = 0.43586652150845899942  # the root of 6γ³ - 18γ² + 9γ - 1 that makes the method stable
_TABLEAU = np.array([
    [_GAMMA, 0, 0],
    [(1 - _GAMMA) / 2, _GAMMA, 0],
    [(16 * _GAMMA - 6 * _GAMMA**2 - 1) / 4, (6 * _GAMMA**2 - 20 * _GAMMA + 5) / 4, _GAMMA],
])  # fmt: skip
PER_STEP = len(_TABLEAU)
# Each stage's rate times the step's length, from the state at the step's start and at each stage.
_RATES = np.tril(np.linalg.inv(_TABLEAU)) @ np.column_stack([-np.ones(PER_STEP), np.eye(PER_STEP)])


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
        # A function that jumps at the knot must still have the value that it had before.
        just_before = end - max(1e-10 * length, 4 * np.spacing(abs(end)))
        times = np.minimum(end - (1 - _TABLEAU.sum(axis=1)) * length, just_before)
        last = len(stages) - 1
        for count, (time, factors) in enumerate(zip(times, _RATES / length, strict=True), start=1):
            earlier = tuple(enumerate(factors[:count].tolist(), start=last))
            stages.append(Stage(form, time, factors[count], earlier, step))
    return stages


def interpolation(stages: list[Stage], steps: Steps, times: np.ndarray) -> csr_array:
    """Return the matrix that gives the state at these times from those of the stages.

    On each step it is the parabola through both ends that has the scheme's slope at the later one.
    """
    holders, width = steps.holding(times), PER_STEP + 1
    left = (steps.knots[holders + 1] - times) / steps.lengths[holders]
    entries = np.outer(left**2 - left, _RATES[-1])
    entries[:, [0, -1]] += np.column_stack([left**2, 1 - left**2])
    columns = len(stages) - 1 + PER_STEP * (holders[:, None] - len(steps)) + np.arange(width)
    arrays = entries.ravel(), columns.ravel(), width * np.arange(len(times) + 1)
    return csr_array(arrays, (len(times), len(stages)))
