"""The readings that the equation in time gives on one basis, and their adjoint."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array, eye_array

from adaptivity.parallel import summed

from . import frames, instruments  # noqa: F401 - they register their observers
from .basis import Basis
from .enrichment import ACCURACY, enriched
from .evolution import Evolution
from .readouts import Observer, Readout
from .reduced import Reduced, reduced
from .trajectories import Trajectory

_AT_ONCE = 10_000_000  # entries of the adjoints that are computed together
_MOST_TRIED = 16  # experiments with which a basis is made fit for all instruments


@dataclass(frozen=True, eq=False)
class Simulation:
    """An evolution on a basis, as its observer sees it. Amplitudes refer to that basis.

    Two simulations have comparable vectors of data only if they `share` their readout.
    """

    evolution: Evolution
    observer: Observer
    basis: Basis
    shared: Readout | None = None

    @classmethod
    def empty(cls, evolution: Evolution, observer: Observer) -> "Simulation":
        return cls(evolution, observer, Basis(evolution.zero().shapes, evolution.comm))

    @classmethod
    def first(cls, evolution: Evolution, observer: Observer, *sources: Trajectory) -> "Simulation":
        """Return one whose basis holds the response to the given loads and these sources."""
        simulation = cls.empty(evolution, observer)
        for source in sources:
            simulation = simulation.holding(source)
        return simulation.adapted(evolution.zero())

    @cached_property
    def system(self) -> Reduced:
        return reduced(self.evolution, self.basis)

    @cached_property
    def readout(self) -> Readout:
        return self.shared or self.readout_of(self.basis.shapes, self.evolution.known.shapes)

    def readout_of(self, *shapes: np.ndarray) -> Readout:
        steps, space = self.evolution.steps, self.evolution.space
        seen = shapes[0] if self.observer.has_instruments else np.hstack(shapes)
        return self.observer.readout(steps, space, seen)

    @cached_property
    def matrix(self) -> csr_array:
        return self.readout.mixed(self.plain_matrix)

    @cached_property
    def plain_matrix(self) -> csr_array:
        """The map from probed states to readings that are not decorrelated. A row reads a step."""
        return self.readout.matrix(self.evolution.steps, self.observer.experiments)

    @cached_property
    def probes(self) -> np.ndarray:
        """What each probe reads of each shape of the basis."""
        return summed(self.basis.comm, self.readout.probes.T @ self.basis.shapes)

    @cached_property
    def given(self) -> Trajectory:
        """All loads but the source's."""
        evolution = self.evolution
        return evolution.load + self.observer.drives(evolution.steps, evolution.space)

    def amplitudes(self, loads: Trajectory) -> np.ndarray:
        """Return the response to these loads alone."""
        return self.system.solve(loads.tested(self.basis.shapes, self.basis.comm))

    def state(self, source: Trajectory) -> Trajectory:
        """Return the whole state under a source."""
        return (
            Trajectory(self.basis.shapes, self.amplitudes(self.given + source))
            + self.evolution.known
        )

    def read(self, state: Trajectory) -> np.ndarray:
        return self.matrix @ state.tested(self.readout.probes, self.basis.comm).ravel()

    def response(self, loads: Trajectory) -> np.ndarray:
        """Return what these loads add to the readings."""
        return self.matrix @ (self.probes @ self.amplitudes(loads)).ravel()

    def residual(self, state: Trajectory) -> np.ndarray:
        return self.readout.values - self.read(state)

    def misfit(self, residual: np.ndarray) -> float:
        return float(np.sqrt(residual @ residual + self.readout.unresolved))

    def adjoint_loads(self, vectors: np.ndarray) -> Trajectory:
        """Return the loads of one or more columns of data, by experiment and then by column."""
        shape = len(self.evolution.steps.times), self.readout.probes.shape[1]
        count = self.observer.experiments * vectors[0].size
        return Trajectory(self.readout.probes, (self.matrix.T @ vectors).reshape(*shape, count))

    def adjoint(self, vectors: np.ndarray) -> Trajectory:
        """Return the adjoint state. Its product with any load is that with the load's readings."""
        loads = self.probes.T @ self.adjoint_loads(vectors).amplitudes
        return Trajectory(self.basis.shapes, self.system.solve_adjoint(loads))

    def adjoint_of(self, loads: Trajectory) -> Trajectory:
        tested = loads.tested(self.basis.shapes, self.basis.comm)
        return Trajectory(self.basis.shapes, self.system.solve_adjoint(tested))

    def adjoints_of_readings(self) -> Iterator[Trajectory]:
        """Yield the adjoint of each reading, as many at once as memory allows."""
        count, entries = self.matrix.shape[0], len(self.evolution.steps.times) * len(self.basis)
        for chunk in np.array_split(np.arange(count), min(1 + count * entries // _AT_ONCE, count)):
            yield self.adjoint(eye_array(count, len(chunk), k=-chunk[0]).toarray())

    def holding(
        self, loads: Trajectory, adjoint: bool = False, accuracy: float = ACCURACY
    ) -> "Simulation":
        """Return a simulation whose basis holds the response; this one if it does already."""
        basis = enriched(self.evolution, self.basis, loads, adjoint, accuracy)
        return self if basis is self.basis else replace(self, basis=basis)

    def adapted(self, source: Trajectory, of_adjoints: float = ACCURACY) -> "Simulation":
        """Return a simulation whose basis holds the state under a source, and the adjoints."""
        found = self.holding(self.given + source)
        if self.observer.has_instruments:
            found = found.holding(found._each_instrument(), True, of_adjoints)
        else:
            residual = found.residual(found.state(source))
            found = found.holding(found.adjoint_loads(residual), adjoint=True)
        PETSc.garbage_cleanup(self.basis.comm)
        return found

    def _each_instrument(self) -> Trajectory:
        """Return the adjoint loads of random data, with few instruments in each experiment."""
        readout, steps = self.readout, self.evolution.steps
        count = min(readout.probes.shape[1], _MOST_TRIED)
        weights = 0.5 + np.random.default_rng(0).standard_normal(len(readout.times))
        plain = replace(
            readout, factors=np.sign(readout.factors), experiments=readout.chosen[:, 0] % count
        )
        loads = plain.matrix(steps, count).T @ weights
        return Trajectory(readout.probes, loads.reshape(len(steps.times), -1, count))
