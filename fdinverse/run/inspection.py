"""For other programs: the discrete cost to differentiate, and bounds for their own sources."""

import io
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

import numpy as np
import pyadjoint
from firedrake import Cofunction, Function

from ..errors import InputError
from ..estimators.certificate import Assessment, Certificate
from ..estimators.gap import Gap
from ..geometry.internals import as_function, owned_count, writable
from ..penalties.base import NO_DUAL_BOUND
from ..penalties.coefficient import discrete_problem
from ..penalties.problem import DiscreteProblem
from ..quadrature.projection import LEAST_EFFORT
from ..statement.problem import Problem
from ..statement.settings import require_positive
from .result import degree_behind


def as_stated(problem: Problem) -> DiscreteProblem:
    """On its own mesh. The state is linear, but quadratic for a coefficient."""
    return discrete_problem(problem, degree=2 if problem.unknown else 1)


def reduced_functional(problem: Problem, alpha: float) -> pyadjoint.ReducedFunctional:
    """The smooth part of the cost on the first mesh, on a private tape.

    That is all of it for L2 and H1, and the misfit for the others. A measure's control is the
    Function whose nodal values are the Diracs' weights. With a prior, it is the source less that.
    A coefficient's is log(coefficient / prior), and its states are quadratic.
    """
    require_positive("alpha", alpha)
    with pyadjoint.stop_annotating():
        problem.restore()
        return as_stated(problem).functional(alpha)


def certify(
    problem: Problem, alpha: float, source: Any, *, degree: int | None = None
) -> Certificate:
    """An interval that holds both the exact optimum and the exact cost of any feasible source.

    The source is a Function on any mesh of the domain, on which the bounds are computed. A
    measure may also be a Cofunction of weights at the vertices, or `(points, weights)`.
    `degree` is the state's: by default that of the run which computed the source, or else 1.
    """
    require_positive("alpha", alpha)
    if problem.unknown is not None:
        raise InputError("a coefficient's cost is not convex, and has no certificate; use `solve`")
    degree = degree_behind(source) if degree is None else degree
    if isinstance(degree, bool) or degree not in (1, 2, 3):
        raise InputError(f"degree must be 1, 2 or 3, not {degree!r}")
    with pyadjoint.stop_annotating():
        problem.restore()
        domain, effort = problem.domain, LEAST_EFFORT
        if isinstance(source, Function | Cofunction):
            domain = problem.domain_of(source.function_space().mesh())
        while True:
            discrete = DiscreteProblem(problem, domain, degree=int(degree), effort=effort)
            found = _assessed(discrete, float(alpha), source)
            finer = effort.raised()
            if found.share("quadrature") < 0.3 or finer is None or not finer.proof:
                break
            effort = finer
    # The estimate that stands in for a dual bound holds for the minimiser alone.
    unbounded = NO_DUAL_BOUND in found.certificate.assumptions
    return replace(found.certificate, lower=0.0) if unbounded else found.certificate


def _assessed(discrete: DiscreteProblem, alpha: float, source: Any) -> Assessment:
    solution = discrete.solution(discrete.with_prior(source, -1.0), alpha)
    discrete.penalty.require_feasible(solution.load, alpha)
    discrete.nullspace.require_balance(solution.load)
    return Gap(solution).assess(prove=True)


def taylor_rate(functional: pyadjoint.ReducedFunctional, largest: float = np.inf) -> float | None:
    """The order of the first Taylor remainder: 2 for a right gradient, None for a flat cost.

    The control stays below the `largest` size.
    """
    space, random = functional.controls[0].control.function_space(), np.random.default_rng(0)
    point, direction = (as_function(space, random.random(owned_count(space))) for _ in range(2))
    cost = float(functional(as_function(space, 0.0)))
    slope = functional.derivative()._ad_dot(direction)
    curvature = abs(functional.hessian(direction)._ad_dot(direction))
    if not curvature > 0:
        return None
    # At this size a source changes the cost by its own amount, in any units. The point lies
    # uphill, and the steps are so short that an error of 0.1% in the slope outweighs the curvature.
    size = np.copysign(min(np.sqrt((cost or curvature) / curvature), largest), slope)
    writable(point)[:] *= size
    writable(direction)[:] *= size / 20
    with redirect_stdout(io.StringIO()):
        return float(pyadjoint.taylor_test(functional, point, direction))
