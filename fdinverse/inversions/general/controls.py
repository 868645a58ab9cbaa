"""What the unknown is in a general problem, and how it sets the control that the form holds."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from firedrake import Function
from scipy.sparse import csr_array

from adaptivity.parallel import anywhere

from ...errors import InputError
from ...evolution.separation import sampled
from ...fem.any_space import (
    cell_by_cell,
    component_numbers,
    flat,
    from_vector,
    spread_to_cells,
)
from ...fem.nesting import Nesting
from ...forward.base import LeastSquares
from ...forward.general.placement import Placement
from ...functions.conversion import as_coefficient
from ...geometry import bernstein
from ...penalties.base import discretise_penalty
from ...penalties.controls import ON_CONTROL
from ...physics.medium import smooth
from ...results.controls import FoundControl
from ...results.findings import Found, FoundDensity
from ...results.histories import FoundInitialState
from ...statement.models import ByRegion
from ...statement.settings import SENSITIVITY
from ...statement.sources import InitialState, Scheduled
from ...statement.vector_field import components_of
from ...unknowns.controls import ControlSpace
from ...unknowns.diracs import DiracSpace, measure_load
from ...unknowns.limits import Limits
from ...unknowns.logarithm import log_limits, log_of
from ..coefficient import described_coefficient
from ..source import with_prior
from .control_spaces import (
    carried_values,
    embedding_of,
    nodal_values,
    require_scalar,
    scales_of,
    space_for,
)

_ANY_ALPHA = 1e-300  # at which a ball holds everything


class Description(NamedTuple):
    """What a result holds of the unknown."""

    found: Found
    source: Any
    maps: Any = {}
    sources: Any = ()  # at each instant
    history: np.ndarray = np.empty((0, 2))


class Gains(NamedTuple):
    """Where a finer unknown gains, up to a factor."""

    cells: np.ndarray
    steps: np.ndarray | None = None


class Control:
    """No unknown field, as when only parameters are fitted. Subclasses add one.

    `given` is the control of the user's PDE, or None for a scalar model. `function` takes its
    place in the form. Whatever depends on the steps is made for a `discrete` problem on request.
    """

    function: Any = None
    is_logarithm = False
    varies_in_space, varies_in_time = True, False
    assumptions: tuple[str, ...] = ()

    def __init__(self, discrete: Any, given: Function | None) -> None:
        self.grid, self.support, self.given = discrete.grid, discrete.support, given

    def penalty(self, discrete: Any) -> Any:
        """Return the penalty, with the space of the unknown."""
        return None

    def placement(self, discrete: Any) -> Placement:
        none, count = np.zeros(0), len(discrete.stages)
        return Placement(none, none, csr_array((0, 0)), np.zeros(count), csr_array((count, 0)))

    def first_values(self, discrete: Any) -> np.ndarray:
        return np.zeros(0) if discrete.space is None else discrete.plain_penalty.feasible(0.0)

    def values_of(self, truth: Any, discrete: Any) -> np.ndarray:
        """Return the unknowns of the true function that a simulation is given."""
        return np.zeros(0)

    def carried(
        self, values: np.ndarray, old: Any, new: Any, nesting: Nesting | None
    ) -> np.ndarray:
        """Return the same unknown in a `new` problem, whose mesh is finer if there is a nesting."""
        return values

    def gains(self, discrete: Any, model: LeastSquares, target: np.ndarray, alpha: float) -> Gains:
        """Return where the step from the model's origin to its minimiser lowers the cost."""
        raise NotImplementedError

    def described(self, solution: Any, noise: float | None) -> Description:
        return Description(FoundDensity(), Function(self.grid.space("DG", 0)))

    def review(self, discrete: Any) -> None:
        """Refuse what has no optimum."""


class PatternControl(Control):
    """A function of position. In time, a known schedule may multiply it."""

    def __init__(self, discrete: Any, given: Function | None) -> None:
        super().__init__(discrete, given)
        self._stated = stated = discrete.stated.penalty
        self._penalty = self._penalty_on(discrete)
        self.space = self._penalty.space
        self.function = Function(self.space.space)
        self._rest = flat(self.function)
        if given is not None and given.ufl_shape == self.function.ufl_shape:
            self._rest = flat(Function(self.space.space).interpolate(given))
        self._guess, self._rest[self.space.live] = self._rest[self.space.live], 0.0
        self._prior = nodal_values(stated.prior, self.support, self.space.space)

    def _penalty_on(self, discrete: Any) -> Any:
        stated, given = self._stated, self.given
        bounds = Limits.of(stated, self.support) if stated.prior or stated.bounds else None
        if given is not None and type(stated) in ON_CONTROL:
            space = ControlSpace(self.support, space_for(given, stated, self.support))
            return ON_CONTROL[type(stated)](stated, discrete, bounds, space)
        require_scalar(given, f"the {stated.name} penalty")
        degree = 1 if stated.weight == SENSITIVITY else min(discrete.degree, bernstein.CUBIC)
        return discretise_penalty(stated, discrete, bounds, degree)

    def penalty(self, discrete: Any) -> Any:
        return self._penalty

    @cached_property
    def embedding(self) -> csr_array:
        return embedding_of(self.space, len(self._rest))

    def placement(self, discrete: Any) -> Placement:
        signal, source = np.ones(len(discrete.stages)), discrete.stated.source
        if isinstance(source, Scheduled):
            samples, to_stages = discrete.runs.signals()
            acts = samples.within(source.window(*discrete.steps.knots[[0, -1]]))
            schedule = sampled(source.schedule, samples.times, acts)
            signal = to_stages @ schedule
        return Placement(
            self._rest, self._prior, self.embedding, signal, csr_array(signal[:, None])
        )

    def first_values(self, discrete: Any) -> np.ndarray:
        """Return the values that the user's control has, unless those are all 0."""
        guess = (self._guess - self._prior[self.space.live]) / scales_of(self.space)
        guess *= anywhere(self.grid.comm, self._guess)
        return self._penalty.feasible(guess, _ANY_ALPHA)

    def values_of(self, truth: Any, discrete: Any) -> np.ndarray:
        space, shape = self.space, self.function.ufl_shape
        if isinstance(space, DiracSpace):
            return measure_load(truth, self.support).tested(space.space)[space.live]
        if len(parts := components_of(truth) or [truth]) != np.prod(shape):
            raise InputError(f"the control has the shape {shape}; give a true one like it")
        tables = (ByRegion.of(x, "the source", 0) for x in parts)
        # All components get each function in turn, and each keeps its own.
        everywhere = [nodal_values(x, self.support, space.space) for x in tables]
        return np.choose(component_numbers(space.space), everywhere)[space.live]

    def carried(
        self, values: np.ndarray, old: Any, new: Any, nesting: Nesting | None
    ) -> np.ndarray:
        return values if nesting is None else carried_values(values, old.space, new.space, nesting)

    def gains(self, discrete: Any, model: LeastSquares, target: np.ndarray, alpha: float) -> Gains:
        """Return the smooth penalty of the step, plus the work that it does against the rest."""
        space, penalty, change = self.space, discrete.penalty, target - model.origin
        functional = penalty.functional(model, alpha)
        functional(space.function(target))
        work = np.abs(space.values(functional.derivative()) * change)
        cells = spread_to_cells(space.space, flat(space.function(work)), self.grid)
        if (form := penalty.form(space.function(change), alpha)) is not None:
            cells += cell_by_cell(form, self.grid).vector()
        return Gains(cells)

    def described(self, solution: Any, noise: float | None) -> Description:
        space, values = self.space, solution.at.values
        if isinstance(space, ControlSpace):
            whole = self._rest + self._prior + self.embedding @ values
            found, source = FoundControl(), from_vector(space.space, whole, "source")
        else:
            found = self._penalty.finding(space.load(space.source(values)))
            source = with_prior(space.source(values), self._stated.prior, self.support)
        if (
            isinstance(solution.discrete.stated.source, InitialState)
            and type(found) is FoundDensity
        ):
            found = FoundInitialState()
        return Description(found, source)

    def review(self, discrete: Any) -> None:
        if not discrete.chain.placement.prior_signal.any():
            raise InputError("the source's schedule is 0 all the time")
        self._penalty.review(discrete)


class CoefficientControl(PatternControl):
    """The logarithm of a factor on one of a `Diffusion`'s coefficients."""

    is_logarithm = True

    def _penalty_on(self, discrete: Any) -> Any:
        bounds = log_limits(self._stated, _prior_of(discrete), self.support)
        return discretise_penalty(self._stated, discrete, bounds, 1)

    def values_of(self, truth: Any, discrete: Any) -> np.ndarray:
        if truth is None:
            return np.zeros(len(self.space.live))
        given = as_coefficient(truth, f"the {discrete.stated.sought.name}", "positive")
        log = smooth(log_of(given, _prior_of(discrete), self.support))
        return self.space.values(Function(self.space.space).interpolate(log))

    def described(self, solution: Any, noise: float | None) -> Description:
        prior, reach = _prior_of(solution.discrete), self.grid.domain.diameter
        found, maps = described_coefficient(solution, prior, noise, reach)
        return Description(found, self.space.source(solution.at.values), maps)


def _prior_of(discrete: Any) -> ByRegion:
    return discrete.stated.unknown.prior_by_region(discrete.stated.frozen.model)
