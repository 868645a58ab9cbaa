"""Small collective operations."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

T = TypeVar("T")


def total(comm: MPI.Comm, values: np.ndarray | float) -> float:
    return comm.allreduce(float(np.sum(values)))


def largest(comm: MPI.Comm, values: np.ndarray | float) -> float:
    return comm.allreduce(float(np.max(values, initial=-np.inf)), op=MPI.MAX)


def smallest(comm: MPI.Comm, values: np.ndarray | float) -> float:
    return -largest(comm, -values)


def bounding_box(comm: MPI.Comm, points: np.ndarray) -> np.ndarray:
    """Return the lowest and the highest corner; the coordinates are the last index of
    the points.
    """
    axes = points.reshape(-1, points.shape[-1]).T
    return np.array([[extreme(comm, x) for x in axes] for extreme in (smallest, largest)])


def anywhere(comm: MPI.Comm, flags: ArrayLike) -> bool:
    return comm.allreduce(bool(np.any(flags)), op=MPI.LOR)


def summed(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """Return the entrywise sum over the ranks."""
    result = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, result)
    return result


def joined(comm: MPI.Comm, rows: np.ndarray, root: int | None = None) -> np.ndarray:
    """Return the rows of all ranks, on every rank. With a root, the others get no rows."""
    if comm.size == 1:
        return np.array(rows)
    parts = comm.allgather(rows) if root is None else comm.gather(rows, root)
    return np.concatenate(parts or [rows[:0]])


def offset(comm: MPI.Comm, count: int) -> int:
    """Return the sum of the lower ranks' counts."""
    return sum(comm.allgather(count)[: comm.rank])


def on_root(comm: MPI.Comm, job: Callable[[], T]) -> T:
    """Run a job on rank 0. Every rank gets its result, or raises its error."""
    if comm.size == 1:
        return job()
    result, error = None, None
    if comm.rank == 0:
        try:
            result = job()
        except Exception as caught:
            error = caught
    result, error = comm.bcast((result, error))
    if error is not None:
        raise error
    return result
