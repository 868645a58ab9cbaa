"""The times at which a result keeps its state."""

import numpy as np

from ..results.timeline import INSTANTS, are_logarithmic
from ..statement.problem import Problem


def last_time_of(problem: Problem) -> float:
    """Return the time of the last data."""
    assert problem.time is not None
    return problem.time.end if problem.data.times is None else float(problem.data.times.max())


def instants_of(problem: Problem) -> np.ndarray:
    """Return the times of the snapshots. They grow geometrically if the readings' do."""
    assert problem.time is not None
    start, times = problem.time.start, problem.data.times
    lags = np.unique([] if times is None else times[times > start] - start)
    if are_logarithmic(lags):
        return start + np.geomspace(lags[0], problem.horizon - start, INSTANTS)
    return np.linspace(start, problem.horizon, INSTANTS + 1)[1:]
