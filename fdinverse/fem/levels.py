"""Transfers between Lagrange elements of two degrees on one mesh."""

import numpy as np
from scipy.sparse import csr_array

from adaptivity.parallel import summed

from ..geometry.internals import (
    Space,
    basis_values,
    cell_nodes,
    global_numbers,
    node_points,
    owned_count,
)
from . import matrices

_SMOOTHINGS = 8


def prolongation(coarse: Space, fine: Space) -> matrices.Matrix:
    """Return the matrix that interpolates from coarse to fine, without Firedrake's stored zeros."""
    nodes, count = cell_nodes(fine), owned_count(fine)
    places = np.zeros(max(nodes.max(initial=0) + 1, count), dtype=int)
    places[nodes.ravel()] = np.arange(nodes.size)
    cells, local = np.divmod(places[:count], nodes.shape[1])
    shares = (basis_values(coarse, node_points(fine)).T * 36).round()[local] / 36  # exactly
    columns = global_numbers(coarse)[cell_nodes(coarse)[cells]]
    entries = shares[shares != 0], (shares.nonzero()[0], columns[shares != 0])
    rows = csr_array(entries, (count, coarse.dim()))
    return matrices.from_rows(rows, owned_count(coarse), fine.mesh().comm)


def smoothed(matrix: matrices.Matrix, loads: np.ndarray) -> np.ndarray:
    """Take a few conjugate-gradient steps for all columns, which solve for what varies fast."""
    comm, diagonal = matrix.comm.tompi4py(), matrix.getDiagonal().array[:, None]
    solutions, directions, last = np.zeros_like(loads), np.zeros_like(loads), np.inf
    for _ in range(_SMOOTHINGS):
        steps = loads / diagonal
        products = np.maximum(summed(comm, np.einsum("ij,ij->j", loads, steps)), 1e-290)
        directions = steps + products / last * directions
        images = matrices.times_columns(matrix, directions)
        curvatures = summed(comm, np.einsum("ij,ij->j", directions, images))
        lengths, last = products / np.maximum(curvatures, 1e-290), products
        solutions += lengths * directions
        loads = loads - lengths * images
    return solutions
