"""Runs for an unknown coefficient."""

import json
from dataclasses import replace

import numpy as np
import pytest
from firedrake import Function
from firedrake.adjoint import taylor_test
from known import Known, enclosed, slab, unit_box
from media import adjacent, reaction, ring, tank, tank_readings

import fdinverse as fdi
from fdinverse.errors import NotConverged
from fdinverse.geometry.internals import owned, writable
from fdinverse.inversions.nonlinear import NonlinearSolver
from fdinverse.inversions.survey import SurveyProblem

slow = pytest.mark.slow
CONTACTS = np.linspace(0.05, 0.3, 8)


@pytest.mark.parametrize(
    ("dim", "length", "tolerance"),
    [
        (2, 0.2, 0.005),
        pytest.param(2, 0, 0.005, marks=slow),
        pytest.param(1, 0.2, 0.001, marks=slow),
        pytest.param(3, 0.2, 0.05, marks=slow),
    ],
)
def test_a_manufactured_reaction(dim, length, tolerance):
    result = enclosed(reaction(dim, length), "estimated", tolerance=tolerance)
    assert any("local minimum" in text for text in result.certificate.assumptions)
    assert result.unknown == "reaction"


@pytest.mark.parallel(2)
def test_a_manufactured_diffusion(outside):
    problem = fdi.load(outside / "cases" / "conductivity.toml")
    cost = json.loads((outside / "cases" / "expected.json").read_text())["conductivity"]["cost"]
    result = enclosed(Known(problem, 1e-4, cost), "estimated", tolerance=0.005)
    image = fdi.source_image(result, (10, 2))[0]
    assert image == pytest.approx(np.tile(1.05 + np.arange(10) / 10, (2, 1)), rel=0.005)


def test_pumping():
    result = fdi.solve(fdi.load("pumping"))
    assert result.status == "converged" and 0.85 <= result.chi2 <= 1.15
    assert result.noise == pytest.approx(0.002 * 312**0.5) and result.suspects == ()
    x, y = np.meshgrid(np.arange(21, 80, 2), np.arange(79, 20, -2))
    blobs = (38, 58, 12, 1.2), (64, 40, 11, -1.2)
    truth = sum(c * np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * s**2)) for a, b, s, c in blobs)
    found = np.log(fdi.source_image(result, (50, 50))[0][10:40, 10:40] / 0.001)
    assert np.linalg.norm(found - truth) <= 0.15 * np.linalg.norm(truth)
    classes = fdi.class_image(result, (50, 50))
    assert [classes[21, 19], classes[30, 32], classes[5, 45]] == [1, -1, 0]
    assert np.linalg.norm(result.fitted - result.problem.data.values) == pytest.approx(
        result.misfit
    )


def core(reference, contact=None, sigma=1e-3):
    """A tank whose middle conducts three times as well, with an instrument's fixed errors."""
    stations = fdi.Stations(ring(8), width=0.3, contact=contact)
    random, plain = np.random.default_rng(0), adjacent(stations)
    values = tank_readings(plain, 0.3, CONTACTS, core=3) + sigma * random.normal(size=64)
    if not reference:
        return adjacent(stations, values, sigma=sigma)
    offsets = 0.002 * random.normal(size=64)
    before = adjacent(stations, tank_readings(plain, 0.3, CONTACTS) + offsets)
    return adjacent(stations, values + offsets, sigma=sigma, reference=before)


@pytest.mark.parallel([1, 2])
@pytest.mark.slow
def test_the_change_from_a_reference_under_tv_and_bounds(common_path):
    unknown = fdi.Unknown("diffusion", weight="sensitivity", sharpen=0.7)
    problem = tank(core(reference=True), fdi.TV(bounds=(0.8, 3)), unknown=unknown)
    result = fdi.solve(problem, alpha=1e-4, tolerance=0.2)
    assert [*result.contacts.values()] == pytest.approx(CONTACTS, abs=0.01)
    image, classes = fdi.source_image(result, (9, 9))[0], fdi.class_image(result, (9, 9))
    assert image[4, 4] == pytest.approx(3, rel=0.1) and np.nanmax(image) <= 3 + 1e-9
    assert classes[4].tolist() == [0, 0, 1, 1, 1, 1, 1, 0, 0] and np.nanmin(classes) == 0
    assert np.linalg.norm(result.fitted - problem.data.values) == pytest.approx(result.misfit)
    fdi.save(result, common_path, pixels=(9, 9), classes=True)
    loaded = fdi.load_result(common_path)
    assert (loaded.unknown, loaded.contacts) == ("diffusion", result.contacts)
    assert fdi.source_image(loaded, (9, 9))[0] == pytest.approx(image, nan_ok=True)
    again = fdi.solve(problem, alpha=1e-4, tolerance=0.2, start=loaded)
    assert again.history[-1].iterations < result.history[0].iterations


def test_contacts_are_fitted_with_the_coefficient():
    """The penalty shifts all alike, since a poor conductor beneath them reads much the same."""
    surveys = (core(False, contact, sigma=1e-6) for contact in (None, CONTACTS))
    free, given = (fdi.solve(tank(x), alpha=1e-4, tolerance=0.1) for x in surveys)
    assert np.diff([*free.contacts.values()]) == pytest.approx(np.diff(CONTACTS), rel=0.1)
    assert [*given.contacts.values()] == CONTACTS.tolist() and free.cost < given.cost


def test_data_that_the_prior_explains_and_data_that_nothing_does():
    stations = fdi.Stations(ring(8), width=0.3, contact=CONTACTS)
    values = tank_readings(adjacent(stations), 0.3, CONTACTS)
    result = fdi.solve(tank(adjacent(stations, values, sigma=0.01)))
    assert result.alpha is None and not owned(result.source).any()
    noisy = values * np.random.default_rng(0).normal(1, 0.01, 64)
    with pytest.raises(fdi.InputError, match="rows contradict one another"):
        fdi.solve(tank(adjacent(stations, noisy, sigma=1e-5)))


def test_a_failed_step_ends_with_the_best_result(monkeypatch):
    problem, target, calls = tank(core(False, CONTACTS)), NonlinearSolver._target, []

    def failing(*arguments):
        calls.append(None)
        if len(calls) > 1:
            raise NotConverged("no step")
        return target(*arguments)

    monkeypatch.setattr(NonlinearSolver, "_target", failing)
    result = fdi.solve(problem, alpha=1e-5)
    assert (result.status, result.reason) == ("limit", "no step")
    assert result.cost < SurveyProblem(problem, degree=2).zero_cost / 2


@pytest.mark.parametrize("kind", ["field", "survey"])
def test_gradient_and_hessian_pass_the_taylor_test(kind):
    problem = reaction(2).problem if kind == "field" else tank(core(True))
    functional, random = fdi.reduced_functional(problem, 1e-5), np.random.default_rng(0)
    point, direction = (Function(functional.controls[0].control) for _ in range(2))
    for function, size in ((point, 0.5), (direction, 5.0)):
        writable(function)[:] = size * random.random(len(owned(function)))
    functional(point)
    slope = functional.derivative()._ad_dot(direction)
    curvature = functional.hessian(direction)._ad_dot(direction)
    assert taylor_test(functional, point, direction) > 1.9
    assert taylor_test(functional, point, direction, dJdm=slope, Hm=curvature) > 2.9


def bump(points):
    return np.exp(np.exp(-np.square(points - 0.45).sum(axis=1) / 0.05))


MODELS = {
    "floating": fdi.Diffusion(forcing=lambda x: x[:, 0] - 0.5, boundary=fdi.Neumann()),
    "flow": fdi.Diffusion(velocity=[30, 3], forcing=1),
}


@slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", ["sensors", "image"])
@pytest.mark.parametrize("penalty", [fdi.H1(), fdi.TV(), fdi.L2(bounds=(0.9, 2.5))])
@pytest.mark.filterwarnings("ignore:under the l2 penalty")
def test_simulated_data_are_fitted_to_their_noise(model, kind, penalty):
    points = np.random.default_rng(0).uniform(0.1, 0.9, (30, 2))
    data = fdi.Sensors(points, np.zeros(30)) if kind == "sensors" else fdi.Image(np.zeros((24, 24)))
    problem = fdi.Problem(
        unit_box(), model=MODELS[model], data=data, penalty=penalty, unknown="diffusion"
    )
    result = fdi.solve(fdi.simulate(problem, bump, relative_noise=0.005))
    assert result.status == "converged" and 1.2 <= result.misfit / result.noise <= 1.5
    image = fdi.source_image(result, (10, 10))[0]
    if penalty.name == "l2":  # it fits by small changes at the sensors, and shows no shape
        assert 0.9 - 1e-9 <= image.min() < image.max() <= 2.5
    else:
        assert image[5, 4] > 1.3 * np.median(image)


@slow
def test_a_region_units_and_the_rules_without_a_noise_level():
    """Outside the region the prior stays, and no result depends on the unit of the diffusion."""
    problem, images = fdi.load("pumping"), []
    for factor in (1, 1e6):
        data = problem.data.with_values(problem.data.values / factor, None)
        model = fdi.Diffusion(0.001 * factor)
        result = fdi.solve(replace(problem, model=model, data=data))
        assert result.cross_validated and result.sigma * factor == pytest.approx(0.002, rel=0.15)
        images.append(fdi.source_image(result, (8, 8))[0] / factor)
    assert images[0] == pytest.approx(images[1], rel=0.01)
    curve = fdi.solve(problem, rule="l-curve", tolerance=0.05)
    assert 0.5 < curve.misfit / (0.002 * 312**0.5) < 2
    domain = unit_box(regions={"west": slab(0, 0.5)})
    known = reaction(2)
    west = replace(known.problem, domain=domain, penalty=fdi.H1(region="west"))
    image = fdi.source_image(fdi.solve(west, alpha=known.alpha), (4, 4))[0]
    assert image[:, 2:] == pytest.approx(10) and np.ptp(image[:, 0]) > 3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ("coefficient.name=reaction", "positive model.reaction"),
        ("coefficient.name=speed", '"diffusion", "reaction" or "capacity"'),
        ("coefficient.penalty=measure coefficient.length=", "h1, l2, tv or gaussian"),
        ("coefficient.prior=1", "value in .model."),
        ("coefficient.bounds=[-3,-1]", "not for its logarithm"),
        ("coefficient.bounds=[2,1]", "lower one lies above"),
        ("coefficient.sharpen=1", "tv penalty alone"),
        ("coefficient.classes=true output.pixels=", "needs output.pixels"),
        ("source.penalty=l2", "only one of source and coefficient"),
        ("stations.file=", "needs stations.file"),
        ("stations.contact=1", "needs electrodes"),
        ("stations.width=2", "off the boundary"),
        ("boundary.neumann=0", "row 2 needs both b and n"),
        ("data.relative_to_change=0.1", "needs a reference"),
        ("questions.total.integral=1", "its questions need penalty = .gaussian."),
    ],
)
def test_bad_cases(changes, cause):
    with pytest.raises(fdi.InputError, match=cause):
        fdi.solve(fdi.load("pumping", changes.split()))


@slow
def test_readings_that_nothing_can_give_are_left_out_or_if_kept_end_the_run():
    problem = fdi.load("pumping")

    def solved(factors, keep=("all",)):
        values = problem.data.values * [factors.get(row, 1) for row in range(2, 314)]
        survey = problem.data.with_values(values, None)
        survey.keep = frozenset(keep)
        return fdi.solve(replace(problem, data=survey), noise=0.035)

    result = solved({40: -1, 90: 10}, keep=())
    assert result.status == "converged" and set(result.left_out) == {"row 40", "row 90"}
    with pytest.raises(fdi.InputError, match="comes from pumping.csv, row 40"):
        solved({40: -1})
    result = solved({40: -1, 90: 10})
    assert result.status == "limit" and "does not settle" in result.reason
    assert "comes from pumping.csv, row 90" in result.reason
