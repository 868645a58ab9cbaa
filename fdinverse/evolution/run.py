"""One simulation under one source."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .evolution import Evolution
from .simulation import Simulation
from .trajectories import Trajectory

Drive = Callable[[Evolution], Trajectory]  # gives a source's loads, in any elements and steps


class Run:
    def __init__(self, simulation: Simulation, drive: Drive = Evolution.zero) -> None:
        self.simulation, self.drive = simulation, drive
        self.source = drive(simulation.evolution)
        self.trajectory = simulation.state(self.source)
        self.residual: np.ndarray = simulation.residual(self.trajectory)
        self.misfit = simulation.misfit(self.residual)

    @cached_property
    def whole(self) -> "Run":
        """The run on a basis that holds its state everywhere, and not only where that is read."""
        simulation = self.simulation.holding(self.simulation.given + self.source)
        return Run(simulation, self.drive)
