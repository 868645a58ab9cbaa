"""The Newton step for few readings, by Woodbury's identity: p = J* (I + J D J*)⁻¹ J q."""

from functools import cached_property

import numpy as np
import scipy.linalg

from adaptivity.parallel import anywhere, joined, largest, summed

from ..fem import matrices
from ..forward.least_squares import DenseLeastSquares, LayeredLeastSquares

_HUGE = 1e4  # of a row's square, beside the identity


class LowRankSolver:
    """The solver for any D. A floating equation's balance is one more reading, with no residual."""

    def __init__(self, model: DenseLeastSquares) -> None:
        self._model, self._comm = model, model.comm

    def factorise(self, blocks: np.ndarray, accuracy: float) -> None:
        identity = np.eye(self._model.fields.shape[1], self._fields.shape[1])
        self._factor = np.linalg.qr(np.vstack([self._root(blocks), identity]), mode="r")

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        return self._columns @ self._solved(trial @ self._columns)

    def _solved(self, readings: np.ndarray) -> np.ndarray:
        return scipy.linalg.cho_solve((self._factor, False), summed(self._comm, readings))

    @cached_property
    def _fields(self) -> np.ndarray:
        fields = self._model.fields
        floats = self._model.balance.dimension
        return np.column_stack([fields, np.ones(len(fields))]) if floats else fields

    @cached_property
    def _columns(self) -> np.ndarray:
        """The matrix of J*."""
        return matrices.times_columns(self._model.coupling.transposed, self._fields)

    def _root(self, blocks: np.ndarray) -> np.ndarray:
        """Return a matrix R with R* R = J D J*."""
        count = self._columns.shape[1]
        columns = self._columns.reshape(*blocks.shape[:2], count)
        if blocks.shape[1] == 1:
            rows = (np.sqrt(blocks) * columns).reshape(-1, count)
        else:
            rows = (np.linalg.cholesky(blocks).mT @ columns).reshape(-1, count)
        # Near the optimum a few rows are huge. Their squares would round the identity away,
        # so they go through a QR factorisation.
        readings = rows[:, : count - self._model.balance.dimension]
        huge = np.einsum("ij,ij->i", readings, readings) > _HUGE
        tall = joined(self._comm, np.asarray(np.linalg.qr(rows[huge], mode="r")))
        rows[huge] = 0
        return np.vstack([tall, _square_root(summed(self._comm, rows.T @ rows))])


class ScaledLowRankSolver(LowRankSolver):
    """The solver without bounds, for which a new alpha only scales D and costs dense algebra.

    J* is never formed, since such a source has several times the unknowns of the state.
    """

    _known: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        load = self._model.coupling.load(trial)
        adjoint = self._fields @ self._solved(load @ self._fields)
        return self._model.coupling.adjoint(adjoint)

    def _root(self, blocks: np.ndarray) -> np.ndarray:
        shape = blocks / (size := largest(self._comm, blocks))
        if self._known is None or anywhere(
            self._comm, np.abs(shape - self._known[0]) > 1e-9 * shape[:, :1, :1]
        ):
            loads = matrices.times_columns(self._model.coupling.spread(shape), self._fields)
            self._known = shape, _square_root(summed(self._comm, self._fields.T @ loads))
        return np.sqrt(size) * self._known[1]


class LayeredSolver:
    """The solver for an unknown in layers, whose parts of J D J* add up."""

    def __init__(self, model: LayeredLeastSquares) -> None:
        self._model = model

    def factorise(self, blocks: np.ndarray, accuracy: float) -> None:
        model, count = self._model, self._model.amplitudes.shape[2]
        layers = np.split(np.linalg.cholesky(blocks).mT, len(model.amplitudes))
        shapes = model.shapes.reshape(*layers[0].shape[:2], model.shapes.shape[1])
        gram = np.zeros((count, count))
        tall = []
        for roots, amplitudes in zip(layers, model.amplitudes, strict=True):
            rows = (roots @ shapes).reshape(model.shapes.shape)
            # As above, the few huge rows go through a QR factorisation.
            huge = np.square(rows) @ np.square(amplitudes).sum(axis=1) > _HUGE
            tall.append(np.linalg.qr(rows[huge], mode="r") @ amplitudes)
            gram += amplitudes.T @ (rows[~huge].T @ rows[~huge] @ amplitudes)
        own = np.linalg.qr(np.vstack(tall), mode="r")
        parts = joined(model.comm, np.asarray(own)), _square_root(summed(model.comm, gram))
        self._factor = np.linalg.qr(np.vstack([*parts, np.eye(count)]), mode="r")

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        readings = self._model.read(trial)
        return self._model.adjoint(scipy.linalg.cho_solve((self._factor, False), readings))


def _square_root(gram: np.ndarray) -> np.ndarray:
    scales = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    values, vectors = np.linalg.eigh(gram / scales / scales[:, None])
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * scales
