"""The rule for readings with a sigma, judged by the distance from the true source."""

from functools import cache

import numpy as np
import pytest
from known import unit_box

import fdinverse as fdi
from fdinverse.functions.conversion import as_coefficient

X = np.linspace(0.01, 0.99, 400)[:, None]
WAVES, HEIGHTS, SIGMA = np.pi * np.array([1, 3, 6]), np.array([10, 8, 8]), 0.005


def stated(count=400, excess=1.0, sigma=SIGMA):
    """The errors' norm is `excess` times what is expected."""
    points, errors = X[:: 400 // count], np.random.default_rng(2).standard_normal(count)
    errors *= excess * SIGMA / np.sqrt(np.mean(errors**2))
    values = np.sin(points * WAVES) @ (HEIGHTS / WAVES**2) + errors
    return fdi.Problem(unit_box(1), data=fdi.Sensors(points, values, sigma=sigma), penalty=fdi.L2())


def error(problem, **settings):
    result = fdi.solve(problem, degree=2, estimator="enriched", **settings)
    true = np.sin(X * WAVES) @ HEIGHTS
    return np.linalg.norm(as_coefficient(result.source, "")(X) - true) / np.linalg.norm(true)


@cache
def best(count):
    return min(error(stated(count), alpha=x, tolerance=1e-3) for x in np.logspace(-5, -1, 13))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("count", [40, 400])
@pytest.mark.slow
def test_it_comes_near_the_best_alpha(count):
    assert error(stated(count)) < 1.3 * best(count)


@pytest.mark.parametrize("excess", [0.9, 1.1, 1.5])
def test_a_draw_with_more_noise_than_expected_does_not_send_alpha_to_0(excess):
    assert error(stated(excess=excess)) < 1.6 * best(400)


@pytest.mark.parametrize("rule", [None, "discrepancy"])
@pytest.mark.parametrize("count", [100, 400])
def test_a_sigma_that_is_far_too_small_is_refused(count, rule):
    with pytest.raises(fdi.InputError, match=r"too small .* raise sigma or noise [45]"):
        error(stated(count, sigma=SIGMA / 5), rule=rule)


@pytest.mark.parametrize("asked", [{"rule": "discrepancy"}, {"tau": (1.2, 1.5)}, {"noise": 0.1}])
def test_the_discrepancy_principle_stays_for_a_noise_and_when_asked_for(asked):
    assert 1.2**2 <= fdi.solve(stated(), degree=2, **asked).chi2 <= 1.5**2


def precisely_read(source, penalty, count, sigma):
    """Return the result for sensors so precise that the first meshes cannot fit them."""
    points = np.linspace(0.02, 0.98, count)[:, None]
    problem = fdi.Problem(unit_box(1), data=fdi.Sensors(points, np.zeros(count)), penalty=penalty)
    values = fdi.simulate(problem, source, relative_noise=0).data.values
    values = values + sigma * np.random.default_rng(0).standard_normal(count)
    return fdi.solve(problem.with_data(fdi.Sensors(points, values, sigma=sigma)))


@pytest.mark.parametrize(
    "count, height, sigma", [(25, 1, 1e-5), (25, 2, 1e-5), (25, 2.8, 1e-4), (40, 2.8, 1e-4)]
)
def test_a_ball_finds_its_height_wherever_that_lies_between_the_steps(count, height, sigma):
    result = precisely_read(lambda x: np.where(x[:, 0] < 0.4, 1, -height), fdi.Ball(), count, sigma)
    assert result.status == "converged"
    assert 1 / result.alpha == pytest.approx(height, rel=0.01)


@pytest.mark.parametrize("count", [25, 100])
@pytest.mark.slow
def test_point_sources_are_found_at_the_end_of_double_precision(count):
    places, weights = np.array([[0.333], [0.61]]), np.array([1.0, -2.0])
    result = precisely_read((places, weights), fdi.Measure(), count, 1e-5)
    assert result.chi2 < 2
    for place, weight in zip(places, weights, strict=True):
        near = [x.weight for x in result.sources if abs(x.position[0] - place[0]) < 0.03]
        assert sum(near) == pytest.approx(weight, rel=0.01)


def test_pure_noise_needs_no_source():
    errors = 1.05 * np.random.default_rng(0).standard_normal(400)
    problem = fdi.Problem(unit_box(1), data=fdi.Sensors(X, errors, sigma=1), penalty=fdi.L2())
    assert np.abs(fdi.solve(problem, degree=2).fitted).max() < 0.15


def test_a_function_has_no_chi_squared():
    problem = fdi.Problem(unit_box(1), data=fdi.Field(1), penalty=fdi.L2())
    with pytest.raises(fdi.InputError, match="needs readings or a grid"):
        fdi.solve(problem, rule="chi-squared", noise=0.1)
