"""For other programs: the discrete cost to differentiate, and bounds for their own sources."""

import io
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

import numpy as np
import pyadjoint
from firedrake import Cofunction, Function

from ..errors import InputError
from ..fem.any_space import assign, flat
from ..fitting.parameter_cost import parameter_functional
from ..inversions.choice import discrete_problem
from ..proofs.gap import Gap
from ..quadrature.projection import LEAST_EFFORT
from ..results.certificate import Certificate
from ..statement.problem import Problem
from ..statement.settings import require_positive
from ..studies.degree import first_mesh_degree


def reduced_functional(problem: Problem, alpha: float | None = None) -> pyadjoint.ReducedFunctional:
    """Return the smooth part of the discrete cost on the first mesh, on a tape of its own.

    That is the whole cost for L2 and H1, and half the squared misfit for the other penalties. Its
    derivatives come from the same forward map as those of `solve`.

    Parameters
    ----------
    problem
        Its ``settings.degree`` is the state's. Here ``"auto"`` is 1, or 2 for a coefficient.
    alpha
        The penalty's factor. Parameters that are fitted alone need none.

    Returns
    -------
    pyadjoint.ReducedFunctional
        Its control is the source less its prior. For a measure that is the ``Function`` whose
        nodal values are the Diracs' weights, and for a coefficient ``log(coefficient / prior)``.
        A history's lives on a line of time, and a source in both place and time has a component for
        each node in time. Parameters beside a field stay at their start. For parameters alone, it
        holds ``log(value / start)`` of each that keeps its sign, and else ``value - start``.

    Examples
    --------
    >>> functional = fdi.reduced_functional(problem, 1e-3)
    >>> zero = functional.controls[0].control
    >>> gradient = functional.derivative()
    """
    with problem.in_use():
        discrete = discrete_problem(problem, degree=first_mesh_degree(problem))
        if problem.parameters and not problem.sought.has_alpha:
            return parameter_functional(discrete)
        require_positive("alpha", alpha)
        return discrete.functional(alpha or 0.0)


def certify(
    problem: Problem, alpha: float, source: Any, *, degree: int | None = None
) -> Certificate:
    """Return an interval that holds both the exact optimum and the exact cost of a given source.

    Parameters
    ----------
    problem
        A problem for a source.
    alpha
        The penalty's factor.
    source
        A feasible ``Function`` of degree 3 or less, on any mesh of the domain with the same tags.
        The bounds are computed on that mesh. For H1 and TV it must be continuous. A measure may
        also be a ``Cofunction`` of weights at the vertices, or ``(points, weights)``.
    degree
        The degree of the state: by default that of the run which computed the source, or else 1.
        A higher one narrows the interval for a source of a higher degree.

    Examples
    --------
    >>> again = fdi.certify(result.problem, result.alpha, result.source)
    >>> again.lower <= result.certificate.upper and result.certificate.lower <= again.upper
    True
    """
    require_positive("alpha", alpha)
    if problem.time is not None or problem.parameters or problem.is_general:
        raise InputError(
            "only a steady source in a linear scalar model without parameters has a certificate; "
            "use `solve`"
        )
    degree = getattr(source, "fdinverse_degree", 1) if degree is None else degree
    if isinstance(degree, bool) or degree not in (1, 2, 3):
        raise InputError(f"degree must be 1, 2 or 3, not {degree!r}")
    with problem.in_use():
        domain, effort = problem.domain, LEAST_EFFORT
        if isinstance(source, Function | Cofunction):
            domain = problem.domain_of(source.function_space().mesh())
        while True:
            discrete = discrete_problem(problem, domain, degree=int(degree), effort=effort)
            gap = Gap(discrete.foreign_solution(source, float(alpha)))
            gap.dual.require_feasible(gap.solution.load, alpha)
            found, finer = gap.assess(prove=True), effort.raised()
            if found.share("quadrature") < 0.3 or finer is None or not finer.proof:
                break
            effort = finer
    # The estimate that stands in for a dual bound holds for the minimiser alone.
    return found.certificate if gap.dual.is_bound else replace(found.certificate, lower=0.0)


def taylor_rate(functional: pyadjoint.ReducedFunctional, largest: float = np.inf) -> float | None:
    """Return the order of the first Taylor remainder: 2 for a right gradient, None if it is flat.

    The control stays below the `largest` size.
    """
    space, random = functional.controls[0].control.function_space(), np.random.default_rng(0)
    point, direction = (Function(space) for _ in range(2))
    cost, count = float(functional(Function(space))), len(flat(point))
    for function in (point, direction):
        assign(function, random.random(count))
    slope = functional.derivative()._ad_dot(direction)
    curvature = abs(functional.hessian(direction)._ad_dot(direction))
    if not curvature > 0:
        return None
    # At this size a source changes the cost by its own amount, in any units. The point lies
    # uphill, and the steps are so short that an error of 0.1% in the slope outweighs the curvature.
    size = np.copysign(min(np.sqrt((cost or curvature) / curvature), largest), slope)
    assign(point, size * flat(point))
    assign(direction, size / 20 * flat(direction))
    with redirect_stdout(io.StringIO()):
        return float(pyadjoint.taylor_test(functional, point, direction))
