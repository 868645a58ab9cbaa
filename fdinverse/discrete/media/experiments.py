"""The states that a medium is put in, and what is read of them. States are columns."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from ...errors import InputError
from ...fem import matrices
from ...geometry.internals import Space, owned
from ...statement.survey import Survey
from ..observations.base import Observed
from ..observations.survey import ObservedSurvey, incidence
from ..readings import Readings
from ..system import System

_WORTH_A_BASIS = 3e10  # operations, at most, to find which rows say the same
_BASES: WeakKeyDictionary[Survey, np.ndarray | None] = WeakKeyDictionary()


class Experiment:
    """The model's own forcing and boundary values make the one state that the data observe."""

    def __init__(self, observed: Observed, system: System) -> None:
        self.observed, self.nullspace = observed, system.nullspace
        self.is_dense = Readings.of(system, observed) is not None  # whether the Jacobian is formed
        if self.nullspace.demand:
            raise InputError(
                "with Neumann conditions all round, the fluxes and the forcing must add up to 0"
            )

    def operator(
        self, matrix: matrices.Matrix, space: Space, contacts: np.ndarray
    ) -> matrices.Matrix:
        return matrix

    def states(self, system: System) -> np.ndarray:
        return owned(system.background)[:, None].copy()

    def first_state(self, states: np.ndarray) -> np.ndarray:
        return states[:, 0]

    def read(self, system: System, states: np.ndarray) -> np.ndarray:
        """Linear in the states."""
        return self.observed.of(system.function(states[:, 0]))

    def drops(self, contacts: np.ndarray) -> np.ndarray | float:
        """What the contacts add to the readings."""
        return 0.0

    def loads(self, system: System, vector: np.ndarray) -> np.ndarray:
        """The transpose of `read`."""
        return self.observed.load(vector).tested(system.space)[:, None]

    def without_level(self, vector: np.ndarray) -> np.ndarray:
        return self.nullspace.without_level(self.observed, vector)

    def fields(self, system: System, states: np.ndarray) -> np.ndarray:
        """The adjoint field of each reading."""
        return Readings(system, self.observed).fields

    def probes(self, fields: np.ndarray) -> list[np.ndarray]:
        """For each state, the fields of what is read of it."""
        return [fields]

    def combined(self, pairs: np.ndarray) -> np.ndarray:
        """From a column for each state and each of its probes, one for each reduced reading."""
        return pairs

    def reduced(self, vector: np.ndarray) -> np.ndarray:
        """Its coordinates in an orthonormal basis of all that the model can give."""
        return vector

    def expanded(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates


class Experiments(Experiment):
    """A survey has a state for a unit of strength at each driven station, and the background.

    All rows are sums of the *transfers*, each of which is what one station reads of one state.
    """

    observed: ObservedSurvey

    def __init__(self, observed: ObservedSurvey, system: System) -> None:
        super().__init__(observed, system)
        survey, self.stations, self.is_dense = observed.survey, observed.stations, True
        self._is_symmetric = system.equation.is_diffusion
        self._has_background = not system.equation.is_homogeneous
        self._require_sense()
        drives, probes = (incidence(x, len(survey.stations)) for x in np.hsplit(survey.rows, 2))
        self._driven = np.unique(drives.indices)
        strengths = (drives * survey.strengths[:, None]).toarray()[:, self._driven]
        self.strengths = np.pad(strengths, ((0, 0), (0, self._has_background)), constant_values=1)
        self._transfers, self._rows = self._sums(probes)
        self._scaled = csr_array(self._rows * survey.scales[:, None])

    def operator(
        self, matrix: matrices.Matrix, space: Space, contacts: np.ndarray
    ) -> matrices.Matrix:
        if len(contacts):
            matrix.axpy(1.0, self.stations.shunts(space, contacts))
        return matrix

    def states(self, system: System) -> np.ndarray:
        loads = self.stations.loads(system.space)[:, self._driven]
        driven = system.responses(loads)
        return np.hstack([driven, super().states(system)]) if self._has_background else driven

    def first_state(self, states: np.ndarray) -> np.ndarray:
        """That of the first row."""
        return states @ self.strengths[0]

    def read(self, system: System, states: np.ndarray) -> np.ndarray:
        return self._scaled @ self.stations.read(system.space, states)[*self._transfers]

    def drops(self, contacts: np.ndarray) -> np.ndarray:
        return self._scaled @ self._drops(contacts)[*self._transfers]

    def unscaled(self, system: System, states: np.ndarray, contacts: np.ndarray) -> np.ndarray:
        """The readings as the user gives them, also of the rows that are left out."""
        transfers = self.stations.read(system.space, states) + self._drops(contacts)
        return self._rows @ transfers[*self._transfers]

    def loads(self, system: System, vector: np.ndarray) -> np.ndarray:
        return self.stations.loads(system.space) @ self.weights(vector)

    def weights(self, vector: np.ndarray) -> np.ndarray:
        """Of each station in the adjoint of each state."""
        return self.observed.probes.T @ (vector[:, None] * self.strengths)

    def without_level(self, vector: np.ndarray) -> np.ndarray:
        return vector

    def probes(self, fields: np.ndarray) -> list[np.ndarray]:
        stations, columns = self._transfers
        return [fields[:, stations[columns == x]] for x in range(self.strengths.shape[1])]

    def by_contact(
        self, space: Space, states: np.ndarray, fields: np.ndarray, contacts: np.ndarray
    ) -> np.ndarray:
        """The reduced readings' derivatives, with a row for each electrode."""
        shunted = self.stations.shunted(space, fields, states)
        rows = zip(shunted, contacts, np.eye(len(contacts)), strict=True)
        return self.combined(
            np.array([(x / z**2 + self._drops(e))[*self._transfers] for x, z, e in rows])
        )

    def combined(self, pairs: np.ndarray) -> np.ndarray:
        return pairs @ self._reduction.T

    def reduced(self, vector: np.ndarray) -> np.ndarray:
        return vector if self._basis is None else vector @ self._basis

    def expanded(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates if self._basis is None else self._basis @ coordinates

    def fields(self, system: System, states: np.ndarray) -> np.ndarray:
        """The adjoint field of each station. In a symmetric model the driven ones are known."""
        fields = self.stations.loads(system.space).copy()
        rest = np.ones(fields.shape[1], bool)
        if self._is_symmetric:
            fields[:, self._driven], rest[self._driven] = states[:, : len(self._driven)], False
        if rest.any():
            fields[:, rest] = system.adjoints(fields[:, rest])
        return fields

    def _drops(self, contacts: np.ndarray) -> np.ndarray:
        """An electrode's voltage exceeds the state's mean by contact times current density."""
        stations, driven = self.stations, self._driven
        resistances = 0 * stations.areas
        drops = np.zeros((len(stations.areas), self.strengths.shape[1]))
        resistances[stations.electrodes] = contacts / stations.areas[stations.electrodes]
        drops[driven, np.arange(len(driven))] = resistances[driven]
        return drops

    def _sums(self, probes: csr_array) -> tuple[np.ndarray, csr_array]:
        """The station and the state of each transfer, and the matrix that makes rows of them."""
        ends, count = probes.tocoo(), probes.shape[1]
        terms = (csr_array(self.strengths)[ends.row] * ends.data[:, None]).tocoo()
        stations, columns = ends.col[terms.row], terms.col.copy()
        if self._is_symmetric:  # a transfer then equals its reciprocal
            swapped = np.isin(stations, self._driven) & (columns < len(self._driven))
            places = np.searchsorted(self._driven, stations)
            swapped &= places < columns
            stations[swapped], columns[swapped] = self._driven[columns[swapped]], places[swapped]
        keys, numbers = np.unique(columns.astype(int) * count + stations, return_inverse=True)
        rows = csr_array((terms.data, (ends.row[terms.row], numbers)), (probes.shape[0], len(keys)))
        return np.array(np.divmod(keys, count))[::-1], rows

    @cached_property
    def _basis(self) -> np.ndarray | None:
        """Of the rows' range; None if that would save too little."""
        if (survey := self.observed.survey) not in _BASES:
            rows, columns = self._scaled.shape
            is_cheap = rows * columns * min(rows, columns) < _WORTH_A_BASIS
            _BASES[survey] = scipy.linalg.orth(self._scaled.toarray(), 1e-12) if is_cheap else None
        return _BASES[survey]

    @cached_property
    def _reduction(self) -> np.ndarray | csr_array:
        return self._scaled if self._basis is None else self._basis.T @ self._scaled

    def _require_sense(self) -> None:
        survey = self.observed.survey
        for row in np.flatnonzero((survey.rows < 0).any(axis=1))[: self.nullspace.dimension]:
            raise InputError(
                f"{survey.labels[row]} needs both b and n, since the body is insulated all round: "
                "what enters must leave, and only differences of the state have a value"
            )
        if self._has_background and survey.is_rescaled:
            raise InputError(
                "with a forcing or boundary values, the reference needs the survey's strengths"
            )
        if not self._has_background and not survey.strengths.any():
            raise InputError("every strength of the survey is 0")


def experiments_of(observed: Observed, system: System) -> Experiment:
    if isinstance(observed, ObservedSurvey):
        return Experiments(observed, system)
    if system.equation.is_homogeneous:
        raise InputError(
            "the state is 0 whatever the coefficient; give model.forcing, a boundary value that is "
            "not 0, or a survey"
        )
    return Experiment(observed, system)
