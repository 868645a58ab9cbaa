"""The built-in cases, and cases on files that other people made."""

import json

import grounds
import numpy as np
import pytest
from firedrake import PointEvaluator, SpatialCoordinate, assemble, ds, dx, inner
from known import Known, enclosed

import fdinverse as fdi
from fdinverse.problems import beam, cavity, exact, in_time, plume, pollutant

OPTIMA = {
    "ring": (exact.ring, 0.04495109037810145, "guaranteed"),
    "mother": (exact.mother, 1.2495131442415375e-07, "guaranteed"),
    "two-rings": (exact.two_rings, 0.006367864173614591, "guaranteed"),
    "bang-bang": (exact.bang_bang, 0.0002962073073384775, "guaranteed"),
    "eeg": (exact.eeg, 1.593538085328901, "estimated"),
}


@pytest.mark.parametrize("name", OPTIMA)
def test_every_interval_holds_the_optimum(name):
    formula, cost, kind = OPTIMA[name]
    optimum, problem = formula(), fdi.load(name)
    assert optimum.cost == pytest.approx(cost, rel=1e-9)
    known = Known(problem, problem.settings.alpha, cost)
    result = enclosed(known, kind, tolerance=problem.settings.tolerance, refit=True)
    assert all(abs(step.misfit - optimum.misfit) <= step.state_error for step in result.history)
    assert result.source_norm == pytest.approx(optimum.source_norm, rel=0.02)
    if "ring" in name:
        assert result.point_sources == () and "a curve" in result.refit_note
    if name == "ring":
        assert result.vertices < 16_677 and result.certificate.width < 1.83e-5


@pytest.mark.parametrize(
    "name",
    [
        "wolfcamp",
        "annulus",
        "plume",
        "smooth",
        "capped",
        pytest.param("patch", marks=pytest.mark.slow),
    ],
)
def test_outside_files(name, outside):
    problem = fdi.load(outside / "cases" / f"{name}.toml")
    cost = json.loads((outside / "cases" / "expected.json").read_text())[name]["cost"]
    kind, degree = (None, 1) if name in ("wolfcamp", "annulus") else ("guaranteed", "auto")
    enclosed(Known(problem, problem.settings.alpha, cost), kind, degree=degree)


@pytest.mark.slow
def test_aquifer():
    """The optimum comes from a separate solver."""
    enclosed(Known(fdi.load("aquifer"), 0.02, 0.00805220721269), "guaranteed", tolerance=0.002)


@pytest.mark.slow
def test_chip_on_a_coarse_mesh():
    """The optimum comes from a series. scripts/chip-power runs the example to its end."""
    signed = fdi.load("chip", "source.nonnegative=false")
    enclosed(Known(signed, 2e-5, 76.328762509), "guaranteed", tolerance=0.02, prove="last-step")
    result = fdi.solve(fdi.load("chip"), alpha=4e-5, max_vertices=600, estimator="enriched")
    watts = fdi.source_image(result, (20, 20))[0][::-1] * 0.0005**2
    assert [watts[3:11, 3:9].sum(), watts[11:16, 11:19].sum()] == pytest.approx([6, 2.7], rel=0.02)


def assert_found(
    result,
    sources,
    distance,
):
    found = result.sources[: len(sources)]
    for *position, weight in sources:
        nearest = min(found, key=lambda x: np.linalg.norm(np.subtract(x.position, position)))
        assert np.linalg.norm(np.subtract(nearest.position, position)) <= distance
        assert nearest.weight == pytest.approx(weight, rel=0.12)
        assert nearest.weight * weight > 0
    assert result.status == "converged"
    if result.problem.settings.noise is not None:
        assert 1.2 * result.noise <= result.misfit <= 1.5 * result.noise
    elif result.problem.settings.alpha is None:  # a sigma aims at the draw's own chi²
        assert 0.5 <= result.chi2 <= 1.5


def test_two_wells():
    result, wells = fdi.solve(fdi.load("two-wells")), [(0.3, 0.62, 1.0), (0.7, 0.35, 0.6)]
    assert_found(result, wells, 0.01)
    for x, (*position, weight) in zip(result.point_sources, wells, strict=True):
        assert np.linalg.norm(np.subtract(x.position, position)) <= 0.004
        assert x.weight == pytest.approx(weight, rel=0.02)


@pytest.mark.slow
def test_leak():
    """The inner ranges come from a separate solver."""
    result = fdi.solve(fdi.load("leak-questions"), degree="auto")
    assert_found(result, [(0.58, 0.61, 1.0)], 0.02)
    (x,), errors = result.point_sources, np.array([0.00056, 0.00059, 0.001687])
    assert np.all(
        abs(np.subtract([*x.position, x.weight], [0.580056, 0.609854, 0.998588])) < errors / 2
    )
    assert [*x.position_error, x.weight_error] == pytest.approx(errors, rel=0.25)
    inner = {
        "total": (0.9891761, 1.008736),
        "east": (0.5760364, 0.5835062),
        "south_west": (0, 0.2628669),
        "well": (0.0194489, 0.02076851),
    }
    for name, (low, high) in inner.items():
        found = result.answers[name]
        assert found.kind == result.certificate.kind == "guaranteed"
        assert low in found and high in found and found.upper - found.lower <= 1.12 * (high - low)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dipole", "two-dipoles"])
def test_dipoles_in_outside_files(name, outside):
    expected = json.loads((outside / "cases" / "expected.json").read_text())[name]
    found = fdi.solve(fdi.load(outside / "cases" / f"{name}.toml")).dipoles
    for x, truth in zip(found, np.array(expected["dipoles"]), strict=True):
        assert np.linalg.norm(x.position - truth[:3]) <= expected["within"]
        assert np.linalg.norm(x.moment - truth[3:]) <= 0.1 * np.linalg.norm(truth[3:])


def test_the_series_for_a_dipole_is_the_derivative_of_that_for_a_source():
    electrodes, (place, step) = np.eye(3), np.array([[0.4, 0.15, 0.25], [1e-5, -2e-5, 3e-5]])
    ends = [exact.head_potentials(electrodes, place + x * step / 2) for x in (1, -1)]
    dipole = exact.dipole_potentials(electrodes, place, step, (0.8, 0.9, 1), (1, 0.1, 1))
    assert dipole == pytest.approx(ends[0] - ends[1], rel=1e-6)


def test_pollutant():
    result, truth = fdi.solve(pollutant.problem()), (*pollutant.OUTFALL, pollutant.RATE)
    assert_found(result, [truth], 0.02)
    (x,) = result.point_sources
    assert np.all(
        abs(np.subtract([*x.position, x.weight], truth))
        < 3 * np.array([*x.position_error, x.weight_error])
    )


@pytest.mark.parametrize("name", ["two-rings", "bang-bang"])
@pytest.mark.parametrize(("length", "height"), [(2e3, 1e9), (1e-4, 1e-9)])
def test_other_units_and_places(name, length, height):
    x, y = 250 * length, 2000 * length
    original = fdi.load(name)
    alpha = original.settings.alpha * length**2 * (height if name == "two-rings" else 1 / height)
    formula = {"two-rings": "state + 0.001 * phi", "bang-bang": "state + phi"}[name]
    problem = fdi.load(
        name,
        [
            f"domain.corners={[[x - length, y - length], [x + length, y + length]]}",
            f"domain.mesh_size={0.15 * length}",
            f"define.r=sqrt((x - {x})**2 + (y - {y})**2) / {length}",
            f"data.expression={height} * ({formula})",
        ],
    )
    enclosed(
        Known(problem, alpha, OPTIMA[name][1] * (length * height) ** 2),
        "guaranteed",
        tolerance=0.02,
    )


def test_pumping_test():
    result = fdi.solve(fdi.load("pumping-test"))
    for name, true in in_time.AQUIFER.items():
        assert (
            abs(result.parameters[name].value - true)
            < 2 * result.parameters[name].error
            < 0.05 * true
        )
    assert (
        -950 * in_time.hantush(np.hypot(60, 40), 30, *in_time.AQUIFER.values())
        in result.answers["house"]
    )


def test_heat_flux():
    times, flux = fdi.solve(fdi.load("heat-flux")).timeline.history.T
    assert np.trapezoid(np.abs(flux - in_time.burner(times)), times) < 0.03 * np.trapezoid(
        flux, times
    )


def test_spill():
    result = fdi.solve(fdi.load("spill"))
    times, rate = result.timeline.history.T
    total = np.trapezoid(true := in_time.release(times), times)
    assert np.trapezoid(np.abs(rate - true), times) < 0.3 * total
    assert total in result.answers["total"]
    assert np.trapezoid(times * true, times) / total in result.answers["when"]


def test_profile_shows_the_cavity_and_names_the_dead_electrode():
    result = fdi.solve(fdi.load("profile"))
    table = grounds.section(result)
    assert result.left_out == ("station 35",) and 0.7 < result.chi2 < 1.2
    assert grounds.median_near(table, 28, -2.5, 1) > 4 * grounds.median_near(table, 12, -2.5, 2)
    assert grounds.median_near(table, 60, -4, 2) == pytest.approx(400, rel=0.4)


@pytest.mark.slow
def test_beam():
    result = fdi.solve(beam.problem())
    truth, top = beam.true_load(result.mesh), ds(beam.TOP, degree=6)
    error = result.source - truth
    assert assemble(inner(error, error) * top) < 0.15**2 * assemble(inner(truth, truth) * top)


@pytest.mark.slow
def test_cavity():
    """Without the force, the flow at half height would rise on the left and sink on the right."""
    result = fdi.solve(cavity.problem())
    rises = PointEvaluator(result.mesh, [(0.15, 0.5), (0.5, 0.5), (0.85, 0.5)])
    signs = np.sign(rises.evaluate(result.state.subfunctions[0])[:, 1])
    assert result.status == "converged" and signs[0] == signs[2] == -signs[1]


@pytest.mark.slow
def test_plume():
    result = fdi.solve(plume.problem())
    mass, centre = assemble(result.source * dx), SpatialCoordinate(result.mesh)
    assert mass == pytest.approx(np.pi / 20, rel=0.15)
    found = [assemble(result.source * x * dx) / mass for x in centre]
    assert found == pytest.approx([0.5, 0.6], abs=0.03)
