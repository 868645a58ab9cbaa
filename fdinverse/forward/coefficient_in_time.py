"""The forward map of a coefficient in time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from firedrake import Function
from scipy.sparse import block_diag, csr_array

from adaptivity.parallel import anywhere, largest, summed

from ..evolution.evolution import Evolution
from ..evolution.rules import Rule
from ..evolution.run import Run
from ..evolution.simulation import Simulation
from ..evolution.terms import Pattern
from ..evolution.trajectories import Trajectory, times_columns
from ..functions.conversion import from_ufl
from ..functions.expression import Expression
from ..functions.variables import Symbol
from ..geometry.internals import Space, as_function, basis_values, cell_nodes, ghosted
from ..geometry.triangulation import nodal_values
from ..statement.unknown import PositiveField
from ..unknowns.base import UnknownSpace
from .base import LeastSquares, Linearisation
from .least_squares import DenseLeastSquares

_LOG = "log"  # the variable that stands for the unknown in a factor's expression

_WEAKEST = 1e-6  # of a state's main shape: weaker ones are left out of the derivative
_WEAKEST_SIGNAL = 1e-4  # the same, for the signals in which the data's changes are sought
_STEP = 1e-4  # of the unknown, in a difference quotient


@dataclass(frozen=True, eq=False)
class CoefficientInTimeForward:
    """The map in which each of `fields` multiplies the model's coefficient of that name."""

    simulation: Simulation
    fields: Mapping[str, Expression]
    space: UnknownSpace

    def at(self, values: np.ndarray) -> "CoefficientRun":
        return CoefficientRun(self, values)

    def factor(self, role: str, corners: np.ndarray, rule: Rule) -> np.ndarray:
        """Return a field at a rule's points, given the unknown at the corners of all cells."""
        log = corners[rule.simplices.cells] @ rule.barycentric.T
        return factor_at(self.fields[role], log, rule)


def factors_of(unknown: PositiveField) -> dict[str, Expression]:
    """Return the factor on each of the model's coefficients, as an expression of the unknown."""
    return {role: from_ufl(x, role) for role, x in unknown.fields(Symbol(_LOG)).items()}


def factor_at(factor: Expression, log: np.ndarray, rule: Rule) -> np.ndarray:
    return factor(rule.points, {_LOG: log.ravel()}).reshape(log.shape)


class CoefficientRun(Run, Linearisation):
    forward: CoefficientInTimeForward

    def __init__(self, forward: CoefficientInTimeForward, values: np.ndarray) -> None:
        self.forward, self.values, space = forward, values, forward.space
        self._inside = space.support.mask[:, None]
        self._corners = self._inside * nodal_values(space.function(values))
        factors = {role: partial(forward.factor, role, self._corners) for role in forward.fields}
        given = forward.simulation.evolution
        evolution = Evolution(given.dynamics, given.steps, given.values, factors)
        super().__init__(replace(forward.simulation, evolution=evolution))

    @property
    def state(self) -> Function:
        evolution = self.simulation.evolution
        last = self.trajectory.at(evolution.steps, evolution.steps.knots[-1:])
        return as_function(evolution.space, last)

    @property
    def exact(self) -> "CoefficientRun":
        simulation = replace(self.simulation.adapted(self.source), shared=self.simulation.readout)
        return CoefficientRun(replace(self.forward, simulation=simulation), self.values)

    def apply(self, direction: np.ndarray) -> np.ndarray:
        return self._axes @ summed(self.forward.space.comm, direction @ self.jacobian)

    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        space = self.forward.space
        return self.tested(vector, space.space)[space.live]

    def second_order(self, direction: np.ndarray) -> np.ndarray:
        """Return the rest of the Hessian, from a difference of gradients. No run needs it."""
        step = _STEP / (largest(self.forward.space.comm, np.abs(direction)) or 1.0)
        ends = [self.forward.at(self.values + x * direction) for x in (-step, step)]
        before, after = (x.adjoint(x.residual) for x in ends)
        return (before - after) / (2 * step) - self.jacobian @ (
            self._axes.T @ self.apply(direction)
        )

    def least_squares(self) -> LeastSquares:
        reduce = self._axes.T.__matmul__
        unreachable = max(self.misfit**2 - np.square(reduce(self.residual)).sum(), 0.0) / 2
        return DenseLeastSquares(self, self.jacobian, None, None, reduce, unreachable)

    def sensitivity(self) -> np.ndarray:
        """Return the norm of the data's change for a unit of the unknown's integral at each dof."""
        return np.linalg.norm(self.jacobian, axis=1) / self.forward.space.masses

    @cached_property
    def jacobian(self) -> np.ndarray:
        """The matrix of J*, with a column for each of the `_axes`."""
        space, columns = self.forward.space, []
        for experiment, axes in enumerate(self._axes_by_experiment):
            columns.append(self._tested(experiment, axes.toarray(), space.space)[space.live])
        triangle = self._mixed_axes[1]
        return np.hstack(columns) if triangle is None else np.hstack(columns) @ triangle.T

    def tested(self, vector: np.ndarray, tests: Space) -> np.ndarray:
        """Differentiate a vector's product with the readings along each test function."""
        own, vector = self.simulation.readout.experiments, self.simulation.readout.mixed(vector)
        count = self.simulation.observer.experiments
        return np.sum(
            [self._tested(x, vector[own == x, None], tests)[:, 0] for x in range(count)], axis=0
        )

    @property
    def _axes(self) -> Any:
        """Orthonormal vectors of data that span about all which a coefficient can change."""
        return self._mixed_axes[0]

    @cached_property
    def _mixed_axes(self) -> tuple[Any, np.ndarray | None]:
        """The axes, and under a correlation the coordinates in them of those by experiment."""
        readout = self.simulation.readout
        order = np.argsort(np.argsort(readout.experiments, kind="stable"))
        axes = csr_array(block_diag(self._axes_by_experiment))[order]
        return (
            (axes, None) if readout.mixing is None else np.linalg.qr(readout.mixed(axes).toarray())
        )

    @cached_property
    def _axes_by_experiment(self) -> list[csr_array]:
        """Each instrument's curve changes about as some signal of the state runs.

        One more axis holds the rest of the residual, which makes the gradient exact.
        """
        readout, steps, found = self.simulation.readout, self.simulation.evolution.steps, []
        for experiment in range(self.simulation.observer.experiments):
            own = np.flatnonzero(readout.experiments == experiment)
            signals = _main_parts(self.trajectory.amplitudes[:, :, experiment], _WEAKEST_SIGNAL)[0]
            curves = steps.at(readout.times[own]) @ signals * readout.factors[own, :1]
            order = np.argsort(readout.series[own], kind="stable")
            series = np.split(order, np.flatnonzero(np.diff(readout.series[own][order])) + 1)
            axes = csr_array(block_diag([np.linalg.qr(curves[x])[0] for x in series]))[
                np.argsort(order)
            ]
            residual = readout.mixed(self.residual)[own]
            rest = residual - axes @ (axes.T @ residual)
            size = np.linalg.norm(rest)
            rest = rest / size if size > 1e-8 * np.linalg.norm(residual) else 0 * rest
            found.append(csr_array(np.column_stack([axes.toarray(), rest])))
        return found

    def _tested(self, experiment: int, vectors: np.ndarray, tests: Space) -> np.ndarray:
        """Return -∫ a'(state, adjoint) dt by test function and vector, in one experiment."""
        simulation, grid = self.simulation, self.forward.space.grid
        evolution, rows = simulation.evolution, simulation.readout.experiments == experiment
        matrix = simulation.plain_matrix[rows][:, experiment :: simulation.observer.experiments]
        loads = (matrix.T @ vectors).reshape(len(evolution.steps.times), -1, vectors.shape[1])
        amplitudes = simulation.system.solve_adjoint(simulation.probes.T @ loads)
        adjoint, nodes = Trajectory(simulation.basis.shapes, amplitudes), cell_nodes(tests)
        local = np.zeros((*nodes.shape, vectors.shape[1]))
        for pattern, states, adjoints in self._pairs(experiment, adjoint):
            rule, states = pattern.rule, ghosted(evolution.space, states)
            changes = basis_values(tests, rule.barycentric).T
            for index, state in enumerate(states.T):
                varied = rule.varied(pattern.values, pattern.pairs, state[rule.nodes], changes)
                local[rule.simplices.cells] -= (
                    varied @ ghosted(evolution.space, adjoints(index))[rule.nodes]
                )
        return np.transpose([grid.add_up(tests, nodes, x) for x in np.moveaxis(local, 2, 0)])

    def _pairs(
        self, experiment: int, adjoint: Trajectory
    ) -> Iterator[tuple[Pattern, np.ndarray, Callable[[int], np.ndarray]]]:
        """Yield each pattern's derivative, with shapes of the state and the adjoints of each."""
        evolution, count = self.simulation.evolution, len(self.simulation.basis)
        state = Trajectory(self.trajectory.shapes, self.trajectory.amplitudes[:, :, [experiment]])
        for role in self.forward.fields:
            own = state
            if role == "capacity":
                varying = Trajectory(state.shapes[:, :count], state.amplitudes[:, :count])
                own = varying.in_time(evolution.steps.derivative) + evolution.known_rate
            signals, mix = _main_parts(own.amplitudes[:, :, 0], _WEAKEST)
            for pattern, samples in evolution.parts[role]:
                derivative = self._derivative(role, pattern)
                moments = np.tensordot(
                    evolution.signal(samples)[:, None] * signals, adjoint.amplitudes, (0, 0)
                )
                yield derivative, own.shapes @ mix, partial(_combined, adjoint.shapes, moments)
                if role != "capacity" and self._starts_steady:
                    before = samples[0] * self._adjoint_of_start(adjoint)
                    yield derivative, evolution.initial[:, None], partial(_only, before)

    def _derivative(self, role: str, pattern: Pattern) -> Pattern:
        factor, rule = partial(self.forward.factor, role), pattern.rule
        below, at, above = (
            factor(self._corners + x * self._inside, rule) for x in (-_STEP, 0, _STEP)
        )
        return replace(pattern, values=pattern.values * (above - below) / (2 * _STEP * at))

    @property
    def _starts_steady(self) -> bool:
        """Whether the initial state is a steady one, which depends on the coefficient too."""
        evolution = self.simulation.evolution
        return evolution.dynamics.model.initial is None and anywhere(
            evolution.comm, evolution.initial
        )

    def _adjoint_of_start(self, adjoint: Trajectory) -> np.ndarray:
        evolution = self.simulation.evolution
        loads = np.zeros((len(evolution.free), adjoint.amplitudes.shape[2]))
        impulse = evolution.steps.impulse
        for matrix, signal in evolution.grouped("capacity"):
            first = adjoint.shapes @ np.tensordot(impulse, signal * adjoint.amplitudes, 1)
            loads += times_columns(matrix, first)
        turned, free = not evolution.dynamics.is_symmetric, evolution.free
        return np.transpose([free * evolution.steady_solver(free * x, turned) for x in loads.T])


def _main_parts(amplitudes: np.ndarray, weakest: float) -> tuple[np.ndarray, np.ndarray]:
    """Return few signals, and the mix of the shapes that goes with each."""
    signals, values, _ = np.linalg.svd(amplitudes, full_matrices=False)
    signals = signals[:, values > weakest * values.max(initial=0)]
    return signals, amplitudes.T @ signals


def _combined(shapes: np.ndarray, moments: np.ndarray, index: int) -> np.ndarray:
    return shapes @ moments[index]


def _only(columns: np.ndarray, index: int) -> np.ndarray:
    return columns
