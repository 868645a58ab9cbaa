"""Data in time, as readings of a few probes at given times."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, singledispatch
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from ..discrete.discretisation import Discretisation
from ..geometry.internals import Space, owned_count
from ..statement.data import Data
from .steps import Steps
from .trajectories import Trajectory


@dataclass(frozen=True, eq=False)
class Readout:
    """A vector of data. Each entry is a sum of probes at one time, in one experiment.

    A probe is a linear function of a state. Its column in `probes` is its load.
    """

    probes: np.ndarray
    chosen: np.ndarray  # for each entry, its one or two probes ...
    factors: np.ndarray  # ... and their factors
    times: np.ndarray
    experiments: np.ndarray
    values: np.ndarray
    unresolved: float = 0.0  # the squared norm of the data that no probe reads
    mixing: csr_array | None = None  # decorrelates the entries, which `values` already are

    def mixed(self, entries: Any) -> Any:
        return entries if self.mixing is None else self.mixing @ entries

    def matrix(self, steps: Steps, count: int) -> csr_array:
        """Return the matrix that reads an array by node, probe and each of `count` experiments.

        Its rows are not yet `mixed`.
        """
        in_time, probes, rows = steps.at(self.times), self.probes.shape[1], len(self.times)
        nodes, shares = (x.reshape(rows, -1, 1) for x in (in_time.indices, in_time.data))
        columns = (nodes * probes + self.chosen[:, None]) * count + self.experiments[:, None, None]
        entries = shares * self.factors[:, None]
        arrays = entries.ravel(), columns.ravel(), entries[0].size * np.arange(rows + 1)
        return csr_array(arrays, (rows, len(steps.times) * probes * count))

    def read(self, state: Trajectory, steps: Steps, comm: MPI.Comm) -> np.ndarray:
        tested = state.tested(self.probes, comm)
        return self.matrix(steps, tested.shape[2]) @ tested.ravel()

    @cached_property
    def series(self) -> np.ndarray:
        """A number for each entry, which those share that differ in their time alone."""
        keys = np.column_stack([self.experiments, self.chosen])
        return np.unique(keys, axis=0, return_inverse=True)[1]


def curves_of(series: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    """Return the indices of the entries of each series, the earliest first."""
    order = np.lexsort((times, series))
    return np.split(order, np.flatnonzero(np.diff(series[order])) + 1)


class Observer(ABC):
    """One kind of data in time, on one mesh."""

    experiments = 1
    # Whether the probes are the instruments themselves. Else they follow from the states' shapes.
    has_instruments = True

    @abstractmethod
    def readout(self, steps: Steps, space: Space, shapes: np.ndarray) -> Readout:
        """Return the data, with probes that read all there is to see of these shapes."""

    def drives(self, steps: Steps, space: Space) -> Trajectory:
        """Return the loads with which the experiments drive the state."""
        return Trajectory.zero(owned_count(space), len(steps.times))

    @abstractmethod
    def fitted(self, state: Trajectory, steps: Steps, space: Space) -> np.ndarray | None:
        """Return what a state gives for each of the user's readings, also for those left out."""


@singledispatch
def observer_of(data: Data, discrete: Discretisation) -> Observer:
    """Put data in time on a mesh. Each kind registers the class that does so."""
    raise TypeError(f"no observer in time is registered for {type(data).__name__}")
