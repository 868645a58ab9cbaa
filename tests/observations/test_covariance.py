"""Correlated errors, in every kind of fit."""

import re
from copy import copy

import numpy as np
import pytest
from beliefs import Box, Dense, Fin, agrees, draw, matern
from command import run
from heads import MODEL, RING, TWO, in_disc, layers
from scipy.optimize import least_squares, minimize
from scipy.stats import chi2
from transient import logged, unit_mesh

import fdinverse as fdi

slow = pytest.mark.slow


def neighbours(count, sigma, share=0.8):
    """Errors that each keep a share of the one before, and that grow along the rows."""
    sizes = sigma * np.linspace(0.5, 2, count)
    return share ** np.abs(np.subtract.outer(*[np.arange(count)] * 2)) * np.outer(sizes, sizes)


def whitened_norm(residual, covariance):
    return np.sqrt(residual @ np.linalg.solve(covariance, residual))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("dim", [1, 2])
def test_the_interval_holds_the_exact_optimum(dim):
    random, box, errors = (
        np.random.default_rng(0),
        Box(dim, (600, 120)[dim - 1]),
        neighbours(9, 0.01),
    )
    places = random.uniform(0.1, 0.9, (9, dim))
    rows = box.rows(places)
    values = rows @ (20 * box.points[:, 0]) + draw(errors, random)
    data = fdi.Sensors(places, values, covariance=errors)
    result = fdi.solve(fdi.Problem(unit_mesh(dim), data=data, penalty=fdi.L2()), alpha=0.5)
    exact = whitened_norm(values, rows @ rows.T / box.volume / 0.5 + errors) ** 2 / 2
    assert result.certificate.kind == "guaranteed" and exact in result.certificate
    assert result.misfit == pytest.approx(whitened_norm(values - result.fitted, errors))


def test_a_direction_without_variance_is_ignored():
    """The readings have lost their mean, which the rod's state has not."""
    box, places, average = Box(1), np.linspace(0.1, 0.9, 12), np.eye(12) - 1 / 12
    values = box.rows(places) @ np.full(300, 8.0)
    data = fdi.Sensors(places, average @ values, covariance=1e-6 * average, keep="all")
    prior = fdi.Gaussian(deviation=10, length=2)
    result = fdi.solve(fdi.Problem(unit_mesh(1, 16), data=data, penalty=prior))
    assert result.fitted == pytest.approx(values, abs=0.02)


def test_a_range_is_that_of_the_ellipsoid():
    """Two readings of a rod, whose sum is far less sure than their difference."""
    box, places = Box(1, 60), np.array([[0.3], [0.7]])
    rows, errors = box.rows(places), 0.02**2 * np.array([[1, 0.95], [0.95, 1]])
    values, weight = rows @ np.full(60, 2.0), (box.points[:, 0] - 0.5) * box.volume
    problem = fdi.Problem(
        unit_mesh(1, 10),
        data=fdi.Sensors(places, values, covariance=errors),
        penalty=fdi.L2(nonnegative=True, bounds=(0, 2.5)),
        questions={"tilt": fdi.Integral(lambda x: x[:, 0] - 0.5)},
    )
    result = fdi.solve(problem)
    room = chi2.ppf(result.confidence, 2)
    fits = {"type": "ineq", "fun": lambda u: room - whitened_norm(values - rows @ u, errors) ** 2}
    options = {"bounds": [(0, 2.5)] * 60, "constraints": fits, "tol": 1e-9}
    most = -minimize(lambda u: -100 * weight @ u, np.full(60, 2.0), **options).fun / 100
    answer = result.answers["tilt"]
    assert answer.kind == "guaranteed" and most <= answer.upper <= 1.1 * most  # as documented


def test_the_posterior_and_its_surprises():
    random, box, errors = np.random.default_rng(0), Box(1), neighbours(12, 0.02)
    places, prior = np.linspace(0.05, 0.95, 12), matern(box.points, 20, 0.4)
    rows = box.rows(places)
    values = rows @ draw(prior, random) + draw(errors, random)
    problem = fdi.Problem(
        unit_mesh(1, 16),
        data=fdi.Sensors(places, values, covariance=errors),
        penalty=fdi.Gaussian(deviation=20, length=0.4),
        questions={"total": fdi.Integral()},
    )
    result, dense = fdi.solve(problem), Dense.of(prior, rows, values, errors)
    agrees(result.answers["total"].posterior, *np.ravel(dense.of_rows(np.full(300, box.volume))))
    precision = np.linalg.inv(rows @ prior @ rows.T + errors)
    scores = precision @ values / np.sqrt(precision.diagonal())
    assert result.posterior.surprises == pytest.approx(scores, abs=0.1)


@pytest.mark.parametrize("more", [{"model": None}, pytest.param({}, marks=slow)])
def test_parameters_are_those_of_generalised_least_squares(more):
    errors = neighbours(4, 1e-4)
    values = Fin.readings(0.1, 8.0) + draw(errors, np.random.default_rng(0))
    problem = Fin.problem(values, 1.0, **more)
    result = fdi.solve(problem.with_data(fdi.Sensors(Fin.places, values, covariance=errors)))
    root = np.linalg.cholesky(errors)
    exact = least_squares(lambda x: np.linalg.solve(root, Fin.readings(*x) - values), [0.1, 8])
    deviations = np.sqrt(np.linalg.inv(exact.jac.T @ exact.jac).diagonal())
    for found, *moments in zip(result.parameters.values(), exact.x, deviations, strict=True):
        agrees(fdi.Moments(found.value, found.error), *moments)


def _source(result):
    return fdi.source_image(result, (20, 20))[0]


def _history(result):
    times, values = result.timeline.history.T
    return np.interp(np.linspace(times[0], times[-1], 50), times, values)


@pytest.mark.parametrize(
    ("case", "sigma", "changes", "found"),
    [
        pytest.param(
            "leak", 2.7e-4, ["data.noise="], lambda x: x.point_sources[0].position, marks=slow
        ),
        ("pumping-test", 0.01, ["questions="], lambda x: np.log([*x.problem.values.values()])),
        pytest.param("pumping", 0.002, ["data.sigma="], _source, marks=slow),
        pytest.param("spill", 0.03, ["data.sigma=", "questions="], _history, marks=slow),
    ],
)
def test_a_known_pattern_of_errors_does_not_move_the_fit(case, sigma, changes, found, tmp_path):
    """The pattern is 30 times the noise, and the covariance says that it may be."""
    count = len(fdi.load(case).data.values)
    pattern = 30 * sigma * np.random.default_rng(0).choice([-1, 1], count)
    results = []
    for size in (0, 1):
        covariance = sigma**2 * np.eye(count) + size * np.outer(pattern, pattern)
        np.save(tmp_path / "errors.npy", covariance)
        problem = fdi.load(case, [*changes, f"data.covariance='{tmp_path / 'errors.npy'}'"])
        data = copy(problem.data)
        data.values = data.values + size * pattern
        results.append(result := fdi.solve(problem.with_data(data)))
        assert result.status == "converged" and not result.left_out
        residual = data.values - result.fitted
        assert result.misfit == pytest.approx(whitened_norm(residual, covariance), rel=1e-4)
    plain, disturbed = map(np.array, map(found, results))
    assert np.linalg.norm(disturbed - plain) < 0.03 * np.linalg.norm(plain)


@slow
def test_the_derivatives_of_a_resistivity_survey(tmp_path):
    sigma = fdi.load("profile").data.sigma
    np.save(tmp_path / "errors.npy", neighbours(len(sigma), 1) * np.outer(sigma, sigma))
    report = run(
        "check", "profile", "--set", f"data.covariance='{tmp_path}/errors.npy'", cwd=tmp_path
    )[0]
    assert float(re.search(r"falls at the rate (\S+);", report)[1]) > 1.9


def _background(sigma):
    """The errors that the rest of a brain causes, under an average reference."""
    random = np.random.default_rng(1)
    others = [in_disc([*random.uniform(-0.05, 0.05, 2), *random.normal(size=2)]) for _ in range(5)]
    others = 20 * sigma * np.array(others) / np.std(others)
    average = np.eye(32) - 1 / 32
    return average @ (others.T @ others + sigma**2 * np.eye(32)) @ average


@pytest.mark.parallel([1, 2])
def test_a_dipole_under_the_noise_of_other_dipoles():
    truth = np.reshape(TWO, (2, 4))[0]
    clean = in_disc(truth)
    errors = _background(0.01 * clean.std())
    values = clean + draw(errors, np.random.default_rng(0))

    def fitted(**more):
        penalty = fdi.Dipoles(region="brain", count=1)
        data = fdi.Sensors(RING, values, **more)
        return fdi.solve(fdi.Problem(layers(), model=MODEL, data=data, penalty=penalty))

    result, plain = fitted(covariance=errors), fitted(sigma=np.sqrt(errors.diagonal()), keep="all")
    (own,), (other,) = result.dipoles, plain.dipoles
    assert (np.abs(own.position - truth[:2]) < 3 * np.array(own.position_error)).all()
    distances = [np.linalg.norm(x.position - truth[:2]) for x in (own, other)]
    assert distances[0] < distances[1] / 3 and 0.4 < result.chi2 < 1.6


def test_a_window_takes_the_covariance_of_its_channels():
    truth, times = np.reshape(TWO, (2, 4))[0], np.linspace(0.01, 0.1, 20)
    clean, random = np.outer(np.sin(40 * times), in_disc(truth)), np.random.default_rng(0)
    errors = _background(0.03 * clean.std())
    values = np.ravel(clean + [draw(errors, random) for _ in times])
    model = fdi.Diffusion(
        {"skull": 0.33 / 80, "default": 0.33}, capacity=0, boundary=MODEL.boundary
    )
    data = logged(RING, times, lambda *_: values, covariance=errors)
    penalty = fdi.Dipoles(region="brain")
    result = fdi.solve(
        fdi.Problem(layers(), model=model, data=data, penalty=penalty, time=fdi.Time())
    )
    (own,) = result.dipoles
    assert (np.abs(own.position - truth[:2]) < 3 * np.array(own.position_error)).all()
    assert max(own.position_error) < 1e-3 and 0.8 < result.chi2 < 1.1


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        (np.eye(2), "has 2 rows, but needs one for each of the 3 readings"),
        (np.ones((3, 2)), "must be a square matrix"),
        ("many", "square matrix of numbers"),
        (np.diag([1, 0, 1]), "row 2 of the covariance needs"),
        (np.diag([1, 1, np.nan]), "row 3 of the covariance needs"),
        (np.tril(np.ones((3, 3))), "not symmetric"),
        (2 * np.ones((3, 3)) - np.eye(3), "not positive definite"),
        (np.ones((3, 3)), "is singular"),
    ],
)
def test_what_is_no_covariance(covariance, message):
    with pytest.raises(fdi.InputError, match=message):
        fdi.Sensors([0.2, 0.5, 0.7], [1, 2, 3], covariance=covariance)
