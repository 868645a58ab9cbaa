"""How the strength of a survey's drive changes in time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError


class Schedule(NamedTuple):
    """A factor that is 1 at first, and takes each of `factors` from its time on."""

    times: np.ndarray = np.empty(0)
    factors: np.ndarray = np.empty(0)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return np.append(1.0, self.factors)[np.searchsorted(self.times, times, side="right")]


def schedules_of(
    given: Mapping[Any, Any], names: list[str], driven: np.ndarray
) -> dict[int, Schedule]:
    """Return the schedule of each station that has one. Only the `driven` stations may."""
    schedules = {}
    for name, table in given.items():
        about = f"the schedule of {str(name)[:70]!r}"
        if str(name) not in names or names.index(str(name)) not in driven:
            raise InputError(f"{about} has no effect, since no row has that station as a")
        try:
            rows = np.array(table, dtype=float).reshape(-1, 2)
        except (TypeError, ValueError):
            raise InputError(f"{about} needs rows of a time and a factor") from None
        times, factors = np.unique(rows, axis=0).T
        if not (np.isfinite(rows).all() and np.diff(times).all()):
            raise InputError(f"{about} needs one finite factor for each of its times")
        schedules[names.index(str(name))] = Schedule(times, factors)
    return schedules
