"""The dual variable in time: the data less what the run's own state gives."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from adaptivity.parallel import total

from ...evolution.run import Run
from ...fem.bound import Bound
from ...functions.expression import TIME
from ...geometry.internals import as_function
from ...quadrature.density import Density
from ...quadrature.projection import project
from ...statement.field import Field
from ...statement.film import Film
from .course import Course
from .loads import LoadInTime, Spread, Unprovable
from .setting import Setting


class Residual(ABC):
    """The residual r = g - C y_h. It is a `load` for the adjoint, and has a norm within `ends`."""

    load: LoadInTime
    ends: tuple[float, float]  # of |r|²
    peak_gain: float  # at least |C y| where |y| <= 1
    size: float  # about |C y_h|

    def __init__(self, setting: Setting, run: Run) -> None:
        self.setting, self.observed, self._run = setting, setting.discrete.observed, run

    @abstractmethod
    def beside(self, state: Course) -> tuple[float, float, float]:
        """Return (r, C(ỹ - y_h)), the error of its quadrature, and |C(ỹ - y_h)|."""

    @abstractmethod
    def error(self, state: Course) -> Bound:
        """Bound |C(ŷ - ỹ)|."""

    def _fitted(self, times: np.ndarray) -> np.ndarray:
        """Return C y_h at these times."""
        evolution = self._run.simulation.evolution
        states = self._run.trajectory.at(evolution.steps, times).T
        return np.array([self.observed.apply(as_function(evolution.space, x)) for x in states])


class OverTime(Residual):
    """A field that is known all the time."""

    def __init__(self, setting: Setting, run: Run, field: Field) -> None:
        super().__init__(setting, run)
        steps, simplices = setting.steps, self.observed.simplices
        self._inside = inside = steps.times < field.last_time
        data = Spread.of(field.values, simplices, steps, inside, setting.discrete.effort)
        self._own = inside[:, None, None] * self._fitted(steps.times)
        self._spread = spread = replace(data, polynomials=data.polynomials - self._own)
        square = total(setting.comm, spread.inner(spread.polynomials, steps))
        doubt = 2 * spread.drift * square**0.5
        self.ends = square - doubt + spread.least**2, square + doubt + spread.most**2
        self.load = LoadInTime((spread,))
        self.size = (
            total(setting.comm, steps.weights @ simplices.integrals(self._own, self._own)) ** 0.5
        )
        self.peak_gain = self.observed.peak_gain * float(steps.weights @ inside) ** 0.5

    def beside(self, state: Course) -> tuple[float, float, float]:
        spread, steps, comm = self._spread, self.setting.steps, self.setting.comm
        apart = self._inside[:, None, None] * state.on(spread.simplices) - self._own
        size = abs(total(comm, steps.weights @ spread.simplices.integrals(apart, apart))) ** 0.5
        return total(comm, spread.inner(apart, steps)), spread.drift * size, size

    def error(self, state: Course) -> Bound:
        return state.error_on(self.observed.simplices)


class AtInstants(Residual):
    """Snapshots of a field, or the frames of a film."""

    def __init__(self, setting: Setting, run: Run, data: Field | Film) -> None:
        super().__init__(setting, run)
        observed, times = self.observed, data.times
        assert times is not None
        self._knots, self._own = setting.knots_of(times), self._fitted(times)
        is_off = np.abs(setting.steps.knots[self._knots] - times) > 64 * np.spacing(np.abs(times))
        if observed.simplices.are_facets or not self._knots.all() or is_off.any():
            raise Unprovable("their proof needs snapshots of cells, after the start")
        if isinstance(data, Film):
            self._residuals = data.frames[:, data.last.used] - self._own
            densities = [observed.load(x).densities[0] for x in self._residuals]
            self._drift, least, most = 0.0, 0.0, 0.0
        else:
            function = data.values.at({TIME: times[0]})
            given = project(function, observed.simplices, setting.discrete.effort)
            self._residuals = given.polynomials - self._own
            densities = [replace(given, polynomials=self._residuals[0])]
            self._drift, least, most = _doubts(given)
        square = sum(observed.inner(x, x) for x in self._residuals)
        doubt = 2 * self._drift * square**0.5
        self.ends = square - doubt + least, square + doubt + most
        self.load = LoadInTime(impulses=tuple(zip(self._knots.tolist(), densities, strict=True)))
        self.size = sum(observed.inner(x, x) for x in self._own) ** 0.5
        self.peak_gain = observed.peak_gain * len(times) ** 0.5

    def beside(self, state: Course) -> tuple[float, float, float]:
        observed, function = self.observed, self.setting.system.function
        apart = [observed.apply(function(state.at_knots[x])) for x in self._knots] - self._own
        size = sum(observed.inner(x, x) for x in apart) ** 0.5
        return sum(map(observed.inner, self._residuals, apart)), self._drift * size, size

    def error(self, state: Course) -> Bound:
        errors = [state.error_at(x) for x in self.setting.steps.knots[self._knots]]
        squares = sum((x * x for x in errors[1:]), errors[0] * errors[0])
        return squares.root() * (self.observed.gain / self.setting.lightest**0.5)


def _doubts(given: Density) -> tuple[float, float, float]:
    """Return a bound on |Πg - p|, and two between which |g - p|² lies."""
    if given.sampled:
        raise Unprovable("the data can only be sampled")
    simplices = given.simplices
    square, doubt, drift = (
        total(simplices.comm, simplices.volumes * x)
        for x in (given.remainders, given.remainder_errors, given.projection_errors)
    )
    return drift**0.5, max(square - doubt, 0.0), square + doubt
