"""Which cells to refine, and how often."""

import numpy as np
from mpi4py import MPI

from ..parallel import largest, summed

MAX_LEVELS = 3
_LEAST_GROWTH = 1.15  # a smaller step costs as much as a larger one, and often falls short


def dorfler(
    indicators: np.ndarray,
    reduction: float,
    growth: float,
    dim: int,
    comm: MPI.Comm,
    order: float = 2,
) -> np.ndarray:
    """Mark the fewest cells whose refinement lowers the error as asked (Dörfler's marking).

    The bulk is predicted from the rate ``h**order`` at which the error falls.

    Parameters
    ----------
    indicators, reduction
        As in `Estimate`.
    growth
        The most by which the number of cells may multiply.
    dim, comm
        The mesh's dimension and its ranks.

    Returns
    -------
    numpy.ndarray
        How often to halve each cell, as `refine` takes it.

    Examples
    --------
    >>> levels = adaptivity.dorfler(np.array([1.0, 1e-6]), 0.5, 10, 2, mesh.comm)
    >>> bool(levels[0] > levels[1])
    True
    """
    top = largest(comm, indicators)
    if not top > 0:
        return uniform(indicators, reduction, growth, dim, comm)
    # Halving a cell leaves each child 1 / 2**(order + dim) of its indicator.
    depth = np.log(np.maximum(indicators / top, 1e-300)) / np.log(2 ** (order + dim))
    error, cells = summed(comm, np.array([indicators.sum(), len(indicators)]))

    def levels(threshold: float) -> np.ndarray:
        return np.ceil(depth - threshold).clip(0, MAX_LEVELS).astype(int)

    def predicted(threshold: float) -> np.ndarray:
        halvings = levels(threshold)
        return summed(
            comm, np.array([indicators @ 0.5 ** (order * halvings), (2 ** (dim * halvings)).sum()])
        )

    many, few = -16.0, -1e-6
    for _ in range(18):
        middle = (many + few) / 2
        new_error, new_cells = predicted(middle)
        enough = new_error <= reduction * error and new_cells >= _LEAST_GROWTH * cells
        if enough or new_cells > growth * cells:
            many = middle
        else:
            few = middle
    return levels(many if predicted(many)[1] <= growth * cells else few)


def uniform(
    indicators: np.ndarray, reduction: float, growth: float, dim: int, comm: MPI.Comm
) -> np.ndarray:
    """Mark every cell once.

    Parameters
    ----------
    indicators, reduction, growth, dim, comm
        As for `dorfler`. Only the number of indicators matters.

    Examples
    --------
    >>> adaptivity.uniform(np.array([1.0, 1e-6]), 0.5, 10, 2, mesh.comm).tolist()
    [1, 1]
    """
    return np.ones(len(indicators), dtype=int)
