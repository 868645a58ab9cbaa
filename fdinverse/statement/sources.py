"""What may be unknown of a source in time."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from ..errors import InputError
from ..functions.coefficients import Coefficient
from ..functions.conversion import as_coefficient
from ..functions.expression import TIME, Expression
from .data import Data
from .models import Diffusion, Model
from .penalties import L2, Ball, Constraints, Measure
from .settings import SENSITIVITY
from .time import Window, checked_window
from .unknown import Source


class SourceInTime(Source):
    """A source in time, which is 0 outside the times `during`."""

    def __init__(self, *, during: Sequence[float] | None = None) -> None:
        self.during = checked_window(during)

    @property
    def functions(self) -> list[Coefficient]:
        """Its known functions of time."""
        return []

    def window(self, start: float, end: float) -> Window:
        """Return the part of the time in which the source may act."""
        first, last = self.during or (start, end)
        if not max(first, start) < min(last, end):
            raise InputError(
                f"the source acts from t = {first:g} to {last:g}, but the time runs from {start:g} "
                f"to {end:g}; correct source.during"
            )
        return max(first, start), min(last, end)


class Scheduled(SourceInTime):
    """The source ``u(x) * schedule(t)``, whose place ``u`` is unknown.

    Parameters
    ----------
    schedule
        A known function of time.
    during
        Two times, outside which the source is 0.

    Examples
    --------
    >>> switched_off_at_5 = fdi.Scheduled(during=(0, 5))
    """

    def __init__(self, schedule: Any = 1, *, during: Sequence[float] | None = None) -> None:
        super().__init__(during=during)
        self.schedule = of_time_alone(as_coefficient(schedule, "the schedule"))

    @property
    def functions(self) -> list[Coefficient]:
        return [self.schedule]


class History(SourceInTime):
    """The source ``u(t) * profile(x)``, whose history ``u`` is unknown.

    The penalty measures ``u`` in time alone, so its prior, bounds and weight are functions of time.
    Its region or boundary is where the profile lies.

    Parameters
    ----------
    profile
        A known function of position.
    point
        In place of a profile, the position of a point source.
    during
        Two times, outside which the source is 0.

    Examples
    --------
    >>> tank = fdi.History(point=(0.3, 0.5), during=(0, 250))
    """

    def __init__(
        self,
        profile: Any = None,
        *,
        point: Sequence[float] | None = None,
        during: Sequence[float] | None = None,
    ) -> None:
        super().__init__(during=during)
        if profile is not None and point is not None:
            raise InputError("a history takes a profile or a point, not both")
        self.profile = as_coefficient(1 if profile is None else profile, "the profile")
        self.point = None if point is None else np.array(point, dtype=float).reshape(1, -1)

    def check(self, model: Diffusion | Model, data: Data, penalty: Any) -> None:
        super().check(model, data, penalty)
        if self.point is not None and (penalty.region, penalty.boundary) != (None, None):
            raise InputError("a history at a point takes no region and no boundary")
        if penalty.weight == SENSITIVITY:
            raise InputError(f"a history's weight is a function of time, and not {SENSITIVITY!r}")
        self.along_time(penalty)

    def frozen(self, penalty: Any) -> tuple[Any, None]:
        return L2(region=penalty.region, boundary=penalty.boundary), None

    def along_time(self, penalty: Constraints) -> Constraints:
        """Return the penalty for a line whose coordinate is the time."""

        def on_line(function: Coefficient) -> Coefficient:
            return of_time_alone(function).at({TIME: Expression.coordinate(0)})

        tables = [x for x in (penalty.prior, *(penalty.bounds or ())) if x is not None]
        if any(table.regions for table in tables):
            raise InputError("a history's prior and bounds are functions of time, not by region")
        line = copy(penalty)
        line.region = line.boundary = None
        line.place, line.weight = L2().place, on_line(penalty.weight)
        line.prior = penalty.prior and penalty.prior.mapped(on_line)
        line.bounds = penalty.bounds and tuple(x.mapped(on_line) for x in penalty.bounds)
        return line


class SpaceTime(SourceInTime):
    """The source ``u(x, t)``, of which both the place and the history are unknown.

    With `L2` or `Ball` it is a density. With `Measure` it is a few fixed points, each with a
    history of its own, and with `Dipoles` a few fixed dipoles.

    Parameters
    ----------
    during
        Two times, outside which the source is 0.

    Examples
    --------
    >>> anywhere_in_the_first_week = fdi.SpaceTime(during=(0, 7))
    """

    def check(self, model: Diffusion | Model, data: Data, penalty: Any) -> None:
        super().check(model, data, penalty)
        if type(penalty) not in (L2, Ball, Measure):
            raise InputError(
                f"a source in both place and time takes the penalty l2, ball, measure or dipoles, "
                f"not {penalty.name}"
            )
        if isinstance(penalty, L2) and penalty.weight == SENSITIVITY:
            raise InputError(f"a density in both place and time takes no weight {SENSITIVITY!r}")


class InitialState(SourceInTime):
    """The unknown ``u(x)`` that adds to the model's initial state.

    Examples
    --------
    >>> plume_at_the_start = fdi.InitialState()
    """

    name = "initial state"

    def __init__(self) -> None:
        super().__init__()

    def check(self, model: Diffusion | Model, data: Data, penalty: Any) -> None:
        super().check(model, data, penalty)
        if penalty.boundary is not None:
            raise InputError("an initial state lies in a region, not on a boundary")
        if isinstance(model, Diffusion) and not model.stores:
            raise InputError("with the capacity 0, no initial state has any effect")


def of_time_alone(function: Coefficient) -> Coefficient:
    """Return the function, having checked that it depends on nothing but the time."""
    graph = function.evaluate
    is_in_space = bool(graph.axes) if isinstance(graph, Expression) else function.degree != 0
    if is_in_space or function.variables - {TIME}:
        raise InputError(f"{function.name} must be a number, or a function of the time t alone")
    return function
