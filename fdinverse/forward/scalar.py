"""One experiment on the diffusion equation, whose linearisation has fast Newton steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from firedrake import Function

from ..discrete.readings import Readings
from ..fem import matrices
from ..observations.base import ScalarObservation
from ..physics.base import StateSolver
from ..physics.nullspace import NullSpace
from ..physics.system import System
from .base import LeastSquares
from .least_squares import Coupling, DenseLeastSquares, SparseLeastSquares
from .steady import Experiments, Steady, SteadyState

_PROBES = 24  # random vectors of data, from which the sensitivity to many readings is estimated


@dataclass(frozen=True, eq=False)
class ScalarExperiment(Experiments):
    """One experiment: the model's own forcing and boundary values make the observed state."""

    observed: ScalarObservation
    nullspace: NullSpace

    def without_level(self, vector: np.ndarray) -> np.ndarray:
        return self.nullspace.without_level(self.observed, vector)

    def solved(self, forward: Steady, values: np.ndarray, solver: StateSolver) -> "ScalarState":
        return ScalarState(forward, values, solver, self.states(solver))


class ScalarState(SteadyState):
    solver: System

    @property
    def state(self) -> Function:
        """The state that a result shows, at the level that fits best if it floats."""
        experiments = self.experiments
        level = experiments.nullspace.level(experiments.observed, experiments.data - self.readings)
        return self.solver.function(self.states[:, 0] + level)

    @cached_property
    def jacobian(self) -> np.ndarray | None:
        """The matrix of J*, with a column for each reading; None if they are too many."""
        if (readings := Readings.of(self.solver, self.experiments.observed)) is None:
            return None
        columns = matrices.times_columns(next(self.couplings()), readings.fields)
        return columns[self.forward.space.live]

    def least_squares(self) -> LeastSquares:
        if self.jacobian is not None:
            return DenseLeastSquares(self, self.jacobian)
        system, rows = self.solver, matrices.rows(next(self.couplings()))[self.forward.space.live]
        coupling = Coupling(matrices.from_rows(rows, len(system.free), system.comm), system.free)
        # The load B u has the total 0 whatever u is, so u itself needs no balance.
        return SparseLeastSquares(self, system, self.experiments.observed, coupling, NullSpace())

    def sensitivity(self) -> np.ndarray:
        """Return the norm of the data's change for a unit of the unknown's integral at each dof."""
        masses, observed = self.forward.space.masses, self.experiments.observed
        if self.jacobian is not None:
            return np.linalg.norm(self.jacobian, axis=1) / masses
        random, count = np.random.default_rng(observed.holders.rank), observed.values.size
        probes = (observed.unflat(random.choice([-1.0, 1.0], count)) for _ in range(_PROBES))
        return np.sqrt(sum(self.adjoint(probe) ** 2 for probe in probes) / _PROBES) / masses
