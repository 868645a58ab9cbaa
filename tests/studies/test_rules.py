"""The choice of alpha."""

import numpy as np
import pytest
from firedrake import SpatialCoordinate
from known import PENALTIES, sines, slow_for, unit_box

import fdinverse as fdi
from adaptivity import Box, mesh_shape


def noisy(penalty, level=0.02):
    problem = fdi.Problem(unit_box(), data=fdi.Field(0), penalty=PENALTIES[penalty]())
    x, y = SpatialCoordinate(problem.mesh)
    source = ([[0.4, 0.55]], [1.0]) if penalty == "measure" else 1 + x * y
    return fdi.simulate(problem, source, relative_noise=level, grid_points=17)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("tau", [(1.2, 1.5), (2.0, 2.1)])
def test_discrepancy_meets_proposition_2_1(penalty, tau):
    result = fdi.solve(noisy(penalty), tau=tau)
    assert result.status == "converged" and result.certificate.kind == "guaranteed"
    assert tau[0] * result.noise <= result.misfit <= tau[1] * result.noise
    assert result.certificate.state_error <= (tau[0] - 1) * result.noise
    assert result.cost - result.certificate.lower <= (tau[0] ** 2 - 1) / 2 * result.noise**2


@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_zero_source_may_be_the_answer(penalty):
    result = fdi.solve(
        fdi.Problem(unit_box(), data=fdi.Field(sines), penalty=PENALTIES[penalty]()), noise=0.6
    )
    assert (result.status, result.alpha, result.source_norm) == ("converged", None, 0)
    assert result.misfit == pytest.approx(0.5)


@pytest.mark.parametrize("penalty", ["l2", "ball"])
def test_a_noise_level_that_no_alpha_reaches(penalty):
    twice = fdi.Sensors([[0.5, 0.5], [0.5, 0.5], [0.2, 0.3]], [1, 2, 0.5])
    with pytest.raises(fdi.InputError, match="no alpha reaches the noise level"):
        fdi.solve(fdi.Problem(unit_box(), data=twice, penalty=PENALTIES[penalty]()), noise=0.01)


@pytest.mark.parametrize("penalty", slow_for(PENALTIES, "measure"))
def test_l_curve_finds_the_noise_level(penalty):
    problem = noisy(penalty, 0.05)
    result = fdi.solve(problem, rule="l-curve", tolerance=0.05)
    assert result.status == "converged" and len(result.l_curve) > 5
    assert 0.5 < result.misfit / problem.settings.noise < 2


@pytest.mark.parametrize("penalty", ["l2", pytest.param("ball", marks=pytest.mark.slow)])
def test_wells_in_map_coordinates_above_a_high_background(penalty):
    random = np.random.default_rng(0)
    places, corner = random.random((40, 2)), np.array([5e5, 4e6])
    heads = 120 + 5 * sines(places) + 0.05 * random.standard_normal(40)
    problem = fdi.Problem(
        mesh_shape(Box(corner, corner + 3000)),
        model=fdi.Diffusion(1e-3, boundary=fdi.Dirichlet(120)),
        data=fdi.Sensors(corner + 3000 * places, heads, sigma=0.05),
        penalty=PENALTIES[penalty](),
    )
    result = fdi.solve(problem, max_vertices=60_000, degree=1)
    assert (result.status, result.certificate.kind) == ("converged", "guaranteed")
    assert max(step.iterations for step in result.history if step.vertices > 5000) < 45


def test_the_last_mesh_gets_its_best_alpha():
    result = fdi.solve(fdi.load("leak"), estimator="residual", max_vertices=1000)
    assert result.status == "limit" and 1.2 <= result.misfit / result.noise <= 1.5


def test_the_l_curve_ignores_bends_from_rounding():
    problem = fdi.load("leak")
    with pytest.warns(fdi.InputWarning, match="no clear corner"):
        result = fdi.solve(problem, rule="l-curve")
    assert result.sources[0].position == pytest.approx((0.58, 0.61), abs=0.02)


def test_a_measure_far_from_its_data_is_weighted_by_default():
    """Without the weight, all its mass would lie on the rim of its region."""
    problem = fdi.load("leak", ["source.weight=", "accuracy.estimator=enriched"])
    strongest = fdi.solve(problem, refit=False, degree=2).sources[0]
    assert strongest.position == pytest.approx((0.58, 0.61), abs=0.03)
