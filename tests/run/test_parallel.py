"""Two ranks give the answers of one."""

import numpy as np
import pytest
from firedrake import UnitIntervalMesh, UnitSquareMesh
from known import PENALTIES, bump, enclosed, sine_mode, slab, slow_for, unit_box
from mpi4py import MPI

import fdinverse as fdi
from adaptivity import Box, Domain, mesh_shape
from fdinverse.inversions.source import SourceProblem

both = pytest.mark.parallel([1, 2])


@pytest.mark.parallel(2)
@pytest.mark.parametrize(
    "name",
    slow_for(["ring", "mother", "bang-bang", "eeg", "leak", "two-wells"], "ring", "bang-bang"),
)
def test_cases(name):
    settings = {"max_vertices": 2000, "prove": "every-step"}
    together, alone = (
        fdi.solve(fdi.load(name, comm=comm), **settings) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert [step.vertices for step in together.history] == [step.vertices for step in alone.history]
    assert together.cost == pytest.approx(alone.cost, rel=1e-5)
    assert together.certificate.width == pytest.approx(alone.certificate.width, rel=0.01)
    counts = MPI.COMM_WORLD.allgather(together.mesh.cell_set.size)
    assert max(counts) <= 1.2 * np.mean(counts)


@pytest.mark.parallel(2)
@pytest.mark.parametrize(
    ("penalty", "dim"),
    [
        pytest.param(x, dim, marks=[pytest.mark.slow] * (dim == 3 and x != "l2"))
        for x in PENALTIES
        for dim in (1, 3)
    ],
)
def test_other_dimensions(penalty, dim):
    kind, width = "guaranteed", None
    if dim == 3:
        kind, width = "sampled", {"l2": 0.2, "ball": 35, "measure": 0.8}[penalty]
    enclosed(bump(unit_box(dim), penalty, [0.5] * dim, 0.45), kind, width, max_vertices=600)


@pytest.mark.parallel(2)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_rank_without_sensor_or_source(penalty):
    def solved(comm):
        domain = mesh_shape(Box((0, 0), (6, 1)), {"site": slab(0.2, 0.5)}, 0.2, comm=comm)
        data = fdi.Sensors([[0.35, 0.5], [0.8, 0.4]], [1, 0.3], radius=0.05)
        problem = fdi.Problem(domain, data=data, penalty=PENALTIES[penalty](region="site"))
        return fdi.solve(problem, alpha=0.05, max_vertices=900)

    assert solved(MPI.COMM_WORLD).cost == pytest.approx(solved(MPI.COMM_SELF).cost, rel=1e-3)


@both
def test_awkward_sensors_count_once():
    points = np.array(
        [(x, y) for x in np.linspace(0, 1, 9) for y in np.linspace(0, 1, 9)] + [(0.5, 0.5)]
    )
    model = fdi.Diffusion(boundary=fdi.Dirichlet(lambda p: 1 + p[:, 0] + 2 * p[:, 1]))
    problem = fdi.Problem(
        UnitSquareMesh(4, 4), model=model, data=fdi.Sensors(points, np.zeros(82)), penalty=fdi.L2()
    )
    assert SourceProblem(problem).at_rest().residual == pytest.approx(-1 - points @ [1, 2])


@both
def test_a_unit_dirac_gives_greens_function():
    points, n = np.array([[0.2, 0.3], [0.6, 0.9]]), np.pi * np.arange(1, 100)
    problem = fdi.Problem(unit_box(), data=fdi.Sensors(points, [0, 0]), penalty=fdi.Measure())
    values = fdi.simulate(problem, ([[0.5, 0.5]], [1]), relative_noise=0).data.values
    heights = np.minimum(points[:, 1:], 1 - points[:, 1:])
    series = np.sin(n / 2) * np.sin(n * points[:, :1]) * np.sinh(n * heights) / (n * np.cosh(n / 2))
    assert values == pytest.approx(series.sum(axis=1), rel=1e-5)


@pytest.mark.parallel(2)
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.slow
def test_a_tiny_mesh_is_saved_and_resumed(penalty, common_path):
    problem, alpha, optimum = bump(UnitSquareMesh(1, 1), penalty, [0.5, 0.5], 0.45)
    fdi.save(fdi.solve(problem, alpha=alpha, degree=1, max_vertices=4), common_path)
    result = fdi.solve(
        problem, alpha=alpha, degree=1, max_vertices=300, start=fdi.load_result(common_path)
    )
    assert result.resumed_from == 1 and result.vertices > 100 and optimum in result.certificate


@pytest.mark.parallel(2)
def test_a_rank_without_cells():
    one = UnitIntervalMesh(1)
    assert 0 in MPI.COMM_WORLD.allgather(one.cell_set.size)
    enclosed(sine_mode(Domain.from_mesh(one)), "guaranteed", tolerance=0.1)
