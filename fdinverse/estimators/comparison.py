"""A run in time, repeated with one more node in each step, and then with finer elements too.

The two changes of its readings are the errors of time and of space. Adjoints tell which steps and
which cells cause them (docs/time.md).
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..evolution.evolution import Evolution
from ..evolution.run import Run
from ..evolution.simulation import Simulation
from ..evolution.terms import Pattern
from ..evolution.trajectories import Trajectory
from ..fem.levels import prolongation
from ..fem.matrices import Matrix
from ..geometry.internals import ghosted
from ..inversions.transient.base import InTime

_SHAPES = 24  # of an error, that the indicators look at


class Adjoints(NamedTuple):
    """One adjoint with the finer steps: in the run's own elements, and in the finer ones."""

    middle: Trajectory
    fine: Trajectory


class Comparison:
    def __init__(self, discrete: InTime, run: Run) -> None:
        self.discrete, self.comm, self.run = discrete, discrete.comm, run.whole
        simulation, drive = self.run.simulation, run.drive
        own = simulation.evolution
        self.steps = replace(own.steps, order=own.steps.order + 1)
        middle, fine = (
            Evolution(dynamics, self.steps, own.values, own.factors)
            for dynamics in (own.dynamics, discrete.enriched_dynamics)
        )
        self.middle = Run(replace(simulation, evolution=middle), drive)
        self.fine = Run(
            Simulation.empty(fine, discrete.observer).adapted(
                drive(fine), discrete.adjoint_accuracy
            ),
            drive,
        )

        self._raising = prolongation(own.space, fine.space)
        self._coarse = self.run.trajectory.in_time(own.steps.at(self.steps.times))
        coarse, raised = (x.in_space(self._raising) for x in (self._coarse, self.middle.trajectory))
        self._mesh_error = self.fine.trajectory - raised
        states = (coarse, raised, self.fine.trajectory)
        readout = self.fine.simulation.readout_of(*(x.shapes for x in states))
        self.reader = replace(self.fine.simulation, shared=readout)
        first, second, third = map(self.reader.read, states)
        self.residual = readout.values - first
        self.of_steps, self.of_mesh = second - first, third - second

    def adjoints(self, vector: np.ndarray) -> Adjoints:
        """Return the adjoints of a vector of data."""
        return self.adjoints_of(
            self.reader.adjoint_loads(vector), self.discrete.observer.has_instruments
        )

    def adjoints_of(self, loads: Trajectory, are_held: bool = False) -> Adjoints:
        """Return the adjoints of loads on the finer elements. The bases may hold them already."""

        def adjoint(simulation: Simulation, loads: Trajectory) -> Trajectory:
            return (
                simulation
                if are_held
                else simulation.holding(loads, True, self.discrete.adjoint_accuracy)
            ).adjoint_of(loads)

        middle = adjoint(self.middle.simulation, loads.in_space(self._lowering))
        return Adjoints(middle, adjoint(self.fine.simulation, loads))

    def by_step(self, adjoints: Adjoints) -> np.ndarray:
        """Return the size of each step's part in the error of what the adjoints measure."""
        middle, adjoint = self.middle.simulation, adjoints.middle
        count = len(middle.basis)
        change = self.middle.trajectory.amplitudes[:, :count] - self._coarse.amplitudes[:, :count]
        error = Trajectory(middle.basis.shapes, change).compressed(2 * _SHAPES, self.comm)
        products = np.zeros(len(self.steps.times))
        for matrix, part in middle.evolution.applied(error, adjoint=False):
            tested = part.in_space(matrix).tested(adjoint.shapes, self.comm)
            products += (tested * adjoint.amplitudes).sum(axis=(1, 2))
        return np.abs(self.steps.sums(products)) + 1e-300

    def by_cell(self, adjoints: Adjoints) -> np.ndarray:
        """Return the size of each cell's part in the error of what the adjoints measure."""
        error = adjoints.fine - adjoints.middle.in_space(self._raising)
        return np.abs(self.energies(self._mesh_error, error)) + 1e-300

    def energies(self, state: Trajectory, adjoint: Trajectory) -> np.ndarray:
        """Return ∫ capacity ∂ₜstate adjoint + a(state, adjoint) dt on each cell."""
        evolution, cells = self.reader.evolution, np.zeros(self.discrete.grid.size)
        state = state.compressed(_SHAPES, self.comm)
        rate = state.in_time(self.steps.derivative).amplitudes
        rate[: self.steps.order] = 0  # it holds the jump from 0 to the initial state
        shapes = ghosted(evolution.space, state.shapes)
        for parts, own in ((evolution.capacity, rate), (evolution.stiffness, state.amplitudes)):
            for pattern, samples in (x for x in parts if isinstance(x.pattern, Pattern)):
                weighted, rule = evolution.signal(samples)[:, None, None] * own, pattern.rule
                partners = ghosted(evolution.space, adjoint.combined(weighted.swapaxes(1, 2)))
                images = rule.local(pattern.values, pattern.pairs) @ shapes[rule.nodes]
                cells += rule.simplices.by_cell((partners[rule.nodes] * images).sum(axis=(1, 2)))
        return cells

    @cached_property
    def _lowering(self) -> Matrix:
        return self._raising.copy().transpose()
