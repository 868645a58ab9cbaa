"""The interval holds for any shape, unit, mesh and source, and it is sharp."""

from math import pi

import numpy as np
import pytest
import ufl
from firedrake import Function, FunctionSpace, SpatialCoordinate, UnitSquareMesh, assemble, dx
from hypothesis import given, settings
from hypothesis import strategies as st
from known import PENALTIES, Known, bump, enclosed, mode, sine_mode, sines, slow_for, unit_box

import fdinverse as fdi
from adaptivity import Box, Polygon, mesh_shape
from fdinverse.inversions.source import SourceProblem
from fdinverse.problems import exact
from fdinverse.quadrature.projection import Effort
from fdinverse.run import inspection

seeds = st.integers(0, 10**6)


def distorted(cells, random):
    mesh = UnitSquareMesh(cells, cells)
    points = mesh.coordinates.dat.data
    inner = (points > 0) & (points < 1)
    points += inner * random.uniform(-0.24, 0.24, points.shape) / cells
    points[:] = points ** random.uniform(1, 1.3, 2)
    return mesh


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 22])
def test_any_shape_and_unit(penalty, seed):
    random = np.random.default_rng(seed)
    length, height, diffusion = 10 ** random.uniform([-4, -9, -6], [4, 9, 6])
    centre, count = length * random.uniform(-500, 500, 2), random.integers(6, 10)
    angles = 2 * pi * (np.arange(count) + random.uniform(-0.1, 0.1, count)) / count
    radii = length * random.uniform(1, random.choice([1, 2]), (count, 1))
    shape = Polygon(centre + radii * np.column_stack([np.cos(angles), np.sin(angles)]))
    known = bump(
        mesh_shape(shape, mesh_size=length * random.uniform(0.3, 2)),
        penalty,
        centre,
        0.75 * length,
        height=height,
        diffusion=diffusion,
        reaction=random.choice([0, 30]) * diffusion / length**2,
        ratio=10 ** random.uniform(-2, 1),
    )
    # A ball's optimum may be tiny, while the mesh's error goes with the zero source's cost.
    nothing = SourceProblem(known.problem).zero_cost
    width = {"l2": 0.01, "ball": max(0.15, 1e-3 * nothing / known.cost), "measure": 0.05}[penalty]
    enclosed(known, None if penalty == "measure" else "guaranteed", width, max_vertices=1200)


@pytest.mark.parametrize("penalty", PENALTIES)
@settings(max_examples=4)
@given(seeds)
def test_intervals_of_all_meshes_overlap(penalty, seed):
    random = np.random.default_rng(seed)
    grid = fdi.Grid([np.linspace(0, 1, 6), np.linspace(0, 1, 5)], random.standard_normal((6, 5)))
    alpha, steps = 10 ** random.uniform(-3.5, -1.5), []
    for cells in (2, 7):
        problem = fdi.Problem(
            distorted(cells, random), data=fdi.Field(grid), penalty=PENALTIES[penalty]()
        )
        steps += fdi.solve(problem, alpha=alpha, max_vertices=900, prove="every-step").history
    assert {step.kind for step in steps} == {"guaranteed"}
    assert 0 < max(step.lower for step in steps) <= min(step.upper for step in steps)


@settings(max_examples=12)
@given(seeds)
@pytest.mark.slow
def test_a_foreign_source_has_its_own_cost_inside(seed):
    random = np.random.default_rng(seed)
    mesh = distorted(int(random.integers(1, 7)), random)
    problem, alpha, optimum = sine_mode(UnitSquareMesh(1, 1))
    x, y = SpatialCoordinate(mesh)
    size = random.uniform(-200, 200)
    source = Function(FunctionSpace(mesh, "CG", 2)).interpolate(size * (x * (1 - x) + y * (1 - y)))
    state = size / 2 * x * (1 - x) * y * (1 - y)
    data = ufl.sin(pi * x) * ufl.sin(pi * y)
    cost = assemble(((state - data) ** 2 + alpha * source**2) / 2 * dx(degree=20))
    certificate = fdi.certify(problem, alpha, source)
    assert certificate.kind == "guaranteed" and optimum in certificate and cost in certificate
    best = 0.8 * 2 * pi**2 * data
    assert assemble((source - best) ** 2 * dx(degree=20)) ** 0.5 <= certificate.source_error


@pytest.mark.parametrize("penalty", ["ball", "measure"])
@settings(max_examples=5)
@given(seeds)
def test_sources_far_from_optimal(penalty, seed):
    random = np.random.default_rng(seed)
    mesh = distorted(8, random)
    problem, alpha, optimum = bump(mesh, penalty, [0.5, 0.5], 0.45)
    if penalty == "ball":
        source = Function(FunctionSpace(mesh, "DG", 0))
        source.dat.data[:] = random.uniform(-1, 1, len(source.dat.data)) / alpha
    else:
        source = random.uniform(0, 1, (3, 2)), random.standard_normal(3)
    certificate = fdi.certify(problem, alpha, source)
    assert certificate.kind == "guaranteed" and optimum in certificate


def test_certify_repeats_a_solve():
    problem = fdi.load("two-rings")
    result = fdi.solve(problem, tolerance=0.1)
    again = fdi.certify(problem, result.alpha, result.source)
    assert (again.lower, again.upper) == pytest.approx(
        (result.certificate.lower, result.certificate.upper)
    )


def test_an_infeasible_source_is_refused():
    problem = fdi.load("bang-bang")
    source = Function(FunctionSpace(problem.mesh, "DG", 0)).assign(2.1)
    with pytest.raises(fdi.InputError, match="beyond 1/alpha"):
        fdi.certify(problem, 0.5, source)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_flux_term_is_needed(penalty):
    """On two cells the cubic adjoint misses most of a wave: without its error, `lower` is wrong."""
    alpha = {"l2": 1e-6, "ball": 1e-3, "measure": 1e-3}[penalty]

    def problem(cells):
        data = fdi.Field(lambda p: sines(p * [3, 1]) - sines(p * [1, 3]))
        return fdi.Problem(UnitSquareMesh(cells, cells), data=data, penalty=PENALTIES[penalty]())

    fine = fdi.solve(problem(16), alpha=alpha, tolerance=0.5, max_vertices=300).certificate
    zero = Function(FunctionSpace(UnitSquareMesh(1, 1), "DG", 0))
    assert fdi.certify(problem(1), alpha, zero).lower <= fine.upper


def test_source_error_and_state_error_hold():
    problem, alpha, _ = sine_mode(unit_box())
    result = fdi.solve(problem, alpha=alpha)
    x, y = SpatialCoordinate(result.mesh)
    state = 0.8 * ufl.sin(pi * x) * ufl.sin(pi * y)
    for error, bound in (
        (result.state - state, result.certificate.state_error),
        (result.source - 2 * pi**2 * state, result.certificate.source_error),
    ):
        assert assemble(error**2 * dx(degree=8)) ** 0.5 <= bound


@pytest.mark.parametrize(
    ("name", "optimum", "most"),
    [
        ("mother", exact.mother, 6),
        ("bang-bang", exact.bang_bang, 6),
        ("two-rings", exact.two_rings, 15),
    ],
)
def test_width_against_the_true_error(name, optimum, most):
    result = fdi.solve(
        fdi.load(name),
        refinement="uniform",
        prove="every-step",
        degree=1,
        tolerance=1e-9,
        max_vertices=15_000,
    )
    steps = [step for step in result.history if step.vertices >= 1000]
    assert np.median([(s.upper - s.lower) / abs(s.cost - optimum().cost) for s in steps]) <= most


def test_a_reentrant_corner_is_guaranteed():
    shape = Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    enclosed(mode(mesh_shape(shape), sines, 0.5 / pi**2, 0.75), "guaranteed")
    known = bump(mesh_shape(shape), "measure", [0.55, 0.55], 0.5)
    enclosed(known, "guaranteed", tolerance=0.02)


def test_an_exact_fit_in_the_ball_ends():
    problem = fdi.Problem(
        mesh_shape(Box((0, 0), (1, 1))), data=fdi.Field(sines), penalty=fdi.Ball()
    )
    result = fdi.solve(problem, alpha=1e-2)
    assert result.status == "converged" and result.certificate.lower == 0
    assert result.certificate.upper <= 1e-4 * 0.125


@pytest.mark.parametrize("penalty", PENALTIES)
def test_zero_data(penalty):
    result = fdi.solve(
        fdi.Problem(unit_box(), data=fdi.Field(0), penalty=PENALTIES[penalty]()), alpha=1
    )
    assert (result.status, result.cost, result.certificate.upper) == ("converged", 0, 0)


@pytest.mark.parametrize("prove", ["every-step", "last-step"])
def test_data_finer_than_the_mesh_need_not_be_resolved(prove):
    smooth = sine_mode(unit_box())
    alpha, gain = smooth.alpha, 1 / (2 * (40 * pi) ** 2)
    data = fdi.Field(lambda p: sines(p) + 0.3 * sines(40 * p))
    cost = smooth.cost + alpha * 0.09 / 8 / (gain**2 + alpha)
    problem = fdi.Problem(smooth.problem.domain, data=data, penalty=fdi.L2())
    assert (
        enclosed(Known(problem, alpha, cost), "guaranteed", prove=prove, tolerance=0.03).vertices
        < 600
    )


def test_refinement_finds_the_remote_cause_of_a_dual_gap():
    """The outer ring's excess comes from where the state is 0."""
    result = fdi.solve(
        fdi.load("two-rings"), estimator="enriched", tolerance=5e-4, max_vertices=25_000
    )
    assert result.status == "converged" and exact.two_rings().cost in result.certificate


@pytest.mark.slow
def test_diracs_that_fill_a_region_keep_their_small_weights():
    domain = mesh_shape(Box((0, 0), (1, 1)), {"clay": Box((0.3, 0.3), (0.6, 0.6))})
    data = fdi.Field(lambda p: 0.05 * sines(p))
    problem = fdi.Problem(
        domain, model=fdi.Diffusion({"clay": 0.01, "default": 1}), data=data, penalty=fdi.Measure()
    )
    assert fdi.solve(problem, alpha=1e-4, max_vertices=15_000).status == "converged"


@pytest.mark.parametrize("penalty", slow_for(["l2", "measure"], "measure"))
def test_a_sensitivity_that_vanishes_at_a_point(penalty):
    problem = fdi.load("eeg", [f"source.penalty={penalty}", "source.weight=sensitivity"])
    result = fdi.solve(problem, tolerance=2e-3, max_vertices=15_000, refit=False)
    assert result.status == "converged"
    assert max(step.lower for step in result.history) <= min(step.upper for step in result.history)


@pytest.mark.parametrize("name", slow_for(["two-rings", "two-wells"], "two-rings"))
def test_a_finer_quadrature_leaves_the_interval(name, monkeypatch):
    problem = fdi.load(name)
    result = fdi.solve(problem, alpha=1e-3, tolerance=0.01)
    monkeypatch.setattr(inspection, "LEAST_EFFORT", Effort(16))
    before, after = result.certificate, fdi.certify(problem, 1e-3, result.source)
    assert (after.lower, after.upper) == pytest.approx(
        (before.lower, before.upper), abs=0.01 * before.width
    )
