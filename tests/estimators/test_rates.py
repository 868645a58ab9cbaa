"""Rates on uniform meshes."""

import numpy as np
import pytest
from known import slow_for

import fdinverse as fdi
from adaptivity import refine
from fdinverse.estimators.residual import Residuals
from fdinverse.inversions.source import SourceProblem
from fdinverse.optimisers.goal import Goal
from fdinverse.problems import exact

CASES = {"mother": exact.mother, "bang-bang": exact.bang_bang, "two-rings": exact.two_rings}


def rate(steps, values):
    """In h, by least squares."""
    return -2 * np.polyfit(np.log([step.vertices for step in steps]), np.log(values), 1)[0]


@pytest.mark.parametrize("name", slow_for(CASES, "bang-bang"))
def test_uniform_meshes(name):
    result = fdi.solve(
        fdi.load(name),
        refinement="uniform",
        estimator="residual",
        tolerance=1e-9,
        max_vertices=32_000,
    )
    steps, optimum = result.history[1:], CASES[name]().cost
    assert (result.status, result.certificate.kind) == ("limit", "estimated")
    errors = [abs(step.cost - optimum) for step in steps]
    assert rate(steps, errors) > 1.7
    # On coarser meshes a term of higher order leads, which makes the mean rate of `mother` 2.4.
    assert rate(steps[-2:], errors[-2:]) == pytest.approx(2, abs=0.3)
    iterations = [step.iterations for step in steps]
    assert max(iterations) <= min(iterations) + 6
    assert all(step.lower <= optimum <= step.upper for step in steps)


@pytest.mark.parametrize("name", CASES)
def test_rates_of_the_residual_terms(name):
    problem, terms = fdi.load(name), []
    coarse = refine(problem.domain)
    for domain in (coarse, refine(refine(coarse))):
        discrete = SourceProblem(problem, domain)
        residuals = Residuals(discrete.minimiser(problem.settings.alpha, Goal()).solution)
        log = np.log(domain.diameter / np.median(discrete.grid.diameters))
        bounds = (
            residuals.state_l2,
            residuals.adjoint_l2,
            residuals.adjoint_l1,
            residuals.adjoint_maximum,
        )
        terms.append(np.array([bound.value for bound in bounds]) / [1, 1, log, log**2])
    state, *adjoint = np.log(terms[0] / terms[1]) / np.log(4)
    assert state == pytest.approx(1.5 if name == "two-rings" else 2, abs=0.3)  # a line of Diracs
    if name == "mother":  # its residual is so small that it falls with h too
        assert min(adjoint) > 2
    else:
        assert adjoint == pytest.approx([2, 2, 2], abs=0.3)
