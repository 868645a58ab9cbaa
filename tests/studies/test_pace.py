"""The length of the last step."""

from types import SimpleNamespace

import numpy as np
import pytest
from known import unit_box

import adaptivity
import fdinverse as fdi
from fdinverse.proofs.gap import POINTS, Gap
from fdinverse.studies.pace import last_growth, shown_order


def step(vertices, width, alpha=1.0):
    ends = {"lower": 1.0, "cost": 1.0, "upper": 1 + width}
    return SimpleNamespace(vertices=vertices, alpha=alpha, kind="guaranteed", **ends)


def test_it_follows_the_rate_that_was_seen():
    history = [step(100, 0.16), step(400, 0.01), step(400, 0.5, alpha=0.1)]
    assert (order := shown_order(history, 2)) == pytest.approx(4)
    assert last_growth(order, 2, 0.65 * 9) == pytest.approx(3)
    assert last_growth(order, 2, 0.65 * 81) == pytest.approx(3)  # the first of two equal steps
    assert last_growth(order, 2, 1e3) is None and shown_order(history[1:], 2) is None


@pytest.mark.parametrize("growth", [1.6, 5])
def test_the_mesh_grows_by_about_that(growth):
    def estimate(domain):
        random = np.random.default_rng(0)
        return adaptivity.Estimate(random.random(domain.mesh.num_cells()) ** 40, 1e-9, growth)

    steps = adaptivity.adapt(unit_box(size=0.04), lambda domain, _: domain, estimate)
    coarse, fine = (next(steps).domain.vertices for _ in range(2))
    assert fine / coarse == pytest.approx(growth, rel=0.15)


def test_a_hopeless_proof_is_not_tried_again(monkeypatch):
    proved, assess = [], Gap.assess

    def counting(gap, prove, **rest):
        proved.extend([gap.discrete.grid.domain.vertices] * prove)
        return assess(gap, prove, **rest)

    monkeypatch.setattr(Gap, "assess", counting)
    result = fdi.solve(fdi.load("leak"), alpha=1e-3, tolerance=1e-7, max_vertices=3000, refit=False)
    assert 0 < max(proved) < result.vertices and result.certificate.assumptions == (
        POINTS.assumption,
    )
