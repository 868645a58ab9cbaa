"""Rates on uniform meshes, iteration counts, derivatives and memory."""

import gc
import weakref

import numpy as np
import pytest
from firedrake import Function, FunctionSpace, UnitCubeMesh, UnitSquareMesh, assemble, dx
from firedrake.adjoint import (
    continue_annotation,
    get_working_tape,
    pause_annotation,
    set_working_tape,
    taylor_test,
    taylor_to_dict,
)
from known import PENALTIES, bump, enclosed, sine_mode, sines, unit_box
from mpi4py import MPI
from pyadjoint import annotate_tape

import fdinverse as fdi
from adaptivity import refine
from fdinverse.discrete import system
from fdinverse.discrete.discretisation import Discretisation
from fdinverse.estimators.residual import Residuals
from fdinverse.fem import linear
from fdinverse.optimisers.goal import Goal
from fdinverse.problems import exact

CASES = {"mother": exact.mother, "bang-bang": exact.bang_bang, "two-rings": exact.two_rings}


def rate(steps, values):
    """In h, by least squares."""
    return -2 * np.polyfit(np.log([step.vertices for step in steps]), np.log(values), 1)[0]


@pytest.mark.parametrize("name", CASES)
def test_uniform_meshes(name):
    result = fdi.solve(
        fdi.load(name),
        refinement="uniform",
        estimator="residual",
        tolerance=1e-9,
        max_vertices=32_000,
    )
    steps, optimum = result.history[1:], CASES[name]().cost
    assert (result.status, result.certificate.kind) == ("limit", "estimated")
    errors = [abs(step.cost - optimum) for step in steps]
    assert rate(steps, errors) > 1.7
    # On coarser meshes a term of higher order leads, which makes the mean rate of `mother` 2.4.
    assert rate(steps[-2:], errors[-2:]) == pytest.approx(2, abs=0.3)
    iterations = [step.iterations for step in steps]
    assert max(iterations) <= min(iterations) + 6
    assert all(step.lower <= optimum <= step.upper for step in steps)


@pytest.mark.parametrize("name", CASES)
def test_rates_of_the_residual_terms(name):
    problem, terms = fdi.load(name), []
    coarse = refine(problem.domain)
    for domain in (coarse, refine(refine(coarse))):
        discretisation = Discretisation(problem, domain)
        residuals = Residuals(discretisation.minimiser(problem.settings.alpha, Goal())[0])
        log = np.log(domain.diameter / np.median(discretisation.grid.diameters))
        bounds = (
            residuals.state_l2,
            residuals.adjoint_l2,
            residuals.adjoint_l1,
            residuals.adjoint_maximum,
        )
        terms.append(np.array([bound.value for bound in bounds]) / [1, 1, log, log**2])
    state, *adjoint = np.log(terms[0] / terms[1]) / np.log(4)
    assert state == pytest.approx(1.5 if name == "two-rings" else 2, abs=0.3)  # a line of Diracs
    if name == "mother":  # its residual is so small that it falls with h too
        assert min(adjoint) > 2
    else:
        assert adjoint == pytest.approx([2, 2, 2], abs=0.3)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_taylor(penalty):
    problem, alpha, _ = bump(unit_box(), penalty, [0.5, 0.5], 0.45)
    before = fdi.solve(problem, alpha=alpha, tolerance=0.5)
    functional = fdi.reduced_functional(problem, alpha)
    point, direction = (Function(functional.controls[0].control.function_space()) for _ in range(2))
    random = np.random.default_rng(0)
    for function in (point, direction):
        function.dat.data[:] = 100 * random.random(len(function.dat.data))
    assert taylor_test(functional, point, direction) == pytest.approx(2, abs=0.01)
    remainders = taylor_to_dict(functional, point, direction)
    assert max(map(abs, remainders["R2"]["Residual"])) < 1e-12 * functional(point)
    assert fdi.solve(problem, alpha=alpha, tolerance=0.5).cost == before.cost


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("degree", [1, 3])
def test_multigrid_iterations_stay_flat(degree, monkeypatch):
    monkeypatch.setitem((linear if degree == 1 else system).DIRECT_LIMIT, 3, 0)
    counts = []
    for cells in (12 // degree, 24 // degree):
        discretisation = Discretisation(sine_mode(UnitCubeMesh(cells, cells, cells)).problem)
        solver = discretisation.linear if degree == 1 else discretisation.enriched
        load = discretisation.observed.load(discretisation.observed.values)
        peak = solver.comm.allreduce(solver.response(load).dat.data_ro.max(), max)
        assert peak == pytest.approx(1 / (3 * np.pi**2), rel=0.02)
        counts.append(solver.iterations)
    assert 1 < counts[1] <= counts[0] + 4


def test_mumps_gets_more_workspace_when_it_runs_out():
    random, size = np.random.default_rng(0), 600
    rows, columns = random.integers(size, size=(2, 6 * size))
    entries = [
        np.append(rows, columns),
        np.append(columns, rows),
        np.tile(random.random(6 * size), 2),
    ]
    matrix = linear.from_entries(*entries, (size, size), MPI.COMM_SELF)  # no diagonal: pivots wait
    matrix.setOption(matrix.Option.SYMMETRIC, True)
    options = {
        **linear.MUMPS,
        "pc_type": "cholesky",
        "mat_mumps_icntl_14": 0,
        "mat_mumps_icntl_6": 0,
        "mat_mumps_cntl_1": 0.4,
    }
    solver = linear.LinearSolver(matrix, "test", options)
    assert linear.multiply(matrix, solver(np.ones(size))) == pytest.approx(1)
    assert solver.ksp.getPC().getFactorMatrix().getMumpsIcntl(14) > 0


def test_the_callers_tape_is_left_alone():
    problem, alpha, _ = sine_mode(unit_box())
    with set_working_tape() as tape:
        continue_annotation()
        try:
            assemble(Function(FunctionSpace(problem.mesh, "CG", 1)) ** 2 * dx)
            blocks = list(tape.get_blocks())
            assert fdi.solve(problem, alpha=alpha).status == "converged"
            fdi.reduced_functional(problem, alpha)
            assert annotate_tape() and get_working_tape() is tape and tape.get_blocks() == blocks
        finally:
            pause_annotation()


@pytest.mark.parametrize(
    ("penalty", "optimiser"),
    [(name, "interior-point") for name in PENALTIES]
    + [("l2", "lmvm"), ("l2", "nls"), ("l2", "bntr")],
)
def test_a_graded_mesh_takes_no_more_iterations(penalty, optimiser):
    results = []
    for graded in (False, True):
        mesh = UnitSquareMesh(40, 40)
        if graded:  # the first column and row shrink 1000 times
            points = mesh.coordinates.dat.data
            points[:] = np.interp(points, [0, 0.025, 0.05, 1], [0, 2.5e-5, 0.025, 1])
        problem, alpha, _ = bump(mesh, penalty, [0.5, 0.5], 0.45)
        results.append(fdi.solve(problem, alpha=alpha, max_vertices=1700, optimiser=optimiser))
    uniform, graded = results
    assert graded.cost == pytest.approx(uniform.cost, rel=0.01)
    assert graded.history[0].iterations <= 1.2 * uniform.history[0].iterations + 2


def test_an_optimiser_that_fails_says_so():
    with pytest.raises(fdi.SolverError, match="did not converge"):
        fdi.solve(fdi.load("bang-bang"), optimiser="bncg", tolerance=1e-7, max_vertices=300)
    with pytest.raises(fdi.InputError, match="ignores bounds"):
        fdi.solve(fdi.load("bang-bang"), optimiser="lmvm")


def test_diracs_are_exactly_sparse():
    first = enclosed(bump(unit_box(), "measure", [0.47, 0.52], 0.45), tolerance=0.05)
    assert 1 <= np.count_nonzero(first.source.dat.data_ro) <= 12
    # That run ends on the first mesh. Only a refined one has a vertex within 2e-3 of the place.
    result = enclosed(bump(unit_box(), "measure", [0.47, 0.52], 0.45, ratio=0.2), tolerance=0.01)
    assert 1 <= np.count_nonzero(result.source.dat.data_ro) <= 12
    assert result.sources[0].position == pytest.approx((0.47, 0.52), abs=2e-3)


def test_two_solves_agree_and_old_meshes_are_freed():
    problem, alpha, _ = sine_mode(unit_box())
    points, meshes = problem.mesh.coordinates.dat.data_ro.copy(), []
    first = fdi.solve(
        problem, alpha=alpha, tolerance=1e-3, callback=lambda r: meshes.append(weakref.ref(r.mesh))
    )
    second = fdi.solve(problem, alpha=alpha, tolerance=1e-3)
    assert (first.cost, first.vertices) == (second.cost, second.vertices)
    assert np.array_equal(points, problem.mesh.coordinates.dat.data_ro)
    gc.collect()
    assert len(meshes) > 2 and [mesh() for mesh in meshes[1:-1]] == [None] * (len(meshes) - 2)


def test_memory_is_flat_over_many_alphas():
    def resident():
        gc.collect()
        with open("/proc/self/statm") as file:
            return int(file.read().split()[1]) * 4096

    problem, sizes = (
        fdi.Problem(UnitSquareMesh(40, 40), data=fdi.Field(sines), penalty=fdi.L2()),
        [],
    )
    for number, alpha in enumerate(np.geomspace(1e-2, 1e-4, 50)):
        fdi.solve(problem, alpha=alpha, tolerance=0.5)
        sizes += [resident()] if number in (9, 49) else []
    assert sizes[1] - sizes[0] < 40e6
