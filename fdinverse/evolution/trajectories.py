"""Functions of space and time as a few shapes, each with a signal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import joined, summed

from ..fem import matrices
from .steps import Steps


@dataclass(frozen=True, eq=False)
class Trajectory:
    """States or loads at all nodes in time, as `shapes @ amplitudes`.

    No array has both the mesh and the steps among its axes, so memory grows with their sum.
    """

    shapes: np.ndarray  # by owned unknown and shape
    amplitudes: np.ndarray  # by node in time, shape and experiment; one may stand for all

    @classmethod
    def of(cls, shapes: np.ndarray, signals: np.ndarray) -> "Trajectory":
        """Return one experiment, given shapes as columns or one alone, and likewise signals."""
        signals = signals[:, None] if signals.ndim == 1 else signals
        return cls(shapes[:, None] if shapes.ndim == 1 else shapes, signals[:, :, None])

    @classmethod
    def zero(cls, unknowns: int, nodes: int) -> "Trajectory":
        return cls(np.empty((unknowns, 0)), np.empty((nodes, 0, 1)))

    def __add__(self, other: "Trajectory") -> "Trajectory":
        parts = self.amplitudes, other.amplitudes
        count = max(x.shape[2] for x in parts)
        amplitudes = np.hstack([np.broadcast_to(x, (*x.shape[:2], count)) for x in parts])
        return Trajectory(np.hstack([self.shapes, other.shapes]), amplitudes)

    def __neg__(self) -> "Trajectory":
        return Trajectory(self.shapes, -self.amplitudes)

    def __sub__(self, other: "Trajectory") -> "Trajectory":
        return self + -other

    def in_space(self, matrix: matrices.Matrix) -> "Trajectory":
        """Apply a matrix to the shapes."""
        return Trajectory(times_columns(matrix, self.shapes), self.amplitudes)

    def in_time(self, matrix: Any) -> "Trajectory":
        """Apply a matrix to the signals."""
        return Trajectory(self.shapes, along_time(matrix, self.amplitudes))

    def at(self, steps: Steps, times: np.ndarray) -> np.ndarray:
        """Return the first experiment at a few times, as columns."""
        return self.shapes @ (steps.at(times) @ self.amplitudes[:, :, 0]).T

    def tested(self, tests: np.ndarray, comm: MPI.Comm) -> np.ndarray:
        """Return the products with each column of `tests`, by node, column and experiment."""
        return summed(comm, tests.T @ self.shapes) @ self.amplitudes

    def combined(self, factors: np.ndarray) -> np.ndarray:
        """Return sums over the nodes and experiments, one for each last index of the `factors`."""
        amplitudes = np.broadcast_to(
            self.amplitudes, (*self.amplitudes.shape[:2], factors.shape[1])
        )
        return self.shapes @ np.tensordot(amplitudes, factors, ([0, 2], [0, 1]))

    def compressed(self, count: int, comm: MPI.Comm) -> "Trajectory":
        """Return about the same in at most `count` orthonormal shapes."""
        sketch = self.combined(random_factors(self.amplitudes, count))
        shapes = principal_axes(sketch, comm, relative=1e-7)
        return Trajectory(shapes, self.tested(shapes, comm))


def random_factors(amplitudes: np.ndarray, count: int) -> np.ndarray:
    """Return factors for `Trajectory.combined` that are alike on all ranks and in all runs."""
    return np.random.default_rng(0).standard_normal((len(amplitudes), amplitudes.shape[2], count))


def along_time(matrix: Any, amplitudes: np.ndarray) -> np.ndarray:
    product = matrix @ amplitudes.reshape(len(amplitudes), amplitudes[0].size)
    return product.reshape(len(product), *amplitudes.shape[1:])


def times_columns(matrix: matrices.Matrix, columns: np.ndarray) -> np.ndarray:
    if not columns.shape[1]:
        return np.empty((matrix.local_size[0], 0))
    return matrices.times_columns(matrix, columns)


def principal_axes(
    columns: np.ndarray, comm: MPI.Comm, relative: float = 0.0, absolute: float = 0.0
) -> np.ndarray:
    """Return the left singular vectors whose singular values exceed both thresholds.

    The rows are spread over the ranks.
    """
    if not columns.shape[1]:
        return columns
    triangles = joined(comm, np.asarray(np.linalg.qr(columns, mode="r")))
    _, sizes, axes = comm.bcast(np.linalg.svd(triangles, full_matrices=False))
    kept = sizes > max(relative * sizes.max(initial=0), absolute)
    return columns @ (axes[kept].T / sizes[kept])


def extension(known: np.ndarray, columns: np.ndarray, comm: MPI.Comm, least: float) -> np.ndarray:
    """Return orthonormal columns for what these have beyond the `known` ones, down to `least`."""
    for threshold in (least, 0.5):  # the second pass removes the rounding of the first
        columns = columns - known @ summed(comm, known.T @ columns)
        columns = principal_axes(columns, comm, absolute=threshold)
    return columns


def normalised(columns: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    sizes = np.sqrt(summed(comm, np.einsum("ij,ij->j", columns, columns)))
    return columns / np.where(sizes > 0, sizes, 1.0)
