"""The linear solvers."""

import numpy as np
import pytest
from firedrake import UnitCubeMesh
from known import sine_mode
from mpi4py import MPI

import fdinverse as fdi
from fdinverse.fem import linear, matrices
from fdinverse.inversions.source import SourceProblem
from fdinverse.physics import system


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.slow
def test_multigrid_iterations_stay_flat(degree, monkeypatch):
    monkeypatch.setitem((linear if degree == 1 else system).DIRECT_LIMIT, 3, 0)
    counts = []
    for cells in (12 // degree, 24 // degree):
        discrete = SourceProblem(sine_mode(UnitCubeMesh(cells, cells, cells)).problem)
        solver = discrete.system if degree == 1 else discrete.enriched
        load = discrete.observed.load(discrete.observed.values)
        peak = solver.comm.allreduce(solver.response(load).dat.data_ro.max(), max)
        assert peak == pytest.approx(1 / (3 * np.pi**2), rel=0.02)
        counts.append(solver.iterations)
    assert 1 < counts[1] <= counts[0] + 4


@pytest.mark.parallel([1, 2])
def test_the_graph_that_multigrid_coarsens_is_symmetric():
    matrix = SourceProblem(sine_mode(UnitCubeMesh(7, 7, 7)).problem).system.constrained()
    least = linear.GAMG["pc_gamg_threshold"] * matrices.mean_diagonal(matrix)
    ours, theirs = (abs(x.getValuesCSR()[2]) > least for x in (matrix, matrix.copy().transpose()))
    assert np.array_equal(ours, theirs)


def test_mumps_gets_more_workspace_when_it_runs_out():
    random, size = np.random.default_rng(0), 600
    rows, columns = random.integers(size, size=(2, 6 * size))
    entries = [
        np.append(rows, columns),
        np.append(columns, rows),
        np.tile(random.random(6 * size), 2),
    ]
    matrix = matrices.from_entries(
        *entries, (size, size), MPI.COMM_SELF
    )  # no diagonal: pivots wait
    matrix.setOption(matrix.Option.SYMMETRIC, True)
    options = {
        **linear.MUMPS,
        "pc_type": "cholesky",
        "mat_mumps_icntl_14": 0,
        "mat_mumps_icntl_6": 0,
        "mat_mumps_cntl_1": 0.4,
    }
    solver = linear.LinearSolver(matrix, "test", options)
    assert matrices.multiply(matrix, solver(np.ones(size))) == pytest.approx(1)
    assert solver.ksp.getPC().getFactorMatrix().getMumpsIcntl(14) > 0


def test_petscs_errors_become_ours():
    matrix = matrices.from_entries(*np.array([[0, 1], [0, 1], [1, 1]]), (2, 2), MPI.COMM_SELF)
    with pytest.raises(fdi.SolverError, match="fdinverse_test_ failed: .*cholmod"):
        linear.LinearSolver(
            matrix, "test", {**linear.direct(MPI.COMM_SELF, True), "pc_type": "lu"}
        )(np.ones(2))
