"""The misfit of a coefficient, linearised about a response: that of a linear source problem."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import eye_array

from adaptivity.parallel import offset, summed

from ...fem import matrices
from ..forward import DenseMap, ForwardMap
from ..nullspace import NullSpace
from ..sources.base import SourceSpace
from .contacts import ContactStep
from .response import Response

_PROBES = 24  # random vectors of data, from which the sensitivity to many readings is estimated


class SparseLinearisation(ForwardMap):
    """For a field or many readings. The source is B u, with B from the state."""

    def __init__(self, response: Response, sources: SourceSpace) -> None:
        self.response, system, observed = response, response.system, response.experiments.observed
        rows = matrices.rows(response.coupling())[sources.live]
        transposed = matrices.from_rows(rows, len(system.free), system.comm)
        self._set_up(system, observed, sources, transposed)
        self._set_data(response.residual + self._read(response.log[sources.live]))
        self.nullspace = NullSpace()  # B u is balanced whatever u is
        if system.nullspace.dimension:
            self.anchor, touched = 0.0 * system.free, sources.support.touched(system.space)
            self.anchor[system.nullspace.anchor(touched)] = 1

    def left(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The linearised residual, and the step of the contacts."""
        return self._data - self._read(values), 0.0

    def _read(self, values: np.ndarray) -> np.ndarray:
        return self._observed.of(self.system.function(self._state(values)[0]))


@dataclass(frozen=True, eq=False)
class _Jacobian:
    """As `Readings` of an equation whose state is its source."""

    fields: np.ndarray


class DenseLinearisation(DenseMap):
    """For few readings or a survey, in the reduced readings and without the free contacts."""

    def __init__(self, response: Response, sources: SourceSpace, step: ContactStep | None) -> None:
        self.response, self._step, self.sources = response, step, sources
        self.system, self.comm, self.nullspace = response.system, sources.comm, NullSpace()
        count, self._experiments = len(sources.live), response.experiments
        identity = eye_array(count, self.comm.allreduce(count), k=offset(self.comm, count)).tocsr()
        self.transposed = self.coupling = matrices.from_rows(identity, count, self.comm)
        self._whole = response.jacobian[sources.live]
        self.readings = _Jacobian(self._eliminated(self._whole))  # type: ignore[assignment]
        self._start, self._residual = (
            response.log[sources.live],
            self._experiments.reduced(response.residual),
        )
        self._data = self._eliminated(self._residual) + self._read(self._start)
        self._beyond = max(response.misfit**2 - self._residual @ self._residual, 0.0) / 2
        self.zero_cost = float(self._data @ self._data) / 2 + self._beyond

    def __call__(self, source: np.ndarray) -> tuple[float, np.ndarray]:
        cost, slope = super().__call__(source)
        return cost + self._beyond, slope

    def pulled(self, vector: np.ndarray) -> np.ndarray:
        return self._of_readings(self._eliminated(self._experiments.reduced(vector)))

    def left(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        residual = self._residual - summed(self.comm, (values - self._start) @ self._whole)
        change = 0.0 if self._step is None else self._step.change(residual)
        rest = self._eliminated(self._eliminated(residual)) - self._residual
        return self.response.residual + self._experiments.expanded(rest), change

    def _read(self, source: np.ndarray) -> np.ndarray:
        return summed(self.comm, source @ self.readings.fields)

    def _of_readings(self, vector: np.ndarray) -> np.ndarray:
        return self.readings.fields @ vector

    def _eliminated(self, vectors: np.ndarray) -> np.ndarray:
        return vectors if self._step is None else self._step.eliminated(vectors)


Linearisation = SparseLinearisation | DenseLinearisation


def sensitivity(response: Response, sources: SourceSpace) -> np.ndarray:
    """The norm of the data's change for a unit of u's integral at each unknown."""
    if response.experiments.is_dense:
        return np.linalg.norm(response.jacobian[sources.live], axis=1) / sources.masses
    observed, squares = response.experiments.observed, 0 * sources.masses
    random = np.random.default_rng(observed.holders.rank)
    for _ in range(_PROBES):
        signs = random.choice([-1.0, 1.0], len(observed.flat(observed.values)))
        squares += response.pulled(observed.unflat(signs))[sources.live] ** 2
    return np.sqrt(squares / _PROBES) / sources.masses
