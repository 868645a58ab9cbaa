"""The choice of new sensors, against that from a dense covariance."""

import numpy as np
import pytest
from beliefs import Box, Dense, Fin, history_rows, matern
from transient import logged, unit_mesh

import fdinverse as fdi

PLACES = np.linspace(0.06, 0.9, 13)


def check(result, covariance, groups, sigmas, variance):
    """Require that each chosen place is about the best, and leaves what is stated."""
    for place in result.design:
        after = [
            Dense.of(covariance, rows, 0 * rows[:, 0], sigma).covariance
            for rows, sigma in zip(groups, np.broadcast_to(sigmas, len(groups)), strict=True)
        ]
        left, own = np.sqrt([*map(variance, after)]), int(place.name) - 1
        assert left[own] <= 1.01 * left.min()
        assert place.deviation == pytest.approx(left[own], rel=0.04)
        covariance, groups = after[own], [x * (i != own) for i, x in enumerate(groups)]


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("question", ["total", None])
@pytest.mark.parametrize("is_read", [True, False])
def test_wells_in_a_rod(question, is_read):
    box, sigmas = Box(1), np.where(np.arange(13) == 12, 0.3, 0.01)
    covariance, data = matern(box.points, 20, 0.3), None
    if is_read:
        data = fdi.Sensors([0.2, 0.3], [0.5, 0.6], sigma=0.02)
        covariance = Dense.of(covariance, box.rows(data.points), data.values, 0.02).covariance
    problem = fdi.Problem(
        unit_mesh(1, 16),
        data=data,
        penalty=fdi.Gaussian(deviation=20, length=0.3),
        questions={"total": fdi.Integral()},
        design=fdi.Design(PLACES, count=3, question=question, sigma=sigmas),
    )
    result = fdi.solve(problem)
    assert result.status == "converged" and len(result.design) == 3
    variance = np.mean if question else lambda x: x.diagonal().mean()
    check(result, covariance, box.rows(PLACES)[:, None], sigmas, variance)
    assert result.tables["ranking.csv"]["name"][0] == result.design[0].name


def test_a_logger_counts_with_all_its_times():
    knots, times = np.linspace(0, 1, 201), np.linspace(0.2, 1, 5)
    prior, places = matern((knots[1:, None] + knots[:-1, None]) / 2, 2, 0.3), PLACES[4::2]
    data = logged([[0.95]], times, lambda *_: np.full(5, 0.01), sigma=0.01)
    problem = fdi.Problem(
        unit_mesh(1, 16),
        data=data,
        penalty=fdi.Gaussian(deviation=2, length=0.3),
        time=fdi.Time(),
        source=fdi.History(point=[0.25]),
        questions={"total": fdi.Integral()},
        design=fdi.Design(places, count=2, question="total"),
    )
    first, *groups = (history_rows([x] * 5, times, 0.25, knots) for x in (0.95, *places))
    covariance = Dense.of(prior, first, data.values, 0.01).covariance
    check(fdi.solve(problem), covariance, groups, 0.01, np.mean)


def test_a_place_for_one_parameter():
    def slopes(places):
        class Read(Fin):
            pass

        Read.places, truth = places, np.array([0.1, 8.0])
        steps = 1e-6 * np.eye(2)
        return (
            np.transpose([Read.readings(*truth + x) - Read.readings(*truth) for x in steps]) / 1e-6
        )

    design = fdi.Design(PLACES[:7], count=2, question="k")
    result = fdi.solve(Fin.problem(Fin.readings(0.1, 8.0), 2e-4, model=None, design=design))
    covariance = 2e-4**2 * np.linalg.inv(slopes(Fin.places).T @ slopes(Fin.places))
    check(result, covariance, slopes(PLACES[:7])[:, None], 2e-4, lambda x: x[0, 0])


PRIOR, HEADS = fdi.Gaussian(deviation=1, length=0.3), fdi.Sensors([0.2, 0.6], [1, 2], sigma=0.1)


@pytest.mark.parametrize(
    ("design", "more", "message"),
    [
        ({"count": 14}, {}, "whole number from 1 to 13"),
        ({"question": "sum"}, {}, "question 'sum' is unknown"),
        ({"places": [0.5, 7]}, {}, "the candidate '2'.* outside"),
        ({"places": np.zeros(4_000)}, {}, "limit of 3,000"),
        ({"times": [1]}, {}, "in time alone"),
        ({}, {"penalty": fdi.L2()}, "gaussian|Gaussian"),
        ({}, {"data": None}, "give the sigma"),
        ({"sigma": 1}, {"data": None, "penalty": fdi.Gaussian()}, "deviation and length"),
    ],
)
def test_bad_designs(design, more, message):
    with pytest.raises(fdi.InputError, match=message):
        wanted = fdi.Design(**{"places": PLACES} | design)
        fdi.Problem(unit_mesh(1), **{"data": HEADS, "penalty": PRIOR, "design": wanted} | more)
