"""The test of a linearisation, and the samples that replace one which fails."""

import numpy as np
import pytest
from beliefs import Fin, agrees, chains, draw, heads_in_rod, matern
from transient import unit_mesh

import fdinverse as fdi
from fdinverse.posterior.linearity import LIMIT

PLACES = np.array([0.2, 0.45, 0.8])


def rod(deviation, sigma):
    """Return the problem of a rod's diffusion, and its answers' moments from long chains."""
    random, centres = np.random.default_rng(1), (np.arange(60) + 0.5) / 60
    prior = matern(centres[:, None], deviation, 0.6)
    values = heads_in_rod(draw(prior, random), PLACES) + sigma * random.normal(size=3)
    problem = fdi.Problem(
        unit_mesh(1, 24),
        model=fdi.Diffusion(forcing=1),
        data=fdi.Sensors(PLACES, values, sigma=sigma),
        penalty=fdi.Gaussian(deviation=deviation, length=0.6),
        unknown="diffusion",
        questions={"mean": fdi.Integral(), "head": fdi.StateAt([0.62])},
    )

    def log_likelihood(logs):
        return -np.square((heads_in_rod(logs, PLACES) - values) / sigma).sum(axis=1) / 2

    logs = chains(
        log_likelihood, np.linalg.cholesky(prior), random, min(15 * sigma / deviation, 0.5)
    )
    answers = np.c_[np.exp(logs).mean(axis=1), heads_in_rod(logs, np.array([0.62]))]
    return problem, answers.mean(axis=0), answers.std(axis=0), logs.std(axis=0)


@pytest.mark.parallel([1, 2])
def test_a_mild_coefficient_passes_its_test():
    problem, means, deviations, _ = rod(0.1, 0.002)
    result = fdi.solve(problem)
    assert result.posterior.method == "linearised" and result.posterior.linearisation_error < LIMIT
    for answer, *exact in zip(result.answers.values(), means, deviations, strict=True):
        agrees(answer.posterior, *exact, 0.2, 0.07)
        assert answer.lower is answer.upper is None


def test_a_strong_coefficient_is_sampled():
    problem, means, deviations, of_field = rod(1.0, 0.004)
    result = fdi.solve(problem, samples=3, tolerance=0.05)
    own = result.posterior
    assert own.method == "sampled" and own.linearisation_error > LIMIT and own.effective_size >= 200
    for answer, *exact in zip(result.answers.values(), means, deviations, strict=True):
        agrees(answer.posterior, *exact, 0.25, 0.25)
    table = result.tables["posterior.csv"]
    ratios = np.interp((np.arange(60) + 0.5) / 60, table["x"], table["deviation"]) / of_field
    assert abs(ratios.mean() - 1) < 0.08 and len(result.samples) == 3


def test_no_deviation_is_given_if_sampling_is_stopped():
    steps, problem = [], rod(1.0, 0.004)[0]
    quick = {"tolerance": 0.05, "callback": steps.append}
    result = fdi.solve(problem, stop=lambda: "enough" if steps else None, **quick)
    assert result.status == "limit" and result.posterior.method == "none"
    assert result.deviation is None and not any(x.posterior for x in result.answers.values())


@pytest.mark.parametrize(
    ("sigma", "more"),
    [(0.005, {}), (0.012, {}), pytest.param(0.012, {"model": None}, marks=pytest.mark.slow)],
)
def test_two_parameters_agree_with_quadrature(sigma, more):
    values = Fin.readings(0.1, 8.0) + sigma * np.array([0.5, -1.0, 0.3, 0.4])
    result = fdi.solve(Fin.problem(values, sigma, **more))
    own = result.posterior
    assert own.method == "sampled" and own.effective_size >= 500
    for fitted, *exact in zip(
        result.parameters.values(), *Fin.quadrature(values, sigma), strict=True
    ):
        agrees(fitted.posterior, *exact, 0.15, 0.1)
        assert fitted.error == fitted.posterior.deviation


@pytest.mark.parallel([1, 2])
def test_well_fixed_parameters_pass_and_answer_questions():
    values, questions = Fin.readings(0.1, 8.0), {"y": fdi.StateAt([0.02])}
    result = fdi.solve(Fin.problem(values, 3e-4, model=None, questions=questions))
    assert result.posterior.method == "linearised"
    for fitted, *exact in zip(
        result.parameters.values(), *Fin.quadrature(values, 3e-4), strict=True
    ):
        agrees(fdi.Moments(fitted.value, fitted.error), *exact)
    truth = (1 - np.cosh(80**0.5 * 0.48) / np.cosh(80**0.5 / 2)) / 8
    answer = result.answers["y"].posterior
    assert abs(answer.mean - truth) < 0.3 * answer.deviation < 1e-4


@pytest.mark.slow
def test_a_wide_domain_that_the_data_do_not_see_does_not_blunt_the_test():
    """The ground's mesh is 80 times as wide as the line, and its far nodes do not move at all."""
    problem = fdi.load("profile", ["coefficient.penalty=gaussian", "accuracy.max_vertices=1500"])
    assert fdi.solve(problem).posterior.linearisation_error > 0.05
