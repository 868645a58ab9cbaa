"""What a result in time has beyond its last state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

INSTANTS = 12  # at which a result keeps the state


def are_logarithmic(lags: np.ndarray) -> bool:
    """Return whether distinct times since the start crowd towards it, as a pumping test's do."""
    return len(lags) > 4 and bool(lags[-1] > 50 * lags[0] and np.median(lags) < lags[-1] / 3)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The course of a result in time.

    Attributes
    ----------
    knots
        The ends of the steps.
    times, states, sources
        Twelve times, with the state's ``Function`` at each. A survey's are those of its first
        row. A density in both place and time has its ``sources`` there too.
    history
        For a history, or a few places with one each, the rows of ``history.csv``: the time, and
        then a value for each place. Else it has no rows.

    Examples
    --------
    >>> times, flux = fdi.solve(fdi.load("heat-flux")).timeline.history.T  # doctest: +SKIP
    """

    knots: np.ndarray
    times: np.ndarray
    states: Sequence[Any]
    sources: Sequence[Any]
    history: np.ndarray

    def mapped(self, of_state: Callable[[Any], Any], of_source: Callable[[Any], Any]) -> "Timeline":
        return replace(
            self, states=[*map(of_state, self.states)], sources=[*map(of_source, self.sources)]
        )
