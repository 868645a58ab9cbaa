"""The questions that a user may ask about the true source."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptivity import Box, Domain, Polygon, Round
from adaptivity.mesh.domain import Selection

from ..errors import InputError
from ..functions.conversion import as_coefficient
from ..geometry.triangulation import Triangulation
from .data import checked_times
from .placement import placed
from .places import region_mask
from .time import Time, checked_window

MAX_QUESTIONS = 100
MOST_RANGED_IN_TIME = 6_000  # readings, from which a range is computed
Within = Selection | Box | Round | Polygon | None


class Integral:
    """The question: what is ``∫ function * source``, or ``∫ function * state``?

    Parameters
    ----------
    function
        The weight in the integral. With 1, this asks for the total.
    within
        A region or a list of regions; for the source also an `adaptivity.Box`, `adaptivity.Round`
        or `adaptivity.Polygon`, which the mesh need not follow. By default the whole domain.
    of
        ``"source"`` or ``"state"``.
    during
        In time, the integral also runs over time: between these two times, or over all.

    Examples
    --------
    >>> in_the_west = fdi.Integral(within=adaptivity.Box((0, 0), (0.5, 1)))
    """

    at = None

    def __init__(
        self, function: Any = 1, *, within: Within = None, of: str = "source", during: Any = None
    ) -> None:
        self.during = checked_window(during)
        if of not in ("source", "state"):
            raise InputError(f'an integral is of the "source" or of the "state", not of {of!r}')
        self.function = as_coefficient(function, "the question's function")
        self.shape = within if isinstance(within, Box | Round | Polygon) else None
        self.region: Any = within if self.shape is None else None
        self.of_state = of == "state"
        if self.of_state and self.shape is not None:
            raise InputError("an integral of the state takes a region, and no shape")

    def check(self, domain: Domain) -> None:
        if self.region is not None:
            region_mask(Triangulation(domain), self.region)
        if self.shape is not None and (dim := self.shape.bounds.shape[1]) != domain.dim:
            raise InputError(f"its shape is {dim}D, but the domain is {domain.dim}D")


class Mean(Integral):
    """The question: what is ``∫ function * source / ∫ source``, for a nonnegative source?

    Parameters
    ----------
    function, within, during
        As for `Integral`. The mean of a coordinate is the centre of mass.

    Examples
    --------
    >>> centre_x = fdi.Mean(lambda points: points[:, 0])
    """

    def __init__(self, function: Any, *, within: Within = None, during: Any = None) -> None:
        super().__init__(function, within=within, during=during)


class StateAt:
    """The question: what is the state at a point, or ``Σ weights * state(points)``?

    Parameters
    ----------
    point
        One point, or rows of points.
    weights
        One factor for all points, or one for each.
    at
        In time, the time of that state. One after the last reading asks for a forecast.

    Examples
    --------
    >>> head_difference = fdi.StateAt([(0.2, 0.5), (0.8, 0.5)], weights=[1, -1])
    """

    during = None

    def __init__(
        self, point: ArrayLike, weights: ArrayLike = 1.0, *, at: float | None = None
    ) -> None:
        self.at = None if (times := checked_times(at, 1)) is None else float(times[0])
        try:
            self.points = np.atleast_2d(np.array(point, dtype=float))
            self.weights = np.broadcast_to(np.array(weights, dtype=float), len(self.points))
        except (TypeError, ValueError):
            raise InputError(
                "a state needs a point, or rows of points with a weight each"
            ) from None
        if self.points.ndim != 2 or not np.isfinite([*self.points.flat, *self.weights]).all():
            raise InputError("a state needs finite coordinates and weights")

    def check(self, domain: Domain) -> None:
        self.positions(domain)

    def positions(self, domain: Domain) -> np.ndarray:
        """Return the points in the coordinates of the mesh."""
        if (dim := self.points.shape[1]) != domain.dim:
            raise InputError(f"its point has {dim} coordinate(s), but the domain is {domain.dim}D")
        return placed(domain.to_mesh(self.points), Triangulation(domain), lambda _: "its point")


Question = Integral | StateAt


def checked(
    questions: Mapping[str, Question], domain: Domain, time: Time | None
) -> dict[str, Question]:
    if not isinstance(questions, Mapping) or len(questions) > MAX_QUESTIONS:
        raise InputError(f"questions must map at most {MAX_QUESTIONS} names to questions")
    for name, question in questions.items():
        if not isinstance(question, Question):
            raise InputError(f"the question {name!r} must be an Integral, a Mean or a StateAt")
        try:
            question.check(domain)
            _check_times(question, time)
        except InputError as error:
            raise InputError(f"the question {name!r}: {error}") from None
    return {str(name): question for name, question in questions.items()}


def _check_times(question: Question, time: Time | None) -> None:
    if time is None:
        if question.at is not None or question.during is not None:
            raise InputError("`at` and `during` need a problem in time; give [time]")
    elif isinstance(question, StateAt):
        if question.at is None or question.at <= time.start:
            raise InputError(f"in time, a state needs `at`, a time after the start {time.start:g}")
    elif question.of_state:
        raise InputError("in time, ask for the state at a point, and not for its integral")
