"""The equation on a basis: a small system of ordinary equations, solved step by step.

The adjoint is the transpose of the whole scheme. It carries the weights of the nodes in time.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.linalg

from ..errors import NotConverged
from .basis import Basis
from .evolution import Evolution
from .steps import Steps

_MOST_KEPT = 5e7  # entries of the factorisations, beyond which they are made anew for each sweep


class Reduced(ABC):
    """The system M a' + A a = f. Arrays go by node, shape and column.

    `sweep` works in the coordinates of the `modes`, which may decouple the system.
    """

    modes: np.ndarray

    def __init__(self, steps: Steps, size: int) -> None:
        self.steps, self.size, self._reference = steps, size, steps.reference
        self._factors: dict[Any, Any] = {}

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return self.modes @ np.concatenate([*self.sweep(self._by_step(self.modes.T @ loads))])

    def solve_adjoint(self, loads: np.ndarray) -> np.ndarray:
        own, found = self._reference, self._by_step(self.modes.T @ loads)
        pull = np.zeros(loads.shape[1:])
        for step in reversed(range(len(self.steps))):
            found[step] = self._solved(step, found[step] + own.end[:, None, None] * pull, True)
            inflow = own.inflow / self.steps.lengths[step]
            pull = np.tensordot(inflow, self._stored(step, found[step]), 1)
        return self.modes @ found.reshape(loads.shape)

    def sweep(self, loads: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Yield the amplitudes of each step. The loads may gain columns from step to step."""
        own, last = self._reference, np.empty((self.size, 0))
        for step, load in enumerate(loads):
            load, inflow = load.copy(), own.inflow[:, None, None] / self.steps.lengths[step]
            load[:, :, : last.shape[1]] += inflow * self._stored(step, last)
            yield (found := self._solved(step, load, False))
            last = np.tensordot(own.end, found, 1)

    def transfers(self, load: np.ndarray) -> Iterator[np.ndarray]:
        """Yield each step's response to each mode at its start, and to the load at each node."""
        own, units = self._reference, np.eye(self.size)
        at_nodes = np.eye(self.steps.order)[:, None] * load[:, None]
        for step, length in enumerate(self.steps.lengths):
            inflow = own.inflow[:, None, None] / length * self._stored(step, units)
            yield self._solved(step, np.dstack([inflow, at_nodes]), False)

    def _by_step(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self.steps), self.steps.order, *values.shape[1:])

    def _factor(self, step: int, key: Any = None) -> Any:
        """Return a step's factorisation. By default it serves all steps of that length."""
        key = f"{self.steps.lengths[step]:.11e}" if key is None else key
        if (factor := self._factors.get(key)) is None:
            factor = self._factorised(step)
            if len(self._factors) * self._entries < _MOST_KEPT:
                self._factors[key] = factor
        return factor

    @property
    def _entries(self) -> int:
        return (self.steps.order * self.size) ** 2

    @abstractmethod
    def _factorised(self, step: int) -> Any: ...

    @abstractmethod
    def _solved(self, step: int, loads: np.ndarray, transposed: bool) -> np.ndarray:
        """Solve for the nodes of one step."""

    @abstractmethod
    def _stored(self, step: int, amplitudes: np.ndarray) -> np.ndarray:
        """Multiply by M at the nodes of one step."""


def reduced(evolution: Evolution, basis: Basis) -> Reduced:
    """Return the system on a basis, in the fastest form that its coefficients allow."""
    is_symmetric, zero = evolution.dynamics.is_symmetric, np.zeros((len(basis),) * 2)
    capacity = [(basis.projected(x, True), y) for x, y in evolution.reducible["capacity"]]
    stiffness = [(basis.projected(x, is_symmetric), y) for x, y in evolution.reducible["stiffness"]]
    if not evolution.is_constant and len(basis):
        signals = ([(x, evolution.signal(y)) for x, y in own] for own in (capacity, stiffness))
        return _Varying(evolution.steps, len(basis), *signals)
    matrices = (sum((x * y[0] for x, y in own), zero) for own in (capacity, stiffness))
    return (_Decoupled if is_symmetric or not len(basis) else _Constant)(evolution.steps, *matrices)


class _Decoupled(Reduced):
    """Constant and symmetric matrices, whose common eigenvectors evolve one by one."""

    def __init__(self, steps: Steps, capacity: np.ndarray, stiffness: np.ndarray) -> None:
        super().__init__(steps, len(capacity))
        # A shift between the slowest and the fastest rate keeps the digits of both.
        shift = (np.ptp(steps.knots) * steps.lengths.min()) ** -0.5
        try:
            self.modes = scipy.linalg.eigh(capacity, stiffness + shift * capacity)[1]
        except (np.linalg.LinAlgError, ValueError):
            raise NotConverged("the coefficients are too far apart for double precision") from None
        self._capacity, self._stiffness = (
            np.einsum("ij,ij->j", self.modes, x @ self.modes).clip(0) for x in (capacity, stiffness)
        )

    @property
    def _entries(self) -> int:
        return self.steps.order**2 * self.size

    def _factorised(self, step: int) -> np.ndarray:
        rates = np.multiply.outer(
            self._capacity / self.steps.lengths[step], self._reference.derivative
        )
        return np.linalg.inv(rates + np.multiply.outer(self._stiffness, np.eye(self.steps.order)))

    def _solved(self, step: int, loads: np.ndarray, transposed: bool) -> np.ndarray:
        inverses = self._factor(step)
        return ((inverses.mT if transposed else inverses) @ loads.swapaxes(0, 1)).swapaxes(0, 1)

    def _stored(self, step: int, amplitudes: np.ndarray) -> np.ndarray:
        return self._capacity[:, None] * amplitudes


class _Constant(Reduced):
    """Constant matrices with a flow, whose eigenvectors would be nearly parallel.

    The eigenvectors of the derivative in time decouple a step's nodes instead.
    """

    def __init__(self, steps: Steps, capacity: np.ndarray, stiffness: np.ndarray) -> None:
        super().__init__(steps, len(capacity))
        self._capacity, self._stiffness, self.modes = capacity, stiffness, np.eye(len(capacity))
        rates, vectors = np.linalg.eig(self._reference.derivative)
        kept = rates.imag >= 0  # one of a conjugate pair stands for both
        self._rates, self._into = rates[kept], np.linalg.inv(vectors)[kept]
        self._out = (vectors * (1 + (rates.imag > 0)))[:, kept]

    def _factorised(self, step: int) -> list[Any]:
        shifts = self._rates / self.steps.lengths[step]
        return [_lu(x * self._capacity + self._stiffness) for x in shifts]

    def _solved(self, step: int, loads: np.ndarray, transposed: bool) -> np.ndarray:
        into, out = (self._out.T, self._into.T) if transposed else (self._into, self._out)
        pairs = zip(self._factor(step), np.tensordot(into, loads, 1), strict=True)
        return np.tensordot(out, [_lu_solved(*pair, transposed) for pair in pairs], 1).real

    def _stored(self, step: int, amplitudes: np.ndarray) -> np.ndarray:
        return self._capacity @ amplitudes


class _Varying(Reduced):
    """Matrices that change in time, each a sum of fixed ones times signals."""

    def __init__(self, steps: Steps, size: int, capacity: list[Any], stiffness: list[Any]) -> None:
        super().__init__(steps, size)
        self._capacity, self._stiffness, self.modes = capacity, stiffness, np.eye(size)

    def _at(self, step: int, parts: list[Any]) -> np.ndarray:
        order = self.steps.order
        terms = (np.multiply.outer(y[order * step : order * (step + 1)], x) for x, y in parts)
        return sum(terms, np.zeros((order, self.size, self.size)))

    def _factorised(self, step: int) -> Any:
        order, derivative = self.steps.order, self._reference.derivative / self.steps.lengths[step]
        blocks = np.einsum("ij,imn->imjn", derivative, self._at(step, self._capacity))
        blocks[range(order), :, range(order)] += self._at(step, self._stiffness)
        return _lu(blocks.reshape(order * self.size, order * self.size))

    def _solved(self, step: int, loads: np.ndarray, transposed: bool) -> np.ndarray:
        flat = loads.reshape(self.steps.order * self.size, loads.shape[2])
        return _lu_solved(self._factor(step, key=step), flat, transposed).reshape(loads.shape)

    def _stored(self, step: int, amplitudes: np.ndarray) -> np.ndarray:
        return self._at(step, self._capacity) @ amplitudes


def _lu(matrix: np.ndarray) -> Any:
    return scipy.linalg.lu_factor(matrix, check_finite=False)


def _lu_solved(factor: Any, loads: np.ndarray, transposed: bool) -> np.ndarray:
    return scipy.linalg.lu_solve(factor, loads, int(transposed), check_finite=False)
