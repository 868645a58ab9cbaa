"""The forward map of a source in time, which is affine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..evolution.evolution import Evolution
from ..evolution.run import Run
from ..evolution.simulation import Simulation
from ..evolution.trajectories import Trajectory
from .base import LeastSquares, Linearisation, MatrixFree
from .least_squares import Coupling, DenseLeastSquares

_NEGLIGIBLE = 1e-13  # of the largest eigenvalue of J* J
_FEW = 600  # readings, for which a matrix reduces a vector of data sooner than an adjoint does
_ROWS_AT_ONCE = 512


class Inputs(ABC):
    """The linear map from an unknown in `space` to loads in time."""

    space: Any

    @abstractmethod
    def loads(self, values: np.ndarray, evolution: Evolution) -> Trajectory: ...

    @abstractmethod
    def pulled_back(self, adjoint: Trajectory, evolution: Evolution) -> np.ndarray:
        """Apply the transpose of `loads`, with a column for each of the adjoint's experiments."""

    def prior(self, evolution: Evolution) -> Trajectory:
        """Return the loads of the source's prior."""
        return evolution.zero()

    def least_squares(self, at: "SourceRun") -> LeastSquares:
        return MatrixFree(at)


@dataclass(frozen=True, eq=False)
class SourceInTimeForward:
    simulation: Simulation
    inputs: Inputs

    @property
    def space(self) -> Any:
        return self.inputs.space

    def at(self, values: np.ndarray) -> "SourceRun":
        return SourceRun(self, values)


class SourceRun(Run, Linearisation):
    forward: SourceInTimeForward

    def __init__(self, forward: SourceInTimeForward, values: np.ndarray) -> None:
        self.forward, self.values, inputs = forward, values, forward.inputs
        super().__init__(forward.simulation, lambda x: inputs.loads(values, x) + inputs.prior(x))

    def apply(self, direction: np.ndarray) -> np.ndarray:
        simulation = self.simulation
        return simulation.response(self.forward.inputs.loads(direction, simulation.evolution))

    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        simulation = self.simulation
        return self.forward.inputs.pulled_back(simulation.adjoint(vector), simulation.evolution)[
            :, 0
        ]

    def least_squares(self) -> LeastSquares:
        return self.forward.inputs.least_squares(self)


def gram_of(simulation: Simulation, loads: Iterable[np.ndarray], count: int) -> np.ndarray:
    """Return J* J for `count` columns of loads, which `Reduced.sweep` takes step by step.

    J is whole only for correlated readings, since it may have a row for each pixel of each frame.
    """
    steps, matrix = simulation.evolution.steps, simulation.plain_matrix
    probes, gram = simulation.probes @ simulation.system.modes, np.zeros((count, count))
    entries, places = (x.reshape(matrix.shape[0], -1) for x in (matrix.data, matrix.indices))
    width = steps.order * len(probes)
    order = np.argsort(places[:, 0] // width, kind="stable")
    ends = np.searchsorted(places[order, 0] // width, np.arange(len(steps) + 1))
    waiting: list[np.ndarray] = []
    mixing = simulation.readout.mixing
    for step, amplitudes in enumerate(simulation.system.sweep(loads)):
        rows, active = order[ends[step] : ends[step + 1]], amplitudes.shape[2]
        read = (probes @ amplitudes).reshape(width, active)
        waiting.append(np.einsum("rk,rkc->rc", entries[rows], read[places[rows] % width]))
        is_full = sum(map(len, waiting)) >= _ROWS_AT_ONCE and mixing is None
        if is_full or step == len(steps) - 1:
            block = np.vstack([np.pad(x, ((0, 0), (0, active - x.shape[1]))) for x in waiting])
            block = block if mixing is None else mixing @ block[np.argsort(order)]
            gram[:active, :active] += block.T @ block
            waiting.clear()
    return gram


def dense_model(
    at: Linearisation,
    gram: np.ndarray,
    pulled_back: Callable[[np.ndarray], np.ndarray],
    fields: Callable[[np.ndarray], np.ndarray],
    coupling: Coupling | None = None,
) -> DenseLeastSquares:
    """Return the misfit along the principal axes of J, given J* J in some coordinates.

    `pulled_back` applies J* to columns of data, and `fields` turns such coordinates into those of
    the `coupling`.
    """
    squares, axes = np.linalg.eigh(gram)
    kept = squares > _NEGLIGIBLE * squares.max(initial=0)
    sizes, axes = np.sqrt(squares[kept]), axes[:, kept]
    if not kept.any():  # nothing is seen, but the solvers need a column
        sizes, axes = np.ones(1), np.zeros((len(gram), 1))
    if (count := len(at.residual)) <= _FEW:
        reduce = (axes.T @ pulled_back(np.eye(count)) / sizes[:, None]).__matmul__
    else:

        def reduce(vector: np.ndarray) -> np.ndarray:
            return axes.T @ pulled_back(vector[:, None])[:, 0] / sizes

    unreachable = max(at.misfit**2 - np.square(reduce(at.residual)).sum(), 0.0) / 2
    return DenseLeastSquares(at, fields(axes * sizes), coupling, None, reduce, unreachable)
