"""Every way to take a Newton step gives the same optimum, at the promised price."""

import numpy as np
import pytest
from firedrake import UnitCubeMesh, UnitSquareMesh
from known import PENALTIES, bump, sines

import fdinverse as fdi
from fdinverse.discrete import readings
from fdinverse.fem import frontal, linear, paired
from fdinverse.forward.least_squares import DenseLeastSquares
from fdinverse.inversions.source import SourceProblem
from fdinverse.optimisers import active_set, normal_solvers, saddle
from fdinverse.optimisers.goal import Goal

both = pytest.mark.parallel([1, 2])


def optimum(problem, alpha, degree=1, tolerance=1e-8):
    """Its cost, and what solved the saddle system."""
    discrete = SourceProblem(problem, degree=degree)
    cost = discrete.minimiser(alpha, Goal(tolerance=tolerance)).solution.cost
    return cost, getattr(discrete.solvers.for_blocks(bounded=True), "solver", None)


def wells(penalty, floating=False):
    places = np.random.default_rng(0).random((30, 2))
    return fdi.Problem(
        UnitSquareMesh(12, 12),
        model=fdi.Diffusion(boundary=fdi.Neumann() if floating else fdi.Dirichlet()),
        data=fdi.Sensors(places, sines(2 * places), radius=0.05),
        penalty=PENALTIES[penalty](),
    )


@both
@pytest.mark.parametrize("floating", [False, True])
@pytest.mark.parametrize(("penalty", "alpha"), [("l2", 1e-4), ("ball", 0.03), ("measure", 0.01)])
def test_the_readings_space_our_factorisation_and_mumps_agree(
    penalty, alpha, floating, monkeypatch
):
    problem = wells(penalty, floating)
    found = [optimum(problem, alpha, degree=2)]
    monkeypatch.setitem(readings.MOST_READINGS, 2, 0)
    found.append(optimum(problem, alpha, degree=2))
    monkeypatch.setattr(frontal, "_MOST_SHARED", -1)
    costs, solvers = zip(*found, optimum(problem, alpha, degree=2), strict=True)
    assert [*map(type, solvers)] == [type(None), paired.FixedPivots, paired.Pivoting]
    assert costs == pytest.approx([costs[0]] * 3, rel=1e-7)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_new_alpha_takes_no_solve_in_the_readings_space(penalty, monkeypatch):
    discrete, solves, solve = SourceProblem(wells(penalty)), [], linear.LinearSolver.__call__
    assert isinstance(discrete.model, DenseLeastSquares)
    discrete.minimiser(0.1, Goal())
    monkeypatch.setattr(linear.LinearSolver, "__call__", lambda *x: solves.append(x) or solve(*x))
    for alpha in (0.03, 0.01):
        discrete.minimiser(alpha, Goal())
    assert len(solves) == 2  # for the state that each solution holds


@both
@pytest.mark.parametrize(("degree", "cells"), [(1, 10), (2, 5)])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_multigrid_finds_what_a_factorisation_does(penalty, degree, cells, monkeypatch):
    problem, alpha, _ = bump(UnitCubeMesh(cells, cells, cells), penalty, [0.5] * 3, 0.45)
    direct, _ = optimum(problem, alpha, degree, 1e-6)
    monkeypatch.setattr(saddle, "MULTIGRID_FROM", 0)
    cost, solver = optimum(problem, alpha, degree, 1e-6)
    assert cost == pytest.approx(direct, rel=2e-6)
    # Quadratic adjoints outnumber the ball's cells, and its last step may need a factorisation.
    assert isinstance(solver, paired.Multigrid) or (penalty, degree) == ("ball", 2)


@pytest.mark.parametrize(("penalty", "alpha"), [("l2", 1e-3), ("measure", 0.02)])
def test_also_where_the_equation_floats(penalty, alpha, monkeypatch):
    problem = fdi.Problem(
        UnitCubeMesh(5, 5, 5),
        model=fdi.Diffusion(boundary=fdi.Neumann()),
        data=fdi.Field(lambda points: points[:, 0] * points[:, 1], boundary="all"),
        penalty=PENALTIES[penalty](),
    )
    direct, _ = optimum(problem, alpha, 2, 1e-6)
    monkeypatch.setattr(saddle, "MULTIGRID_FROM", 0)
    cost, solver = optimum(problem, alpha, 2, 1e-6)
    assert isinstance(solver, paired.Multigrid) and cost == pytest.approx(direct, rel=2e-6)


@pytest.mark.parametrize("contrast", [1, 1e6])
@pytest.mark.slow
def test_its_iterations_do_not_grow_with_the_mesh(contrast, monkeypatch):
    """Part of the cube is on its bounds, as near the optimum."""
    monkeypatch.setattr(saddle, "MULTIGRID_FROM", 0)
    counts = []
    for cells in (10, 24):
        problem = fdi.Problem(UnitCubeMesh(*[cells] * 3), data=fdi.Field(1), penalty=fdi.Ball())
        discrete = SourceProblem(problem)
        step, held = saddle.SaddleSolver(discrete.model), discrete.grid.corners[:, 0, 0] < 0.5
        inverses = np.where(held, 1e5 / contrast, 1e5) / discrete.grid.volumes
        step.factorise(inverses[:, None, None], 1e-8)
        step(np.ones(len(held)))
        counts.append(step.solver.solver.ksp.its)
    assert 2 < counts[1] <= counts[0] + 4


def test_a_factorisation_takes_over_where_multigrid_fails(monkeypatch):
    problem, alpha, _ = bump(UnitCubeMesh(6, 6, 6), "l2", [0.5] * 3, 0.45)
    direct, _ = optimum(problem, alpha)
    monkeypatch.setattr(saddle, "MULTIGRID_FROM", 0)
    monkeypatch.setitem(paired._MULTIGRID, "ksp_max_it", 1)
    cost, solver = optimum(problem, alpha)
    assert isinstance(solver, paired.FixedPivots) and cost == pytest.approx(direct, rel=1e-7)
    monkeypatch.setattr(saddle, "_FRONTAL_LIMIT", 0)
    cost, solver = optimum(problem, alpha)
    assert isinstance(solver, paired.Pivoting) and cost == pytest.approx(direct, rel=1e-7)


def test_conjugate_gradients_serve_a_velocity(monkeypatch):
    model = fdi.Diffusion(velocity=(3, 1))
    problem = fdi.Problem(UnitSquareMesh(9, 9), model=model, data=fdi.Field(1), penalty=fdi.L2())
    direct, _ = optimum(problem, 1e-3)
    monkeypatch.setattr(normal_solvers, "_KRYLOV_FROM", 0)
    assert optimum(problem, 1e-3) == (pytest.approx(direct, rel=1e-7), None)


@both
@pytest.mark.slow
def test_the_last_active_set_saves_most_factorisations(monkeypatch):
    data = fdi.Field(lambda points: sines(points * [3, 1]) + 0.3)
    problem = fdi.Problem(UnitSquareMesh(8, 8), data=data, penalty=fdi.L2(nonnegative=True))
    settings = {"alpha": 1e-5, "refinement": "uniform", "tolerance": 1e-4, "max_vertices": 4300}
    warm = fdi.solve(problem, **settings)
    monkeypatch.setattr(active_set, "MOST_STEPS", 1)  # the interior-point method takes over
    cold = fdi.solve(problem, **settings)
    assert warm.cost == pytest.approx(cold.cost, rel=1e-6) and warm.source.dat.data_ro.min() == 0
    assert warm.history[-1].iterations <= 4 < cold.history[-1].iterations - 1
