"""TAO's own Newton methods reach the interior-point method's optimum, on adapted meshes too."""

import pytest
from known import Known, enclosed, layered

import fdinverse as fdi
from fdinverse.problems import exact


def bang_bang():
    return Known(fdi.load("bang-bang"), 0.5, exact.bang_bang().cost)


def nonnegative_l2():
    return layered("l2", nonnegative=True)


@pytest.mark.parallel(2)
def test_on_two_ranks():
    test_bounded_newton_methods(bang_bang, "bntr")
    test_bounded_newton_methods(nonnegative_l2, "bnls")


@pytest.mark.parametrize("optimiser", ["bnls", "bntr"])
@pytest.mark.parametrize("case", [bang_bang, nonnegative_l2])
def test_bounded_newton_methods(case, optimiser):
    known = case()
    result = enclosed(known, "guaranteed", optimiser=optimiser, prove="last-step")
    assert result.vertices > known.problem.domain.vertices
    default = fdi.solve(known.problem, alpha=known.alpha, start=result, tolerance=0.01)
    assert default.vertices == result.vertices
    assert result.cost == pytest.approx(default.cost, rel=2e-6)
