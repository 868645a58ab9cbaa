"""The estimate for any residual, against manufactured optima."""

import numpy as np
import pytest
from equations import EQUATIONS, Coefficient, DirichletControl, Elasticity, Stokes, Transport

import fdinverse as fdi

NAMES = [x.__name__ for x in EQUATIONS]


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("kind", EQUATIONS, ids=NAMES)
def test_a_manufactured_optimum_is_reached_and_every_interval_holds_it(kind):
    result, exact = fdi.solve(kind().problem(), tolerance=2e-3), kind.cost()
    assert result.status == "converged" and result.cost == pytest.approx(exact, rel=2e-3)
    assert kind().distance(result) < 0.05
    assert result.certificate.kind == "estimated"
    assert any("local minimum" in x for x in result.certificate.assumptions)
    for step in result.history[-3:]:
        assert step.lower <= exact <= step.upper
        estimate = abs((step.lower + step.upper) / 2 - step.cost)
        assert 1 / 3 < estimate / abs(step.cost - exact) < 3


def test_the_spaces_stay_those_of_the_user():
    result = fdi.solve(Stokes().problem(), tolerance=0.5)
    own = Stokes()(result.mesh)
    assert result.state.function_space() == own.space
    assert result.source.function_space() == own.control.function_space()


@pytest.mark.parametrize(
    ("kind", "penalty", "alpha"),
    [
        (Elasticity, fdi.L2(bounds=(0, 0.3)), 1e-2),
        (Stokes, fdi.Ball(), 2),
        (Transport, fdi.TV(), 1e-2),
        pytest.param(Transport, fdi.Measure(), 1e-2, marks=pytest.mark.slow),
        (DirichletControl, fdi.H1(), 1e-2),
    ],
    ids=lambda x: getattr(x, "name", None),
)
@pytest.mark.slow
def test_a_coarse_interval_holds_the_cost_of_a_finer_run(kind, penalty, alpha):
    problem = kind().problem(penalty=penalty)
    fine = fdi.solve(problem, alpha=alpha, tolerance=0.01)
    finer = fdi.solve(
        problem, alpha=alpha, tolerance=1e-9, max_vertices=2 * fine.vertices, start=fine
    )
    assert finer.vertices > fine.vertices and finer.cost in fine.certificate


def test_bounds_hold_between_the_nodes_of_a_discontinuous_control():
    result = fdi.solve(Elasticity().problem(penalty=fdi.L2(bounds=(0, 0.3))))
    at_corners = result.snapshot().components["source"]
    assert at_corners.min() > -1e-12 and np.isclose(at_corners.max(), 0.3, atol=1e-4)


@pytest.mark.parallel([1, 2])
def test_both_formulations_agree_for_a_coefficient():
    result = fdi.solve(Coefficient(formulation="all-at-once").problem(), tolerance=2e-3)
    assert result.status == "converged" and Coefficient.cost() in result.certificate
