"""Each hypothesis of the proofs is met, charged for, or named."""

from dataclasses import replace
from decimal import Decimal
from math import pi

import netgen.meshing
import netgen.occ as occ
import numpy as np
import pytest
import scipy.special
import ufl
from firedrake import (
    Function,
    FunctionSpace,
    Mesh,
    SpatialCoordinate,
    UnitIntervalMesh,
    UnitSquareMesh,
)
from hypotheses import FAMILIES, intervals, loose_solvers, noisy_grid, ranges, series
from hypothesis import given
from hypothesis import strategies as st
from known import Known, enclosed, mode, opaque, sine_mode, sines, unit_box
from mpi4py import MPI

import fdinverse as fdi
from adaptivity import Domain, Polygon, mesh_shape, refine
from fdinverse.cli import report
from fdinverse.printing import interval
from fdinverse.proofs import gap


def assert_no_miss(seed, degree=None):
    _, optimum, found, result = intervals(seed, degree)
    assert [x for x in found if not x[0] <= optimum <= x[1]] == []
    assert not any("contradict" in text for text in result.certificate.assumptions)


@pytest.mark.parametrize("seed", range(2 * len(FAMILIES)))
def test_no_interval_misses(seed):
    assert_no_miss(seed)


def test_a_solver_that_stops_by_its_preconditioned_norm_is_corrected():
    assert_no_miss(31, degree=2)  # its GAMG leaves 400 times its rtol


def test_a_discontinuous_prior_is_read_in_the_right_cell():
    assert_no_miss(224, degree=3)  # its quadrature has points that are equally near two cells


def test_a_source_of_0_is_certified_where_its_bound_is_0_up_to_rounding():
    assert_no_miss(197, degree=3)


@pytest.mark.parametrize("seed", range(8))
def test_no_range_misses(seed):
    _, (least, most), found = ranges(seed)
    assert found.kind == "guaranteed" and found.lower <= least and most <= found.upper


@pytest.mark.parametrize("seed", range(len(FAMILIES)))
def test_nor_at_a_higher_degree(seed):
    assert_no_miss(seed + 3 * len(FAMILIES), degree=2 + seed % 2)


@pytest.mark.parallel(2)
@pytest.mark.parametrize("seed", range(1000, 1000 + len(FAMILIES)))
def test_no_interval_misses_on_two_ranks(seed):
    assert_no_miss(seed)


@pytest.mark.parametrize("shape", [(64, 64), (256, 256), (1024, 1024), (24, 24, 24)], ids=str)
def test_noisy_grids(shape):
    known = noisy_grid(shape, 0.2, 1e-4 if len(shape) == 2 else 1e-3, np.random.default_rng(0))
    enclosed(known, "guaranteed", tolerance=0.01 if len(shape) == 2 else 0.05)


def test_a_function_without_a_formula_is_estimated():
    known = mode(unit_box(), opaque(sines), 0.5 / pi**2, 0.25)
    assert "quadrature of the data" in enclosed(known, "estimated").certificate.assumptions[0]


def test_a_fine_line():
    problem, alpha, optimum = sine_mode(UnitIntervalMesh(100_000))
    certificate = fdi.solve(problem, alpha=alpha, prove="every-step").certificate
    assert certificate.kind == "guaranteed" and optimum in certificate
    assert certificate.width < 1e-8 * optimum


def test_a_loose_solver_keeps_the_dirichlet_values():
    model = fdi.Diffusion(boundary=fdi.Dirichlet(5))
    problem, alpha, optimum = mode(
        UnitSquareMesh(24, 24), lambda p: 5 + sines(p), 0.5 / pi**2, 0.25, model
    )
    x, y = SpatialCoordinate(problem.mesh)
    source = Function(FunctionSpace(problem.mesh, "CG", 3))
    source.interpolate(1.6 * pi**2 * ufl.sin(pi * x) * ufl.sin(pi * y))
    for tolerance in (1e-1, 1e-3, 1e-5):
        with loose_solvers(tolerance):
            found = fdi.certify(problem, alpha, source)
        assert found.kind == "guaranteed" and optimum in found


@pytest.mark.parametrize("excess", [-9e-9, 9e-9])
def test_a_source_that_nearly_balances_the_flux(excess):
    # The optimum is the constant 1, whose state fits the data.
    model = fdi.Diffusion(boundary=[fdi.Neumann(-1, where=2), fdi.Neumann()])
    mesh = UnitIntervalMesh(20_000)
    problem = fdi.Problem(
        mesh, model=model, data=fdi.Field(lambda p: -(p[:, 0] ** 2) / 2), penalty=fdi.L2()
    )
    found = fdi.certify(problem, 1.0, Function(FunctionSpace(mesh, "DG", 0)).assign(1 + excess))
    assert found.kind == "guaranteed" and 0.5 in found and found.width < 1e-7


@pytest.mark.parametrize(("family", "degree"), [("Hermite", 3), ("Morley", 2)])
def test_elements_whose_basis_depends_on_the_cell(family, degree):
    mesh = UnitSquareMesh(3, 4)
    x, y = SpatialCoordinate(mesh)
    functions = [
        Function(FunctionSpace(mesh, *element)).project(9 * x * y + 3 * x**2)
        for element in ((family, degree), ("CG", 2))
    ]
    theirs, plain = (
        fdi.certify(fdi.Problem(mesh, data=fdi.Field(f), penalty=fdi.L2()), 0.1, f)
        for f in functions
    )
    assert (theirs.lower, theirs.upper) == pytest.approx((plain.lower, plain.upper), rel=1e-6)
    assert theirs.kind == "guaranteed"


def test_a_mirror_image_is_another_domain():
    ours, mirrored = (mesh_shape(Polygon([(0, 0), (1, 0), (x, 1)])) for x in (0, 1))
    problems = [fdi.Problem(x, data=fdi.Field(1), penalty=fdi.L2()) for x in (ours, mirrored)]
    other = fdi.solve(problems[1], alpha=0.1, tolerance=0.5)
    with pytest.raises(fdi.InputError, match="shape of the problem's domain"):
        fdi.certify(problems[0], 0.1, other.source)
    with pytest.raises(fdi.InputError, match="shape of the problem's domain"):
        fdi.solve(problems[0], alpha=0.1, start=other)


def test_tags_on_other_sides_do_not_count():
    model = fdi.Diffusion(boundary=fdi.Neumann(where=1))
    problem = fdi.Problem(UnitSquareMesh(2, 2), model=model, data=fdi.Field(1), penalty=fdi.L2())
    flipped = UnitSquareMesh(2, 2)
    flipped.coordinates.dat.data[:, 0] = 1 - flipped.coordinates.dat.data_ro[:, 0]
    with pytest.raises(fdi.InputError, match="unknown boundary"):
        fdi.certify(problem, 0.1, Function(FunctionSpace(flipped, "DG", 0)))


@pytest.mark.parallel([1, 2])
def test_a_problem_keeps_its_coordinates():
    mesh = UnitSquareMesh(6, 6)
    known = sine_mode(mesh)
    enclosed(known, "guaranteed", tolerance=0.1)
    mesh.coordinates.dat.data[:] *= 3
    enclosed(known, "guaranteed", tolerance=0.1)
    enclosed(mode(mesh, lambda p: sines(p / 3), 4.5 / pi**2, 9 / 4), "guaranteed", tolerance=0.1)


@pytest.mark.parallel(2)
def test_a_netgen_mesh_from_one_rank_keeps_its_curves():
    source = netgen.meshing.Mesh(2)
    if MPI.COMM_WORLD.rank == 0:
        source = occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2).GenerateMesh(maxh=0.4)
    assert refine(refine(Domain.from_mesh(Mesh(source)))).volume == pytest.approx(pi, rel=3e-3)


def test_a_lost_geometry_is_announced():
    disc = Mesh(occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2).GenerateMesh(maxh=0.4))
    disc.coordinates.dat.data[:] += 0.1 * disc.coordinates.dat.data_ro**2
    with pytest.warns(fdi.InputWarning, match="lost its netgen geometry"):
        fdi.Problem(disc, data=fdi.Field(1), penalty=fdi.L2())


@pytest.mark.parametrize("kind", ["reaction", "robin"])
@pytest.mark.parametrize("leak", [1e-3, 1e-5, 1e-7, 1e-11])
def test_a_weak_leak(kind, leak):
    if kind == "reaction":
        model, alpha = fdi.Diffusion(reaction=leak, boundary=fdi.Neumann()), 0.01
        data = fdi.Field(lambda p: 1 + np.cos(pi * p[:, 0]))
        cost = alpha / (alpha + (leak + pi**2) ** -2) / 4 + alpha / (alpha + leak**-2) / 2
        known = Known(
            fdi.Problem(unit_box(), model=model, data=data, penalty=fdi.L2()), alpha, cost
        )
    else:  # sin(k (x - 1/2)) meets the condition at both ends
        k = pi + 4 * leak / pi
        model = fdi.Diffusion(
            boundary=[fdi.Robin(-k / np.tan(k / 2), where=["left", "right"]), fdi.Neumann()]
        )
        known = mode(
            unit_box(),
            lambda p: np.sin(k * (p[:, 0] - 0.5)),
            1 / k**2,
            0.5 - np.sin(k) / (2 * k),
            model,
        )
    enclosed(known, "guaranteed" if leak > 5e-6 else None)


@pytest.mark.parametrize("fault", ["crossed", "drifting"])
def test_bounds_that_contradict_each_other_are_not_guaranteed(fault, monkeypatch):
    assess, calls = gap.Gap.assess, []

    def faulty(self, prove, **rest):
        found = assess(self, prove, **rest)
        calls.append(shift := float(len(calls)))
        lower, upper = found.certificate.lower, found.certificate.upper
        ends = (upper, lower) if fault == "crossed" else (lower + shift, upper + shift)
        return replace(found, certificate=replace(found.certificate, lower=ends[0], upper=ends[1]))

    monkeypatch.setattr(gap.Gap, "assess", faulty)
    problem, alpha, _ = sine_mode(unit_box())
    found = fdi.solve(
        problem, alpha=alpha, tolerance=1e-4, max_vertices=900, prove="every-step", degree=1
    ).certificate
    assert found.kind == "estimated" and "contradict" in found.assumptions[0]
    assert found.lower <= found.upper


@given(st.floats(1e-30, 1e30), st.floats(1e-15, 10))
def test_printed_bounds_are_rounded_outwards(lower, width):
    upper = lower * (1 + width)
    low, high = map(Decimal, interval(lower, upper).strip("[]").split(","))
    assert low <= Decimal(lower) and Decimal(upper) <= high
    assert float(high - low) <= 1.03 * (upper - lower) + 3e-14 * upper


def test_the_terminal_rounds_outwards_and_names_the_zero_source():
    result = fdi.solve(sine_mode(unit_box()).problem, noise=0.6)
    lower, upper = map(float, report.progress(result).split()[4:6])
    assert lower <= result.certificate.lower and result.certificate.upper <= upper
    assert "The zero source's exact cost lies in" in report.report(result, result.snapshot())


@pytest.mark.parametrize("waves", [21, 60, 300])
def test_dirichlet_values_finer_than_the_mesh(waves):
    k, across = waves * pi, pi * np.arange(1, 20_000)
    eigenvalues = k**2 + across**2
    optimum = series(1e-3, eigenvalues, across / eigenvalues, 1 / (4 * k))
    boundary = fdi.Dirichlet(lambda p: np.sin(k * p[:, 0]), where="bottom")
    problem = fdi.Problem(
        unit_box(), model=fdi.Diffusion(boundary=boundary), data=fdi.Field(0), penalty=fdi.L2()
    )
    result = fdi.solve(problem, alpha=1e-3, max_vertices=1500)
    assert all(step.lower <= optimum <= step.upper for step in result.history)
    assert result.certificate.kind == "guaranteed"


def test_dirichlet_values_that_jump_are_estimated():
    boundary = fdi.Dirichlet(lambda p: 1.0 * (p[:, 0] < 0.37), where="bottom")
    model = fdi.Diffusion(boundary=boundary)
    problem = fdi.Problem(unit_box(), model=model, data=fdi.Field(0), penalty=fdi.L2())
    assert "Dirichlet" in fdi.solve(problem, alpha=1e-3, tolerance=0.3).certificate.assumptions[0]


def test_data_with_a_singularity():
    a, k = 0.4137, pi * np.arange(1, 2000)
    (near, near_cos), (far, far_cos) = (scipy.special.sici(k * x) for x in (a, 1 - a))
    # By parts, with cos(k x) - cos(k a) as the antiderivative.
    ends = np.log(a) * (1 - np.cos(k * a)) - np.log(1 - a) * (np.cos(k) - np.cos(k * a))
    inner = np.cos(k * a) * (far_cos - near_cos - np.log((1 - a) / a)) - np.sin(k * a) * (
        near + far
    )
    square = sum(x * (np.log(x) ** 2 - 2 * np.log(x) + 2) for x in (a, 1 - a))
    data = fdi.Field(lambda p: np.log(np.abs(p[:, 0] - a)))
    optimum = series(1e-3, k**2, 2**0.5 * (ends + inner) / k, square)
    enclosed(Known(fdi.Problem(unit_box(1), data=data, penalty=fdi.L2()), 1e-3, optimum), "sampled")
