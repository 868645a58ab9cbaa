"""The state's degree is a parameter of the discrete problem."""

import numpy as np
import pytest
from firedrake import TestFunction, assemble
from known import PENALTIES, bump, layered, sine_mode, unit_box

import fdinverse as fdi
from fdinverse.fem import matrices
from fdinverse.inversions.source import SourceProblem
from fdinverse.optimisers.goal import Goal
from fdinverse.problems import exact
from fdinverse.proofs.gap import Gap

CASES = {name: lambda name=name: bump(unit_box(), name, [0.5, 0.5], 0.45) for name in PENALTIES}
CASES["mixed sides"] = lambda: layered("l2", source=(0, 0.5), nonnegative=True)


def solved(problem, alpha, degree):
    return SourceProblem(problem, degree=degree).minimiser(alpha, Goal(tolerance=1e-9)).solution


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
        lowest = Gap(solved(problem, alpha, 1)).assess(prove=True).certificate
        assert certificate.width < 1.5 * lowest.width


@pytest.mark.parametrize(("degree", "rate"), [(1, 2), (2, 4)])
def test_the_cost_converges_at_twice_the_degree(degree, rate):
    cases = (sine_mode(unit_box(1, size=size)) for size in (1 / 8, 1 / 16))
    coarse, fine = (solved(problem, alpha, degree).cost - cost for problem, alpha, cost in cases)
    assert coarse / fine == pytest.approx(2**rate, rel=0.05)


def test_a_floating_equation_in_quadratics():
    problem = fdi.load("eeg")
    linears, quadratic = (solved(problem, problem.settings.alpha, degree) for degree in (1, 2))
    certificate = Gap(quadratic).assess(prove=True).certificate
    assert exact.eeg().cost in certificate
    assert quadratic.cost == pytest.approx(linears.cost, rel=0.02)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_matrix_from_the_cells_is_that_of_the_form(dim):
    tensor = (np.eye(dim) + 0.3).tolist()
    model = fdi.Diffusion(tensor, reaction=lambda p: p[:, 0], boundary=fdi.Robin(2.0, 0.0))
    problem = fdi.Problem(unit_box(dim, size=0.4), model=model, data=fdi.Field(1), penalty=fdi.L2())
    discrete = SourceProblem(problem)
    form = discrete.equation.matrix(discrete.enriched.space)
    assert (discrete.enriched.operator - form).norm() < 1e-13 * form.norm()


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("place", [{}, {"boundary": ["left", "top"]}])
@pytest.mark.parametrize("degree", [1, 3])
def test_the_sources_load_is_that_of_the_form(degree, place):
    model = fdi.Diffusion(reaction=1, boundary=fdi.Neumann())
    problem = fdi.Problem(
        unit_box(size=0.4), model=model, data=fdi.Field(1), penalty=fdi.L2(**place)
    )
    discrete = SourceProblem(problem, degree=degree)
    sources = discrete.penalty.space
    values = np.random.default_rng(0).random(len(sources.live))
    form = discrete.support.form(sources.function(values) * TestFunction(discrete.system.space))
    load = matrices.multiply(sources.coupling(discrete.system.space), values, transpose=True)
    assert load == pytest.approx(assemble(form).dat.data_ro, abs=1e-14)
