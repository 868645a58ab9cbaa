"""An equation that may be off. On the unit square, each sine mode has its own closed form."""

import numpy as np
import pytest
from firedrake import SpatialCoordinate, UnitSquareMesh, pi, sin

import fdinverse as fdi

MODES, ALPHA = {(1, 1): 1.0, (3, 2): 0.4}, 1e-3


def stated(error, reaction=0, penalty=None):
    x, y = SpatialCoordinate(mesh := UnitSquareMesh(4, 4))
    data = fdi.Field(
        sum(size * sin(m * pi * x) * sin(n * pi * y) for (m, n), size in MODES.items())
    )
    model = fdi.Diffusion(2, reaction=reaction, error=error)
    return fdi.Problem(mesh, model=model, data=data, penalty=penalty or fdi.L2())


def exact(error, reaction):
    values = 2 * np.pi**2 * np.square(list(MODES)).sum(axis=1) + reaction
    return sum(np.square([*MODES.values()]) / 8 / (1 + error**2 / values + 1 / (ALPHA * values**2)))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("error", "reaction"), [(0.1, 0), (5, 30), (100, 0)])
@pytest.mark.parametrize("degree", [1, 3])
def test_every_interval_is_proved_and_holds_the_optimum(error, reaction, degree):
    result = fdi.solve(stated(error, reaction), alpha=ALPHA, degree=degree, prove="every-step")
    assert result.status == "converged"
    for step in result.history:
        assert step.kind == "guaranteed" and step.lower <= exact(error, reaction) <= step.upper


@pytest.mark.parallel([1, 2])
def test_a_nonlinear_model_takes_the_same_norm():
    result = fdi.solve(stated(5, 1e-30 * fdi.Diffusion.state), alpha=ALPHA, tolerance=2e-3)
    assert result.status == "converged" and result.certificate.kind == "estimated"
    assert exact(5, 0) in result.certificate


def test_total_variation_is_proved_and_agrees_with_the_estimate():
    proved, estimated = (
        fdi.solve(stated(5, reaction, fdi.TV()), alpha=ALPHA)
        for reaction in (0, 1e-30 * fdi.Diffusion.state)
    )
    assert proved.certificate.kind == "guaranteed" and estimated.cost >= proved.certificate.lower
    assert estimated.cost == pytest.approx(proved.cost, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"data": fdi.Sensors([(0.5, 0.5)], [1.0])}, "radius"),
        ({"time": fdi.Time(end=1)}, "steady"),
        ({"questions": {"total": fdi.Integral()}}, "exact"),
        ({"model": fdi.Diffusion(boundary=fdi.Neumann(), error=1)}, "energy"),
    ],
)
def test_what_has_no_meaning_with_an_error_is_refused(changes, cause):
    given = {"model": fdi.Diffusion(error=1), "data": fdi.Field(1), "penalty": fdi.L2()} | changes
    with pytest.raises(fdi.InputError, match=cause):
        fdi.solve(fdi.Problem(UnitSquareMesh(2, 2), **given), alpha=1)
