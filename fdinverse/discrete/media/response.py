"""What one coefficient gives in all experiments, with the derivatives of its misfit."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from adaptivity.parallel import total

from ...errors import NotConverged
from ...fem import matrices
from ...geometry.internals import Space
from ..system import System
from .experiments import Experiment, Experiments
from .medium import Medium

_LARGEST_LOG = 40.0


@dataclass(frozen=True, eq=False)
class Response:
    """`log` has the owned values of u. The `baseline` is what a reference survey should read."""

    medium: Medium
    experiments: Experiment
    at_prior: System
    log: np.ndarray
    contacts: np.ndarray
    baseline: np.ndarray | float = 0.0
    below: "Response | None" = None  # the same in elements of a lower degree

    @cached_property
    def system(self) -> System:
        if not total(self.at_prior.comm, ~(np.abs(self.log) < _LARGEST_LOG)) == 0:
            raise NotConverged("the coefficient has left the range of double precision")
        # It must not refer to this object, or a cycle would keep each factorisation alive.
        operator = partial(_operator, self.medium, self.experiments, self.log, self.contacts)
        return self.at_prior.with_operator(operator, self.below.system if self.below else None)

    @cached_property
    def states(self) -> np.ndarray:
        return self.experiments.states(self.system)

    @cached_property
    def readings(self) -> np.ndarray:
        return self.experiments.read(self.system, self.states) + self.experiments.drops(
            self.contacts
        )

    @cached_property
    def residual(self) -> np.ndarray:
        """The second pass removes the rounding of the first."""
        levelled = self.experiments.without_level
        return levelled(levelled(self.experiments.observed.values + self.baseline - self.readings))

    @cached_property
    def misfit(self) -> float:
        observed = self.experiments.observed
        unresolved = total(self.system.comm, observed.unresolved)
        return float(np.sqrt(observed.norm(self.residual) ** 2 + unresolved))

    @property
    def unscaled(self) -> np.ndarray:
        """A survey's readings as the user gives them."""
        assert isinstance(self.experiments, Experiments)
        return self.experiments.unscaled(self.system, self.states, self.contacts)

    def referred_to_itself(self) -> "Response":
        """With its own readings as the baseline."""
        other = replace(self, baseline=self.readings)
        vars(other).update(system=self.system, states=self.states)
        return other

    @cached_property
    def fields(self) -> np.ndarray:
        return self.experiments.fields(self.system, self.states)

    def adjoints(self, vector: np.ndarray) -> np.ndarray:
        """Of a vector of data, with a column for each state."""
        experiments, system = self.experiments, self.system
        if isinstance(experiments, Experiments):
            return self.fields @ experiments.weights(vector)
        return system.adjoints(experiments.loads(system, experiments.without_level(vector)))

    def pulled(self, vector: np.ndarray, tests: Space | None = None) -> np.ndarray:
        """The transposed Jacobian times a vector of data, against u's basis or another."""
        return self._pull(self.states, self.adjoints(vector), tests=tests)

    def hessian(self, direction: np.ndarray) -> np.ndarray:
        """Of half the squared misfit, with the terms that Gauss and Newton leave out."""
        system, experiments, adjoints = self.system, self.experiments, self.adjoints(self.residual)
        changes = system.responses(self._sources(self.states, direction))
        loads = experiments.loads(
            system, experiments.without_level(experiments.read(system, changes))
        )
        turns = system.adjoints(loads - self._sources(adjoints, direction))
        curvature = self._pull(changes, adjoints) + self._pull(self.states, adjoints, direction)
        return self._pull(self.states, turns) - curvature

    @cached_property
    def jacobian(self) -> np.ndarray:
        """Transposed, with a column for each reduced reading: B* times the adjoint fields."""
        probes = self.experiments.probes(self.fields)
        pairs = zip(self._assigned.couplings(self.system.space, self.states), probes, strict=True)
        columns = [matrices.times_columns(x, fields) for x, fields in pairs if fields.shape[1]]
        return self.experiments.combined(np.hstack(columns))

    def coupling(self) -> matrices.Matrix:
        """B* of the first state."""
        return next(self._assigned.couplings(self.system.space, self.states)).copy()

    def energies(self, states: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        """Each cell's part of a(state, adjoint), summed over the columns."""
        medium, cells = self._assigned, self.medium.grid.space("DG", 0)
        return medium.tested(medium.energy, self.system.space, (states, adjoints), cells)

    @property
    def _assigned(self) -> Medium:
        self.medium.assign(self.log)
        return self.medium

    def _pull(
        self,
        states: np.ndarray,
        adjoints: np.ndarray,
        factor: np.ndarray | float = 1.0,
        tests: Space | None = None,
    ) -> np.ndarray:
        medium = self._assigned
        tests = medium.log.function_space() if tests is None else tests
        return medium.tested(medium.pull, self.system.space, (states, adjoints), tests, factor)

    def _sources(self, states: np.ndarray, direction: np.ndarray) -> np.ndarray:
        couplings = self._assigned.couplings(self.system.space, states)
        return np.transpose([matrices.multiply(x, direction, transpose=True) for x in couplings])


def _operator(
    medium: Medium, experiments: Experiment, log: np.ndarray, contacts: np.ndarray, space: Space
) -> matrices.Matrix:
    medium.assign(log)
    return experiments.operator(medium.operator(space), space, contacts)
