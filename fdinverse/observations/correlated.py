"""Readings whose errors are correlated. C gains the factor that makes them independent."""

import numpy as np
from firedrake import Function
from scipy.sparse import csr_array

from adaptivity.parallel import offset

from ..fem import matrices
from ..fem.load import Load
from ..geometry.internals import Space
from ..statement.data import Data
from .base import ScalarObservation


class Decorrelated(ScalarObservation):
    def __init__(self, plain: ScalarObservation, data: Data) -> None:
        assert data.correlation is not None
        self._plain, self._data, self.mixing_gain = plain, data, data.correlation.gain
        self.values, self.ones = map(data.decorrelated, (plain.values, plain.ones))
        self.unresolved, self.simplices = plain.unresolved, plain.simplices
        self.assumptions = plain.assumptions
        self.review, self.culprits = plain.review, plain.culprits  # type: ignore[method-assign]
        self.sees_diracs_in = plain.sees_diracs_in  # type: ignore[method-assign]

    @property
    def plain(self) -> ScalarObservation:
        return self._plain

    def apply(self, state: Function) -> np.ndarray:
        return self._data.decorrelated(self._plain.apply(state))

    def load(self, residual: np.ndarray, whole: bool = False) -> Load:
        return self._plain.load(self._data.decorrelated(residual), whole)

    def matrix(self, space: Space) -> matrices.Matrix:
        plain, comm = self._plain.matrix(space), self.simplices.comm
        first, count = offset(comm, plain.local_size[0]), plain.local_size[0]
        rows = csr_array(self._data.mixing()[first : first + count])
        return matrices.from_rows(rows, count, comm).matMult(plain)

    def as_given(self, vector: np.ndarray) -> np.ndarray | None:
        return self._plain.as_given(self._data.mixing(0.5) @ vector)
