"""Guaranteed intervals on real sites. scripts/no-misses runs a thousand such problems."""

import numpy as np
import pytest
import sites
from known import Known, enclosed, unit_box

import fdinverse as fdi

SAMPLE = [
    (sites.radial, {"dim": 1, "penalty": "tv", "place": "interface"}),
    (sites.radial, {"dim": 1, "penalty": "capped", "place": "side"}),
    (sites.radial, {"dim": 2, "penalty": "measure", "place": "corner"}),
    (sites.radial, {"dim": 2, "penalty": "h1", "place": "inside", "moving": True}),
    (sites.one_sided, {"dim": 2, "place": "interface"}),
    (sites.channel, {"dim": 2, "penalty": "measure", "moving": True}),
    (sites.channel, {"dim": 3, "penalty": "l2", "moving": False}),
    (sites.pixels, {"dim": 3, "penalty": "h1"}),
]


@pytest.mark.parametrize(
    "seed", [pytest.param(x, marks=pytest.mark.parallel(1 + x % 2)) for x in range(len(SAMPLE))]
)
def test_a_sample_of_the_random_problems(seed):
    family, choices = SAMPLE[seed]
    _, optimum, found, _ = sites.intervals(seed, 1 + seed % 3, family, most=150, **choices)
    assert found[-1][2] == "guaranteed"
    assert all(lower <= optimum <= upper for lower, upper, kind in found if kind == "guaranteed")


@pytest.mark.filterwarnings("ignore:no data lie inside")
@pytest.mark.parametrize(("penalty", "seed"), [("l2", 2), ("measure", 4)])
def test_sensors_in_a_channel(penalty, seed):
    known = sites.channel(np.random.default_rng(seed), 2, penalty, moving=penalty == "l2")
    enclosed(known, "guaranteed", tolerance=0.02, degree=2)


def test_an_image_of_a_slab():
    enclosed(sites.pixels(np.random.default_rng(3), 3, "l2"), "guaranteed", tolerance=1e-3)


@pytest.mark.parametrize(
    ("velocity", "side"),
    [(["x", "0"], fdi.Dirichlet()), (["1", "0"], fdi.Robin(1)), (["sin(y)", "0"], fdi.Dirichlet())],
    ids=["divergence", "inflow", "no cubic"],
)
def test_a_velocity_outside_the_proof_is_estimated(velocity, side):
    flow = fdi.load("mother", f"model.velocity={velocity}").model.velocity
    model = fdi.Diffusion(velocity=[x.default for x in flow], boundary=side)
    problem = fdi.Problem(unit_box(size=0.3), model=model, data=fdi.Field(1), penalty=fdi.L2())
    assumptions = fdi.solve(problem, alpha=1.0, tolerance=0.5).certificate.assumptions
    assert any("free of divergence" in text for text in assumptions)


def test_a_frozen_sensitivity_is_guaranteed():
    """With one sensor and the exact weight all places are alike. Here that weight is linear."""
    problem = fdi.Problem(
        unit_box(1, {"site": sites.slab(0.2, 0.5, 1)}),
        data=fdi.Sensors([0.8], [2.0]),
        penalty=fdi.Measure(region="site", weight="sensitivity"),
    )
    enclosed(Known(problem, 0.1, 0.1 * 2 - 0.1**2 / 2), "guaranteed")
