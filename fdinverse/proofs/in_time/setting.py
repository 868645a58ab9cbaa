"""The hypotheses of the proof in time, and what its state and its adjoint share."""

from functools import cached_property

import numpy as np

from adaptivity.parallel import anywhere, largest, smallest

from ...evolution.dynamics import Dynamics
from ...evolution.steps import Steps
from ...functions.coefficients import Coefficient
from ...functions.expression import TIME
from ...geometry.internals import owned
from ...geometry.simplices import Simplices
from ...inversions.transient.base import InTime
from ...physics.elements import Elements
from ...physics.equation import Equation
from ...physics.system import System
from ...quadrature.density import Density
from ...quadrature.prisms import ORDER
from ...quadrature.projection import project
from ...statement.models import Diffusion, Dirichlet, Robin
from ...statement.places import parts_of
from ..applicability import constants_of
from ..enclosures.enclosure import Enclosure
from ..enclosures.proofs import Prover
from .loads import LoadInTime, Spread, Unprovable, scaled

_SHIFT = 0.1  # over the duration: the rate of the reaction that is added to hold the state's level
_GRADES = 0.5, 0.2, 0.06, 0.015  # of the step beside an impulse: the knots that are added there
_MOST_ENTRIES = 3e7  # of a cubic on each cell at each node


def require_hypotheses(discrete: InTime) -> None:
    """Check what the statement alone decides."""
    problem, model = discrete.stated, discrete.stated.model
    assert isinstance(model, Diffusion) and model.capacity is not None
    if problem.domain.geometry is not None or problem.domain.core is not None:
        raise Unprovable("their proof needs a polygon or a polyhedron")
    films = [x.coefficient for x in model.boundary if isinstance(x, Robin)]
    tables = model.capacity, *model.coefficients
    coefficients = [part for table in tables for part in table.parts] + films
    if model.velocity is not None or any(x.degree != 0 or x.variables for x in coefficients):
        raise Unprovable("their proof needs constant coefficients in each region, and no velocity")
    if any(x.value.variables for x in model.boundary if isinstance(x, Dirichlet)):
        raise Unprovable("their proof needs Dirichlet values that stay the same")


class Setting:
    """The steps of a proof, with its shifted equation. The data are read at the `instants`."""

    def __init__(self, discrete: InTime, instants: np.ndarray) -> None:
        self.discrete, self.grid, self.comm = discrete, discrete.grid, discrete.comm
        model = discrete.stated.model
        assert isinstance(model, Diffusion) and model.capacity is not None
        self.model, self.steps = model, _graded(discrete.steps, instants)
        self.equation = Equation(discrete.problem.model, self.grid, discrete.effort)
        self.cells, self.system = (
            self.equation.cells,
            System(Elements(self.equation, 3), discrete.system),
        )
        if (
            len(self.steps.times) * self.comm.allreduce(self.equation.forcing.polynomials.size)
            > _MOST_ENTRIES
        ):
            raise Unprovable("their proof would need too many cells and steps")
        parts = [project(*x) for x in parts_of(model.capacity, self.cells)]
        self.capacity = Density.joined(self.cells, parts).means
        self.lightest, self.heaviest = (x(self.comm, self.capacity) for x in (smallest, largest))
        if not self.lightest > 0:
            raise Unprovable("their proof needs a capacity everywhere")
        self.duration = float(np.ptp(self.steps.knots))
        self.shift, self.growth = _SHIFT / self.duration, float(np.exp(_SHIFT))
        equation = self.equation
        reaction = equation.reaction.means + self.shift * self.capacity
        self.prover = _prover(
            equation.with_cell_values(equation.diffusion.least, reaction, equation.robin)
        )
        lifting = self.system.elements.lifting
        if not lifting.exact and lifting.gaps is None:
            raise Unprovable("the Dirichlet values are not smooth")

    def knots_of(self, times: np.ndarray) -> np.ndarray:
        return np.abs(np.subtract.outer(times, self.steps.knots)).argmin(axis=1)

    @cached_property
    def dynamics(self) -> Dynamics:
        finer = self.discrete.enriched_dynamics
        return finer if finer.degree == 3 else self.discrete.dynamics_of_degree(3)

    @cached_property
    def lift(self) -> np.ndarray:
        """A cubic function with the Dirichlet values."""
        has_values = anywhere(self.comm, self.system.elements.lifting.values)
        return owned(self.system.background) if has_values else 0.0 * self.system.free

    @property
    def given(self) -> LoadInTime:
        """The forcing, the values on natural sides, and the initial state."""
        steps, dim = self.steps, self.grid.dim
        always = np.ones(len(steps.times), dtype=bool)
        parts = (x for x in self._given_parts if not x[0].vanishes(dim))
        spreads = tuple(Spread.of(*x, steps, always, self.discrete.effort) for x in parts)
        return LoadInTime(spreads, tuple((0, scaled(x, self.capacity)) for x in self._initial()))

    @property
    def _given_parts(self) -> list[tuple[Coefficient, Simplices]]:
        pairs = zip(self.equation.model.boundary, self.model.boundary, strict=True)
        stated = {id(frozen): condition for frozen, condition in pairs}
        sides = (x for x in self.equation.sides if x.robin is not None)
        natural = [(stated.get(id(x.condition), x.condition).value, x.facets) for x in sides]
        return parts_of(self.model.forcing, self.cells) + natural

    def _initial(self) -> list[Density]:
        start, effort = {TIME: self.steps.knots[0]}, self.discrete.effort
        if self.model.initial is not None:
            parts = parts_of(self.model.initial, self.cells)
            densities = [project(function.at(start), at, effort) for function, at in parts]
        elif any(function.variables for function, _ in self._given_parts):
            model = self.model.mapped(lambda x: x.at(start))
            densities = _steady(System(Elements(Equation(model, self.grid, effort), 3)))
        else:
            densities = _steady(self.system)
        if any(x.sampled for x in densities):
            raise Unprovable("the initial state can only be sampled")
        return densities


def _steady(system: System) -> list[Density]:
    """Return the steady state, with its error shared evenly among the cells."""
    equation = system.equation
    if equation.is_homogeneous or not anywhere(
        system.comm, system.elements.given_load.any() or system.elements.lifting.values.any()
    ):
        return []
    state = Enclosure.of_background(system, _prover(equation))
    square = state.l2(equation.cells).value ** 2 / system.grid.volume
    sampled = any(x.sampled for x in equation.load.densities)
    zero = np.zeros(system.grid.size)
    return [Density(equation.cells, state.polynomials, zero, 0.0, zero + square, 0.0, sampled)]


def _prover(equation: Equation) -> Prover:
    if (constants := constants_of(equation)) is None:
        raise Unprovable("the mesh is too distorted to bound its constants")
    return Prover(equation, constants)


def _graded(steps: Steps, instants: np.ndarray) -> Steps:
    """Return finer steps, which end at the instants and shrink towards them and the start."""
    steps = Steps(steps.knots, ORDER).with_knots(instants)
    before = instants[:, None] - np.outer(steps.lengths[steps.holding(instants)], _GRADES)
    after = steps.knots[0] + steps.lengths[0] * np.array(_GRADES)
    return steps.with_knots(np.append(before, after))
