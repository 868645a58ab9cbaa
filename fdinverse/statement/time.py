"""The span of time of a problem, and what a problem needs to be steady or in time."""

from copy import copy
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError
from ..functions.expression import TIME
from ..functions.switches import tables_in
from ..functions.variables import Symbol
from .data import Data
from .models import ByRegion, Diffusion, Model

Window = tuple[float, float]

_CURE = "give [time], or in Python time=Time()"


@dataclass(frozen=True)
class Time:
    """The span of a problem in time, whose equation gains the term ``capacity * dy/dt``.

    Parameters
    ----------
    start
        When the state is the initial one.
    end
        By default the time of the last reading.
    unit
        The word for the unit of time in pictures and reports, such as ``"d"``.

    Attributes
    ----------
    t
        The time as a symbol for UFL expressions.

    Examples
    --------
    >>> from firedrake import sin
    >>> time = fdi.Time(end=2, unit="d")
    >>> tide = fdi.Dirichlet(sin(12.1 * time.t), where="left")
    """

    start: float = 0.0
    end: Any = None
    unit: str | None = None

    def __post_init__(self) -> None:
        ends = [self.start, *([] if self.end is None else [self.end])]
        if not all(isinstance(x, Real) and np.isfinite(float(x)) for x in ends):
            raise InputError(f"the start and the end must be finite numbers, not {ends}")
        if self.end is not None and not self.end > self.start:
            raise InputError(f"the end {self.end:g} must lie after the start {self.start:g}")

    @property
    def t(self) -> Symbol:
        return Symbol(TIME)

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    def for_data(self, data: Data) -> "Time":
        """Return this span with its end, having checked that it holds all the data."""
        if data.times is None:
            if not data.may_fill_time:
                raise InputError(
                    "in time, each reading needs its time; give a column t, or data.at"
                )
            if self.end is None:
                raise InputError("data that fill all the time need time.end; give that, or data.at")
            return self
        first, last = float(data.times.min()), float(data.times.max())
        if first < self.start or last <= self.start or (self.end is not None and last > self.end):
            until = "" if self.end is None else f", and no later than the end {self.end:g}"
            raise InputError(
                f"the data run from t = {first:g} to {last:g}, but must lie after the start "
                f"{self.start:g}{until}"
            )
        return replace(self, end=last) if self.end is None else self


def model_in_time(model: Any, time: Time) -> Any:
    """Return the model with its capacity, having checked that its tables cover the time."""
    if isinstance(model, Model):
        raise InputError("a problem in time needs a Diffusion or a PDE as its model")
    if not isinstance(model, Diffusion):
        return model
    require_tables_cover(model.functions, time.start, time.end)
    model = copy(model)
    model.capacity = model.capacity or ByRegion.of(1, "capacity", 1, "nonnegative")
    return model


def require_tables_cover(functions: Any, start: float, end: float) -> None:
    margin = 1e-9 * (end - start)
    for table in tables_in(functions):
        if (first := table.times[0]) > start + margin or table.times[-1] < end - margin:
            raise InputError(
                f"{table.__name__} runs from t = {first:g} to {table.times[-1]:g}, but is needed "
                f"from {start:g} to {end:g}; extend it, and check its unit"
            )


def require_steady(model: Diffusion | Model, data: Data, source: object) -> None:
    """Refuse what has a meaning only in time."""
    if data.times is not None:
        raise InputError(f"the data have times, but the problem is steady; {_CURE}")
    if source is not None:
        raise InputError(f"what to find of a source applies in time alone; {_CURE}")
    if isinstance(model, Diffusion):
        if model.capacity is not None or model.initial is not None:
            raise InputError(f"a capacity and an initial state apply in time alone; {_CURE}")
        for function in (x for x in model.functions if TIME in x.variables):
            raise InputError(f"{function.name} depends on t, but the problem is steady; {_CURE}")


def checked_window(during: Any) -> Window | None:
    if during is None:
        return None
    try:
        first, last = map(float, during)
    except (TypeError, ValueError):
        first = last = np.nan
    if not first < last:
        raise InputError(f"during must be two times, the earlier one first, not {during!r}")
    return first, last
