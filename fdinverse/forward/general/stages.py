"""The equations that the runs of a model solve, in their order. A steady run has just one.

In time, each step has the three stages of Alexander's diagonally implicit Runge-Kutta method, which
is L-stable and of third order. Each stage is a problem on the user's own space.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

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
    load: np.ndarray | float = 0.0  # of a survey's drive

    def past(self, states: Sequence[np.ndarray]) -> np.ndarray | float:
        """Return the part of the rate that the earlier states give."""
        return sum((factor * states[index] for index, factor in self.earlier), 0.0)


class Drive(NamedTuple):
    """What a survey adds to the equation in one run: a load times a function of time."""

    load: np.ndarray | float = 0.0
    schedule: Any = np.ones_like


class Runs:
    """The `stages` of one run for each drive. Other data than a survey have one, without a load.

    In time, the `starts` give the initial state. Each has the state of the last as its rate.
    """

    def __init__(
        self, form: WeakForm, starts: list[WeakForm], steps: Steps | None, drives: list[Drive]
    ) -> None:
        self._steps, self._starts = steps, len(starts)
        run = [Stage(form)] if steps is None else _in_time(form, starts, steps)
        self._length, self.stages = len(run), run
        if steps is not None:
            samples, to_stages = self.signals()
        stages: list[Stage] = []
        for drive in drives:
            signal = [1.0] if steps is None else to_stages @ drive.schedule(samples.times)
            first = len(stages)
            for stage, factor in zip(run, signal, strict=True):
                earlier = tuple((first + index, x) for index, x in stage.earlier)
                load = factor * drive.load if stage.form is form else 0.0
                stages.append(stage._replace(earlier=earlier, load=load))
        self.stages = stages

    def signals(self) -> tuple[Steps, csr_array]:
        """Return samples, and the matrix that turns a function's values there into each stage's.

        That is the nearest straight line on each step. A stage's own time could miss a pulse.
        """
        assert self._steps is not None
        linear = replace(self._steps, order=2)
        times = np.array([x.time for x in self.stages])
        return linear.samples, linear.at(times) @ linear.projection

    def at(self, times: Any, runs: np.ndarray | int = 0) -> csr_array:
        """Return the matrix that gives the state of these runs at these times from the stages'.

        On each step it is the parabola through both ends with the scheme's slope at the later one.
        """
        if (steps := self._steps) is None:
            entries, firsts = np.ones((np.size(runs), 1)), np.ravel(runs)
        else:
            holders = steps.holding(times)
            left = (steps.knots[holders + 1] - times) / steps.lengths[holders]
            entries = np.outer(left**2 - left, _RATES[-1])
            entries[:, [0, -1]] += np.column_stack([left**2, 1 - left**2])
            firsts = runs * self._length + self._starts - 1 + PER_STEP * holders
        count, width = entries.shape
        columns = (firsts[:, None] + np.arange(width)).ravel()
        arrays = entries.ravel(), columns, width * np.arange(count + 1)
        return csr_array(arrays, (count, len(self.stages)))

    def carried(self, old: "Runs", states: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return the states of all stages, given those of runs with longer steps."""
        runs, places = np.divmod(np.arange(len(self.stages)), self._length)
        found = list(old.at(np.array([x.time for x in self.stages]), runs) @ states)
        for index in np.flatnonzero(places < self._starts):
            found[index] = states[runs[index] * old._length + places[index]]
        return found


def _in_time(form: WeakForm, starts: list[WeakForm], steps: Steps) -> list[Stage]:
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
