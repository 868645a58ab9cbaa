"""Our own sparse factorisation, against a dense one."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.sparse import csr_array

from fdinverse.fem import frontal

COMM = MPI.COMM_WORLD


def quasi_definite(size, reach, block, random):
    """On nodes in the unit square that are linked within `reach`, sorted from left to right."""
    points = random.random((size, 2))
    points = points[points[:, 0].argsort()]
    links = np.linalg.norm(points - points[:, None], axis=2) <= reach
    matrix = random.standard_normal((block * size,) * 2) * np.kron(links, np.ones((block, block)))
    matrix += matrix.T
    return links, matrix + np.diag(
        2 * np.abs(matrix).sum(axis=1) * np.resize([1, -1][:block], len(matrix))
    )


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("block", [1, 2])
@pytest.mark.parametrize(
    ("size", "reach"), [(1, 0), (3, 2), (7, 0), (60, 0.1), (130, 2), (500, 0.09)]
)
def test_it_solves_as_a_dense_factorisation_does(size, reach, block):
    """From one node, over a forest, to a full matrix."""
    random = np.random.default_rng(size)
    links, matrix = quasi_definite(size, reach, block, random)
    own = np.array_split(np.arange(size), COMM.size)[COMM.rank]
    pattern = csr_array(links[own])
    factor = frontal.Factor(pattern, frontal.separator(pattern, COMM), block, COMM)
    rows, columns = pattern.nonzero()
    for _ in range(2):  # new values keep the analysis
        matrix += np.diag(np.diag(matrix) * random.random(len(matrix)))
        factor.factorise(matrix.reshape(size, block, size, block)[own[rows], :, columns].copy())
        load = random.standard_normal((size, block))
        exact = np.linalg.solve(matrix, load.ravel()).reshape(size, block)
        assert factor(load[own].ravel()) == pytest.approx(exact[own].ravel(), rel=1e-9)
    loads = random.standard_normal((size, block, 19))
    exact = np.linalg.solve(matrix, loads.reshape(-1, 19)).reshape(loads.shape)
    assert factor(loads[own].reshape(-1, 19)) == pytest.approx(exact[own].reshape(-1, 19), rel=1e-8)


@pytest.mark.parametrize(("corner", "definite"), [(1.1, True), (1.0, False), (0.9, False)])
def test_it_tells_a_matrix_that_is_not_definite(corner, definite):
    matrix = csr_array(np.array([[1, 1], [1, corner]]))
    factor = frontal.Factor(matrix, np.empty(0, dtype=int), 1, MPI.COMM_SELF)
    assert factor.factorise(matrix.data) == definite


def test_a_zero_may_be_left_out_on_one_side():
    matrix = np.eye(30) + 1e-20 * np.triu(np.random.default_rng(0).random((30, 30)) < 0.2, 1)
    factor = frontal.definite(csr_array(matrix), MPI.COMM_SELF)
    assert factor(np.arange(30.0)) == pytest.approx(np.arange(30.0))
