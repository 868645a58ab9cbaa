"""A run spends nothing on what cannot change its answer."""

import firedrake as fd
import numpy as np
import pytest

import fdinverse as fdi
from fdinverse.discrete.discretisation import Discretisation
from fdinverse.fem import matrices
from fdinverse.fem.unsymmetric import Unsymmetric
from fdinverse.inversions.source import SourceProblem
from fdinverse.optimisers.coupled import CoupledSolver
from fdinverse.optimisers.goal import Goal
from fdinverse.optimisers.normal_solvers import invert_blocks
from fdinverse.proofs.gap import Gap


def test_a_run_ends_once_its_refit_explains_the_data():
    problem = fdi.load("leak")
    early, finer = fdi.solve(problem), fdi.solve(problem, refit=False)
    (source,) = early.point_sources
    assert early.status == "converged" and early.certificate.kind == "guaranteed"
    assert early.certificate.width <= 0.01 * early.certificate.upper
    assert 3 * early.vertices < finer.vertices
    assert source.position == pytest.approx((0.58, 0.61), abs=0.002)


def test_each_sensor_gets_its_own_proof_only_on_the_last_mesh():
    places = np.random.default_rng(0).uniform(0.1, 0.9, (12, 2))
    model = fdi.Diffusion(boundary=[fdi.Neumann(where=1), fdi.Robin(3, where=3)])
    data = fdi.Sensors(places, np.sin(5 * places[:, 0]))
    problem = fdi.Problem(fd.UnitSquareMesh(6, 6), model=model, data=data, penalty=fdi.L2())
    result = fdi.solve(problem, alpha=1e-4)
    assert [x.kind for x in result.history[:1] + result.history[-1:]] == ["estimated", "guaranteed"]
    solution = SourceProblem(problem, degree=2).minimiser(1e-4, Goal()).solution
    sketch = Gap(solution).assess(prove=True, sketch=True)
    whole = sketch.postponed()
    assert whole.certificate.kind == "guaranteed" and result.cost in whole.certificate
    assert 1 / 3 < sketch.terms["state"] / whole.terms["state"] < 3


def test_a_second_newton_system_learns_from_the_first(monkeypatch):
    problem = fdi.Problem(fd.UnitSquareMesh(12, 12), data=fdi.Field(1), penalty=fdi.H1())
    model, calls = SourceProblem(problem).model, []
    normal, solver = model.normal, CoupledSolver(model, is_direct=False)
    monkeypatch.setattr(model, "normal", lambda x: calls.append(0) or normal(x))
    load, counts = np.random.default_rng(0).random(len(model.space.masses)), []
    for alpha in (1e-6, 2e-6):
        matrix = matrices.diagonal(alpha * model.space.masses, model.comm)
        step = solver.factorised(matrix)(load)
        counts.append(len(calls) - sum(counts))
        left = load - normal(step) - alpha * model.space.masses * step
        assert np.linalg.norm(left) < 1e-3 * np.linalg.norm(load)
    assert 2 * counts[1] < counts[0]


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("speed", [10, 1e6])
def test_multigrid_under_a_velocity_is_right_or_gives_way(speed):
    model = fdi.Diffusion(velocity=[speed, 0, 1])
    problem = fdi.Problem(
        fd.UnitCubeMesh(5, 5, 5), model=model, data=fdi.Field(0), penalty=fdi.L2()
    )
    system = Discretisation(problem, degree=2).system
    matrix, load = system.constrained(), np.random.default_rng(0).random(len(system.free))
    solver = Unsymmetric(matrix, "state")
    for transpose in (False, True):
        left = matrices.multiply(matrix, solver(load, transpose), transpose) - load
        assert np.abs(left).max() < 1e-8
    assert not (speed == 10 and solver.has_failed)


@pytest.mark.parametrize("size", [1, 3, 4, 6])
def test_blocks_are_inverted_all_at_once(size):
    roots = np.random.default_rng(size).standard_normal((5, size, size))
    blocks = roots @ roots.mT + np.eye(size)
    assert invert_blocks(blocks) @ blocks == pytest.approx(
        np.broadcast_to(np.eye(size), blocks.shape)
    )
