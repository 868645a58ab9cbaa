"""Unknowns of a general problem that vary in time: a history, or a density in place and time."""

from typing import Any

import numpy as np
from firedrake import Cofunction, Function
from scipy.sparse import csr_array, diags_array

from adaptivity.parallel import summed

from ...evolution.instants import instants_of
from ...fem.any_space import flat, spread_to_cells
from ...fem.nesting import Nesting
from ...forward.base import LeastSquares
from ...forward.general.placement import Placement
from ...functions.conversion import as_coefficient
from ...functions.expression import TIME, Expression
from ...geometry.internals import owned
from ...geometry.simplices import Simplices
from ...penalties.base import discretise_penalty
from ...penalties.space_time import SpaceTimePenalty
from ...results.histories import FoundSpaceTime
from ...statement.models import ByRegion
from ...statement.sources import of_time_alone
from ...unknowns.limits import Limits
from ...unknowns.space_time import SpaceTimeSpace
from ..source import with_prior
from ..transient.line import BETWEEN_READINGS, Line, is_read_in_place, require_sensors_off_point
from ..transient.profile import integral_of, profile_of
from ..transient.space_time import require_sensors_apart
from .control_spaces import (
    carried_values,
    embedding_of,
    nodal_values,
    require_scalar,
    scales_of,
    space_for,
)
from .controls import Control, Description, Gains


class HistoryControl(Control):
    """A known profile times an unknown history."""

    varies_in_space, varies_in_time = False, True

    def __init__(self, discrete: Any, given: Function | None) -> None:
        super().__init__(discrete, given)
        require_scalar(given, "a history")
        stated, support = discrete.stated, self.support
        self._is_read_in_place = is_read_in_place(stated, support)
        self.assumptions = (BETWEEN_READINGS,) * self._is_read_in_place
        self._profile = profile_of(stated.source, support)
        unit = integral_of(self._profile, support, 1.0)
        if isinstance(unit, Cofunction):  # a point is spread over the cells around it
            space = self.grid.space("CG", 1)
            shape = owned(unit) / Simplices(self.grid).lumped(space)
        elif given is None:
            space, shape = unit.function_space(), owned(unit)
        else:
            space = space_for(given, discrete.problem.penalty, support)
            shape = nodal_values(ByRegion({}, stated.source.profile), support, space)
        self.function, self._shape = Function(space), shape.copy()
        self._lines: dict[Any, Line] = {}

    def line(self, discrete: Any) -> Line:
        if (steps := discrete.steps) not in self._lines:
            self._lines[steps] = Line(discrete.stated, steps, self._is_read_in_place, 1)
        return self._lines[steps]

    def penalty(self, discrete: Any) -> Any:
        return self.line(discrete).penalty

    def placement(self, discrete: Any) -> Placement:
        line, (samples, to_stages) = (
            self.line(discrete),
            discrete.runs.signals(),
        )
        times = samples.times
        signals = csr_array(to_stages @ line.values_at(times) @ diags_array(scales_of(line.space)))
        shape, prior = self._shape, to_stages @ line.prior_at(times)
        return Placement(
            0 * shape, shape, csr_array(shape[:, None]), prior, signals, self.grid.comm
        )

    def values_of(self, truth: Any, discrete: Any) -> np.ndarray:
        history = of_time_alone(as_coefficient(truth, "the history"))
        on_line = history.at({TIME: Expression.coordinate(0)})
        space = discrete.space
        return nodal_values(ByRegion({}, on_line), space.support, space.space)[space.live]

    def carried(
        self, values: np.ndarray, old: Any, new: Any, nesting: Nesting | None
    ) -> np.ndarray:
        return carried_values(values, old.space, new.space, Nesting(old.space.grid, new.space.grid))

    def gains(self, discrete: Any, model: LeastSquares, target: np.ndarray, alpha: float) -> Gains:
        changes = discrete.chain.placement.signals @ (target - model.origin)
        squares = np.bincount([x.step for x in discrete.stages], changes**2)
        return Gains(np.zeros(self.grid.size), squares * discrete.steps.lengths)

    def described(self, solution: Any, noise: float | None) -> Description:
        found, rows = self.line(solution.discrete).described(solution.at.values)
        return Description(
            found, integral_of(self._profile, self.support, found.total), history=rows
        )

    def review(self, discrete: Any) -> None:
        require_sensors_off_point(discrete.stated, self.support)


class SpaceTimeControl(Control):
    """A density that is constant during each step."""

    varies_in_time = True

    def __init__(self, discrete: Any, given: Function | None) -> None:
        super().__init__(discrete, given)
        require_scalar(given, "a source in both place and time")
        self._stated = stated = discrete.stated.penalty
        bounds = Limits.of(stated, self.support) if stated.prior or stated.bounds else None
        self._in_space = discretise_penalty(stated, discrete, bounds, 1)
        self.space = self._in_space.space
        self.function = Function(self.space.space)

    def penalty(self, discrete: Any) -> SpaceTimePenalty:
        lengths = discrete.steps.lengths[_active_steps(discrete)]
        return SpaceTimePenalty(self._in_space, SpaceTimeSpace(self.space, lengths))

    def placement(self, discrete: Any) -> Placement:
        signals = 1.0 * np.equal.outer([x.step for x in discrete.stages], _active_steps(discrete))
        prior = nodal_values(self._stated.prior, self.support, self.space.space)
        embedding = embedding_of(self.space, len(prior))
        return Placement(0 * prior, prior, embedding, signals.sum(axis=1), csr_array(signals))

    def values_of(self, truth: Any, discrete: Any) -> np.ndarray:
        density, space = as_coefficient(truth, "the source"), self.space
        tables = (ByRegion({}, density.at({TIME: x})) for x in _active_times(discrete))
        return np.ravel([nodal_values(x, self.support, space.space)[space.live] for x in tables])

    def carried(
        self, values: np.ndarray, old: Any, new: Any, nesting: Nesting | None
    ) -> np.ndarray:
        layers = old.space.by_time(values)
        if nesting is not None:
            spaces = old.control.space, new.control.space
            layers = np.array([carried_values(x, *spaces, nesting) for x in layers])
        parents = old.steps.holding(_active_times(new))
        return layers[np.searchsorted(_active_steps(old), parents)].ravel()

    def gains(self, discrete: Any, model: LeastSquares, target: np.ndarray, alpha: float) -> Gains:
        squares = discrete.space.by_time(discrete.space.volumes * (target - model.origin) ** 2)
        by_step = np.zeros(len(discrete.steps))
        by_step[_active_steps(discrete)] = summed(self.grid.comm, squares.sum(axis=1))
        whole = flat(self.space.function(squares.sum(axis=0)))
        return Gains(spread_to_cells(self.space.space, whole, self.grid), by_step)

    def described(self, solution: Any, noise: float | None) -> Description:
        discrete, prior = solution.discrete, self._stated.prior
        layers, active = discrete.space.by_time(solution.at.values), _active_steps(discrete)

        def combined(factors: np.ndarray) -> Function:
            return with_prior(
                self.space.source(factors @ layers), prior, self.support, factors.sum()
            )

        holders = discrete.steps.holding(instants_of(discrete.stated))
        sources = [combined(1.0 * (active == step)) for step in holders]
        return Description(FoundSpaceTime(), combined(discrete.space.weights), sources=sources)

    def review(self, discrete: Any) -> None:
        require_sensors_apart(discrete.stated, self.support)


def _active_steps(discrete: Any) -> np.ndarray:
    return discrete.steps.holding(_active_times(discrete))


def _active_times(discrete: Any) -> np.ndarray:
    """Return the middles of the steps in which the source may act."""
    steps = discrete.steps
    first, last = discrete.stated.source.window(*steps.knots[[0, -1]])
    middles = steps.knots[:-1] + steps.lengths / 2
    return middles[(first < middles) & (middles < last)]
