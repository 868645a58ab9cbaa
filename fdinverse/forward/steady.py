"""The forward map of any steady equation, in which the unknown sets some fields."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from adaptivity.parallel import total

from ..fem import matrices
from ..fem.levels import prolongation
from ..fem.matrices import Matrix
from ..geometry.internals import Space, as_function, owned
from ..observations.base import Observation
from ..physics.base import Physics, StateSolver
from ..unknowns.base import UnknownSpace
from .base import Linearisation
from .derivatives import Derivatives

Fields = Callable[[Expr], Mapping[str, Expr]]


@dataclass(frozen=True, eq=False)
class Experiments:
    """How the equation is driven, and what is read of its states, which are columns.

    In this simplest case the equation's own forcing makes one state, and the data observe it.
    """

    observed: Observation

    @property
    def data(self) -> np.ndarray:
        """The vector that the readings should match."""
        return self.observed.values

    def operator(self, matrix: Matrix, space: Space) -> Matrix:
        """Add what the instruments change of the equation's matrix."""
        return matrix

    def states(self, solver: StateSolver) -> np.ndarray:
        return owned(solver.background).reshape(-1, 1).copy()

    def read(self, space: Space, states: np.ndarray) -> np.ndarray:
        """Return the part of the readings that is linear in the states."""
        return self.observed.apply(as_function(space, states[:, 0]))

    def readings(self, space: Space, states: np.ndarray) -> np.ndarray:
        return self.read(space, states)

    def without_level(self, vector: np.ndarray) -> np.ndarray:
        """Return a vector of data without the part that a free level of the state can fit."""
        return vector

    def adjoints(self, at: "SteadyState", vector: np.ndarray) -> np.ndarray:
        """Return the adjoint of each state, for a vector of data."""
        load = self.observed.adjoint(self.without_level(vector), at.solver.space)
        return at.solver.adjoints(load[:, None])

    def solved(self, forward: "Steady", values: np.ndarray, solver: StateSolver) -> "SteadyState":
        """Return the linearisation, of the class that knows these experiments best."""
        return SteadyState(forward, values, solver, self.states(solver))


@dataclass(frozen=True, eq=False)
class Steady:
    """The forward map that solves a `Physics` in some `Experiments`. UFL differentiates it."""

    physics: Physics
    fields: Fields
    experiments: Any
    space: UnknownSpace
    derivatives: Derivatives

    @classmethod
    def of(
        cls, physics: Physics, fields: Fields, experiments: Experiments, space: UnknownSpace
    ) -> "Steady":
        """Return the map. `fields` turns the unknown, as UFL, into the fields of the physics."""
        derivatives = Derivatives(lambda y, v, m: physics.residual(y, v, fields(m)), space)
        return cls(physics, fields, experiments, space, derivatives)

    def at(self, values: np.ndarray) -> Any:
        def operator(space: Space, state: np.ndarray | float = 0.0) -> Matrix:
            matrix = self.derivatives.operator(values, space, state)
            return self.experiments.operator(matrix, space)

        solver = self.physics.solver(self.fields(self.space.function(values)), operator)
        return self.experiments.solved(self, values, solver)


@dataclass(eq=False)
class SteadyState(Linearisation):
    forward: Steady
    values: np.ndarray
    solver: Any
    states: np.ndarray

    def __post_init__(self) -> None:
        self.experiments = experiments = self.forward.experiments
        self.readings = experiments.readings(self.solver.space, self.states)
        # The second pass removes the rounding of the first.
        residual = experiments.without_level(experiments.data - self.readings)
        self.residual = experiments.without_level(residual)
        unresolved = total(self.forward.space.comm, experiments.observed.unresolved)
        self.misfit = float(np.sqrt(experiments.observed.norm(self.residual) ** 2 + unresolved))

    def apply(self, direction: np.ndarray) -> np.ndarray:
        changes = self.experiments.read(self.solver.space, self._changes(direction))
        return self.experiments.without_level(changes)

    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        return self.tested(self.adjoints(vector))[self.forward.space.live]

    def second_order(self, direction: np.ndarray) -> np.ndarray:
        """Return the Hessian's second-order term, L''[(dy, dm), (dy', dm')] for the
        Lagrangian L.
        """
        columns = self.states, self.adjoints(self.residual), self._changes(direction)
        derivatives, space = self.forward.derivatives, self.solver.space
        loads, direct = derivatives.second(self.values, direction, space, *columns)
        return direct + self.tested(self.solver.adjoints(loads))[self.forward.space.live]

    def adjoints(self, vector: np.ndarray) -> np.ndarray:
        """Return the adjoint of each state, for a vector of data."""
        return self.experiments.adjoints(self, vector)

    def tested(self, adjoints: np.ndarray, tests: Space | None = None) -> np.ndarray:
        """Return the sum of B* p over these adjoints, against the unknown's basis or another."""
        tests = self.forward.space.space if tests is None else tests
        derivatives, space = self.forward.derivatives, self.solver.space
        return derivatives.gradient(self.values, space, self.states, adjoints, tests)

    def couplings(self) -> Iterator[Matrix]:
        """Yield B* for each state. Each matrix overwrites the last."""
        for state in self.states.T:
            yield self.forward.derivatives.coupling(self.values, self.solver.space, state)

    def energies(self, changes: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        """Return each cell's part of the sum of (A change, adjoint) over the columns."""
        derivatives, space = self.forward.derivatives, self.solver.space
        return derivatives.by_cell(self.values, space, self.states, adjoints, changes)

    def weighted_errors(self, coarse: "SteadyState", vector: np.ndarray) -> np.ndarray:
        """Return each cell's part of a lower degree's error, along a vector of data.

        That is a(state's error, adjoint's error).
        """
        raised = partial(
            matrices.times_columns, prolongation(coarse.solver.space, self.solver.space)
        )
        adjoints = self.adjoints(vector) - raised(coarse.adjoints(vector))
        return self.energies(self.states - raised(coarse.states), adjoints)

    def _changes(self, direction: np.ndarray) -> np.ndarray:
        """Return the derivative A⁻¹ B direction of each state."""
        whole = owned(self.forward.space.function(direction))
        loads = [matrices.multiply(x, whole, transpose=True) for x in self.couplings()]
        return self.solver.responses(np.transpose(loads))
