"""How the unknown sets the values of the control at each stage."""

from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from adaptivity.parallel import summed


@dataclass(frozen=True, eq=False)
class Placement:
    """The control is rest + prior_signal · prior + embedding (signals · layers).

    The unknown consists of `layers`: one for a function of position, and else one for each of its
    values in time. A history's layers are single numbers, which all of the `sharers` hold.
    """

    rest: np.ndarray
    prior: np.ndarray
    embedding: csr_array
    prior_signal: np.ndarray  # by stage
    signals: csr_array  # by stage and layer
    sharers: MPI.Comm = field(default_factory=lambda: MPI.COMM_SELF)

    def control(self, values: np.ndarray, stage: int) -> np.ndarray:
        return self.rest + self.prior_signal[stage] * self.prior + self.change(values, stage)

    def change(self, directions: np.ndarray, stage: int) -> np.ndarray:
        """Return the control's change for a change of the unknown, or for columns of them."""
        layers, factors = self._signals_at(stage)
        return self.embedding @ np.tensordot(factors, self._by_layer(directions)[layers], 1)

    def add_transposed(self, sums: np.ndarray, loads: np.ndarray, stage: int) -> None:
        """Add the transpose of `change`, applied to loads on the control, to these sums."""
        layers, factors = self._signals_at(stage)
        tested = summed(self.sharers, self.embedding.T @ loads)
        self._by_layer(sums)[layers] += np.multiply.outer(factors, tested)

    def _by_layer(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.signals.shape[1], self.embedding.shape[1], *values.shape[1:])

    def _signals_at(self, stage: int) -> tuple[np.ndarray, np.ndarray]:
        entries = slice(*self.signals.indptr[stage : stage + 2])
        return self.signals.indices[entries], self.signals.data[entries]
