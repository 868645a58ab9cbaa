"""The steps with which a run starts, and the times at which its given functions are not smooth."""

from collections.abc import Mapping

import numpy as np

from ..functions.switches import switches
from ..statement.models import Diffusion
from ..statement.problem import Problem
from ..statement.survey import Survey
from .steps import Steps

_FEWEST = 8  # steps
_MOST_EVENTS = 200  # more kinks than these are integrated over, but do not become knots
_GROWTH = 2.0  # of the steps that follow a sudden change


def kinks_of(problem: Problem, values: Mapping[str, float]) -> np.ndarray:
    model, time = problem.model, problem.time
    assert time is not None
    functions = [
        *(model.functions if isinstance(model, Diffusion) else ()),
        *(problem.source.functions if problem.source else ()),
    ]
    return np.union1d(switches(functions, values, time.start, problem.horizon), _changes(problem))


def first_steps(problem: Problem, followed: float = 0) -> Steps:
    """Return steps that end at each event, and at up to `followed` of the readings' times.

    After a sudden change they start below the time to the next reading, and then grow.
    """
    assert problem.time is not None
    start, end, kinks = problem.time.start, problem.horizon, kinks_of(problem, problem.values)
    window = problem.source.window(start, end) if problem.source else ()
    read = np.unique([] if problem.data.times is None else problem.data.times)
    asked = [time for question in problem.questions.values() for time in question.during or ()]
    events = [start, end, problem.time.end, *window, *read[-1:], *asked]
    knots = np.union1d(events, kinks if len(kinks) <= _MOST_EVENTS else [])
    if followed and len(read):
        stride = 2 ** int(np.ceil(np.log2(max(len(read) / followed, 1))))
        knots = np.union1d(knots, read[stride - 1 :: stride])
    knots, rounding = knots[(start <= knots) & (knots <= end)], 1e-10 * (end - start)
    knots = np.append(knots[:-1][np.diff(knots) > rounding], end)
    counts = np.ceil(_FEWEST * np.diff(knots) / (end - start) - 1e-9).clip(1).astype(int)
    knots = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), knots)
    for change in [start, *_changes(problem)][:_MOST_EVENTS]:
        if len(later := read[read > change + rounding]):
            lag, room = later[0] - change, knots[knots > change + rounding][0] - change
            halvings = int(np.ceil(np.log(max(2 * room / lag, 1)) / np.log(_GROWTH)))
            knots = np.union1d(knots, change + room / _GROWTH ** np.arange(1, halvings + 1))
    return Steps(knots, kinks=kinks)


def _changes(problem: Problem) -> np.ndarray:
    """Return the times at which a survey's drives change."""
    assert problem.time is not None
    schedules = problem.data.schedules.values() if isinstance(problem.data, Survey) else ()
    times = np.unique([time for schedule in schedules for time in schedule.times])
    return times[(problem.time.start < times) & (times < problem.horizon)]
