"""Carry values from the cells or facets of one mesh to those of its refinement."""

import numpy as np

from adaptivity.mesh.finder import point_tree

from .simplices import Simplices


def carried(old: Simplices, rows: np.ndarray, new: Simplices) -> np.ndarray:
    """For each new simplex the row of the old one with the nearest centre, mostly its parent."""
    corners, centres, comm = old.corners, new.corners.mean(axis=1), new.comm
    dim, table = centres.shape[1], np.column_stack([corners.mean(axis=1), rows])
    low, high = corners.min(axis=1), corners.max(axis=1)
    low, high = 2 * low - high, 2 * high - low  # a curved boundary moves outwards
    boxes = comm.allgather(
        (centres.min(axis=0, initial=np.inf), centres.max(axis=0, initial=-np.inf))
    )
    overlapping = [table[((high >= start) & (low <= end)).all(axis=1)] for start, end in boxes]
    table = np.concatenate(comm.alltoall(overlapping))
    if not len(table):
        return np.zeros((len(centres), rows.shape[1]))
    return table[point_tree(table[:, :dim]).query(centres)[1], dim:]
