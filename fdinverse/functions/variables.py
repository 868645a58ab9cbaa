"""What makes a function depend on the time or on a parameter: symbols for UFL, and tables."""

import numpy as np
from firedrake import Constant
from numpy.typing import ArrayLike

from ..errors import InputError
from .expression import TIME, Expression


class Symbol(Constant):
    """A Constant that stays a variable when UFL becomes an `Expression`."""

    def __init__(self, name: str, value: float = 0.0) -> None:
        super().__init__(value, name=name)


class Series:
    """A function of time that is linear between given values, such as a measured air temperature.

    It may stand wherever a function may depend on the time, and must cover the problem's times.

    Parameters
    ----------
    times, values
        One value for each time, in any order. Two values at one time make a jump.
    name
        How messages call it.

    Examples
    --------
    >>> river = fdi.Dirichlet(fdi.Series([0, 10, 30], [12.5, 14.0, 12.8]), where="left")
    """

    def __init__(self, times: ArrayLike, values: ArrayLike, name: str = "the series") -> None:
        try:
            rows = np.array([times, values], dtype=float)
        except (TypeError, ValueError):
            rows = np.empty(0)
        if rows.ndim != 2 or rows.shape[1] < 2 or not np.isfinite(rows).all():
            raise InputError(f"{name} needs two or more finite times, each with a finite value")
        self.times, self.values = rows[:, np.argsort(rows[0], kind="stable")]
        self.__name__ = name  # as the other functions of a graph have one

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.times, self.values)

    def in_time(self) -> Expression:
        return Expression.of(self, Expression.variable(TIME))
