"""The state's degree is a parameter of the discrete problem."""

import pytest
from known import PENALTIES, bump, layered, sine_mode, unit_box

import fdinverse as fdi
from fdinverse.estimators.gap import Gap
from fdinverse.optimisers.goal import Goal
from fdinverse.penalties.problem import DiscreteProblem
from fdinverse.problems import exact

CASES = {name: lambda name=name: bump(unit_box(), name, [0.5, 0.5], 0.45) for name in PENALTIES}
CASES["mixed sides"] = lambda: layered("l2", source=(0, 0.5), nonnegative=True)


def solved(problem, alpha, degree):
    return DiscreteProblem(problem, degree=degree).minimiser(alpha, Goal(tolerance=1e-9))[0]


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("case", CASES)
def test_the_proofs_hold_at_any_degree(case, degree):
    problem, alpha, cost = CASES[case]()
    solution = solved(problem, alpha, degree)
    assert solution.state.ufl_element().degree() == degree
    certificate = Gap(solution).assess(prove=True).certificate
    assert certificate.kind == "guaranteed" and cost in certificate
    if case != "measure":  # the duality bound near a Dirac is sharp for linear states alone
        linear = Gap(solved(problem, alpha, 1)).assess(prove=True).certificate
        assert certificate.width < 1.5 * linear.width


@pytest.mark.parametrize(("degree", "rate"), [(1, 2), (2, 4)])
def test_the_cost_converges_at_twice_the_degree(degree, rate):
    cases = (sine_mode(unit_box(1, size=size)) for size in (1 / 8, 1 / 16))
    coarse, fine = (solved(problem, alpha, degree).cost - cost for problem, alpha, cost in cases)
    assert coarse / fine == pytest.approx(2**rate, rel=0.05)


def test_a_floating_equation_in_quadratics():
    problem = fdi.load("eeg")
    linear, quadratic = (solved(problem, problem.settings.alpha, degree) for degree in (1, 2))
    certificate = Gap(quadratic).assess(prove=True).certificate
    assert exact.eeg().cost in certificate
    assert quadratic.cost == pytest.approx(linear.cost, rel=0.02)
