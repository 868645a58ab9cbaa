"""Places at which more readings could be taken."""

from collections.abc import Sequence
from copy import copy
from numbers import Integral as Whole
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from adaptivity import Domain

from ..errors import InputError
from ..printing import listed_names
from .data import Data
from .sensors import Sensors
from .survey import Survey
from .time import Time

MOST_READINGS = 3_000  # that all candidates together would give


class Design:
    """Candidate places for new sensors, of which `solve` chooses those that would teach most.

    It needs a `Gaussian` prior, or else parameters alone.

    Parameters
    ----------
    places
        One row of coordinates for each candidate.
    count
        How many to choose.
    question
        The name of the question or the parameter whose deviation should fall most. By default it
        is the unknown's mean variance.
    names
        How the results call each candidate.
    sigma
        The deviation of a new reading, or one for each candidate. By default it is the data's own,
        or their median.
    times
        In time, when each new sensor would be read. By default at all times of the data.

    Examples
    --------
    >>> next_wells = fdi.Design([(0.1, 0.9), (0.5, 0.5), (0.9, 0.1)], count=2, question="total")
    """

    count: int
    question: str | None
    times: Any

    def __init__(
        self,
        places: Any,
        *,
        count: int = 1,
        question: str | None = None,
        names: Sequence[str] | None = None,
        sigma: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> None:
        size = len(places) if hasattr(places, "__len__") else 0
        if size > MOST_READINGS:
            raise InputError(f"{size:,} candidates are more than the limit of {MOST_READINGS:,}")
        names = [*map(str, range(1, size + 1) if names is None else names)]
        labels = [f"the candidate {name!r}" for name in names]
        if len(names) != size or not size:
            raise InputError("a design needs at least one place, and one name for each if any")
        self.candidates = Sensors(places, np.zeros(size), sigma=sigma, labels=labels, names=names)
        if isinstance(count, bool) or not isinstance(count, Whole) or not 0 < int(count) <= size:
            raise InputError(
                f"the design's count must be a whole number from 1 to {size}, not {count!r}"
            )
        self.count, self.question = int(count), question
        try:
            self.times = None if times is None else np.unique(np.array(times, dtype=float))
        except (TypeError, ValueError):
            raise InputError("the design's times must be numbers") from None

    def checked(self, domain: Domain, data: Data, time: Time | None, known: list[str]) -> Self:
        """Return the design, placed in the domain. `known` are the names that it may ask about."""
        if isinstance(data, Survey):
            raise InputError("a design places sensors, and a survey has no one state for them")
        if self.question is not None and self.question not in known:
            there = f"there are {listed_names(known)}" if known else "there is none"
            raise InputError(f"the design's question {self.question!r} is unknown; {there}")
        design = copy(self)
        design.candidates = self.candidates.within(domain)
        design.times = self._times_in(time, data)
        instants = 1 if design.times is None else len(design.times)
        if (count := len(self.candidates) * instants * data.components) > MOST_READINGS:
            raise InputError(
                f"the candidates would give {count:,} readings, more than the limit of "
                f"{MOST_READINGS:,}; give fewer places" + ", or fewer design.times" * bool(time)
            )
        return design

    def readings(self, components: int, radius: float, kind: Any = Sensors) -> Sensors:
        """Return all that the candidates would read, one candidate after the other."""
        own, each = self.candidates, 1 if self.times is None else len(self.times)
        points = own.points.repeat(each, axis=0)
        values = np.zeros((len(points), components) if components > 1 else len(points))
        times = None if self.times is None else np.tile(self.times, len(own))
        labels = np.repeat([*map(own.label, range(len(own)))], each).tolist()
        return kind(points, values, times=times, radius=radius, labels=labels)

    def _times_in(self, time: Time | None, data: Data) -> np.ndarray | None:
        if time is None:
            if self.times is not None:
                raise InputError("design.times applies in time alone; give [time], or leave it out")
            return None
        if self.times is None:
            if data.times is None:
                raise InputError("give design.times, at which a new sensor would be read")
            return np.unique(data.times[data.times > time.start])
        if not (len(self.times) and np.isfinite(self.times).all() and self.times[0] > time.start):
            raise InputError(f"design.times must be finite, and lie after the start {time.start:g}")
        return self.times


class Unread(Sensors):
    """What stands for the data before there are any: the candidates, each with the weight 0."""

    are_read = False

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.kind = "none" if self.times is None else "none in time"

    @classmethod
    def of(cls, design: Any, components: int, time: Time | None) -> Sensors:
        if design.candidates.sigma is None:
            raise InputError("without data, give the sigma that a new reading will have")
        if time is not None and design.times is None:
            raise InputError("give design.times, at which a new sensor would be read")
        return design.readings(components, 0.0, cls)

    @property
    def scales(self) -> np.ndarray:
        return np.zeros(len(self))
