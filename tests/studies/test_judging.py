"""Cross-validation, and readings that the others contradict."""

import numpy as np
import pytest
from known import sines, unit_box

import fdinverse as fdi
from fdinverse.inversions.source import SourceProblem
from fdinverse.optimisers.goal import Goal


def sensors(count, sigma, dim=1, wrong=(), **more):
    random = np.random.default_rng(count)
    points = random.uniform(0.05, 0.95, (count, dim))
    errors = sigma * random.standard_normal(count)
    values = sines(points) + errors
    for index, size in wrong:
        values[index] += size
    names = [f"W-{x}" for x in range(count)]
    return fdi.Sensors(points, values, names=names, **more), errors.std()


@pytest.mark.parallel(2)
@pytest.mark.parametrize(
    ("penalty", "count"),
    [
        (fdi.L2(), 80),
        (fdi.L2(), 600),
        (fdi.Measure(nonnegative=True), 80),
        pytest.param(fdi.Measure(nonnegative=True), 600, marks=pytest.mark.slow),
    ],
)
def test_the_noise_is_estimated(penalty, count):
    data, sigma = sensors(count, 0.03)
    result = fdi.solve(fdi.Problem(unit_box(1), data=data, penalty=penalty), degree=2)
    assert result.cross_validated and result.sigma == pytest.approx(sigma, rel=0.1)
    assert result.status == "converged" and result.suspects == ()


def test_the_noise_of_an_image_is_estimated():
    centres = (np.arange(24) + 0.5) / 24
    noise = 0.05 * np.random.default_rng(0).standard_normal((24, 24))
    values = np.outer(*[np.sin(np.pi * centres)] * 2) + noise
    values[3, 7] += 0.5
    problem = fdi.Problem(unit_box(2, size=0.2), data=fdi.Image(values), penalty=fdi.L2())
    result = fdi.solve(problem, estimator="enriched")
    assert result.sigma == pytest.approx(0.05, rel=0.12) and result.suspects == ("row 4, column 8",)


@pytest.mark.parametrize(
    "penalty", [fdi.L2(), fdi.L2(bounds=(0, 9)), fdi.Ball(), fdi.Measure(), fdi.H1(), fdi.TV()]
)
def test_leverages_are_the_fit_s_derivatives(penalty):
    data, alpha = sensors(12, 0.05)[0], 0.11 if isinstance(penalty, fdi.Ball) else 1e-4

    def fit(values):
        discrete = SourceProblem(
            fdi.Problem(unit_box(1), data=data.with_values(values), penalty=penalty)
        )
        optimum = discrete.minimiser(alpha, Goal(1e-9))
        return optimum, values - optimum.solution.residual

    (optimum, before), change = fit(data.values), np.cos(np.arange(12))
    after = fit(data.values + 1e-4 * change)[1]
    assert optimum.influence([change])[0] == pytest.approx(
        change @ (after - before) / 1e-4, rel=0.05, abs=0.02
    )


@pytest.mark.parametrize(("count", "sigma"), [(5, 0.03), (14, 0.0)])
def test_too_few_readings_are_said_to_be(count, sigma):
    with pytest.raises(fdi.InputError, match=f"{count} readings are too few.*data.sigma"):
        fdi.solve(
            fdi.Problem(unit_box(1), data=sensors(count, sigma)[0], penalty=fdi.L2()), degree=2
        )


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("floating", [False, True])
def test_suspects_come_worst_first(floating):
    data = sensors(40, 0.01, 2, [(7, 0.3), (21, -0.8)])[0]
    model = fdi.Diffusion(boundary=fdi.Neumann() if floating else ())
    if floating:  # a state that suits these sides, at some level
        data.values += 50 + np.cos(np.pi * data.points).prod(axis=1) - sines(data.points)
    problem = fdi.Problem(unit_box(2), model=model, data=data, penalty=fdi.L2())
    assert fdi.solve(problem, alpha=1e-3, estimator="enriched", tolerance=0.5).suspects == (
        "W-21",
        "W-7",
    )


@pytest.mark.parametrize("error", [0, 0.3])
def test_the_aquifer_s_wells(error):
    problem = fdi.load("aquifer", ["source.alpha=", "accuracy.tolerance="])
    problem.data.values[problem.data.names.index("W-17")] += error
    assert fdi.solve(problem, estimator="enriched", degree=2).suspects == ("W-17",) * bool(error)
