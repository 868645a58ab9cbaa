"""For other programs: the discrete cost to differentiate, and bounds for their own sources."""

import io
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import pyadjoint
from firedrake import Cofunction, Function

from adaptivity.parallel import total

from ..discrete.discretisation import Discretisation
from ..errors import InputError
from ..estimators.assessment import Assessment
from ..estimators.certificate import Certificate
from ..estimators.gap import Gap
from ..geometry.triangulation import as_function
from ..quadrature.projection import LEAST_EFFORT
from ..statement.problem import Problem
from ..statement.settings import require_positive


def reduced_functional(problem: Problem, alpha: float) -> pyadjoint.ReducedFunctional:
    """The smooth part of the cost on the first mesh, on a private tape.

    That is all of it for L2, and the misfit for the others. A measure's control is the Function
    whose nodal values are the Diracs' weights.
    """
    require_positive("alpha", alpha)
    with pyadjoint.stop_annotating():
        problem.restore()
        return problem.penalty.functional(Discretisation(problem), alpha)


def certify(problem: Problem, alpha: float, source: Any) -> Certificate:
    """An interval that holds both the exact optimum and the exact cost of any feasible source.

    The source is a Function on any mesh of the domain, on which the bounds are computed. A
    measure may also be a Cofunction of weights at the vertices, or `(points, weights)`.
    """
    require_positive("alpha", alpha)
    with pyadjoint.stop_annotating():
        problem.restore()
        domain, effort = problem.domain, LEAST_EFFORT
        if isinstance(source, Function | Cofunction):
            domain = problem.domain_of(source.function_space().mesh())
        while True:
            found = _assessed(Discretisation(problem, domain, effort), float(alpha), source)
            finer = effort.raised()
            if found.share("quadrature") < 0.3 or finer is None or not finer.proof:
                return found.certificate
            effort = finer


def _assessed(discretisation: Discretisation, alpha: float, source: Any) -> Assessment:
    load = discretisation.penalty.load(source, discretisation.support)
    if not np.isfinite(total(discretisation.comm, load.variation(discretisation.grid))):
        raise InputError("the source is not finite")
    discretisation.penalty.require_feasible(load, alpha)
    discretisation.require_balance(load)
    return Gap(discretisation.solution(source, load, alpha)).assess(prove=True)


def taylor_rate(functional: pyadjoint.ReducedFunctional) -> float | None:
    """The order of the first Taylor remainder: 2 for a right gradient, None for a flat cost."""
    space, random = functional.controls[0].control.function_space(), np.random.default_rng(0)
    point, direction = (as_function(space, random.random(space.dof_dset.size)) for _ in range(2))
    cost = float(functional(as_function(space, 0.0)))
    slope = functional.derivative()._ad_dot(direction)
    curvature = functional.hessian(direction)._ad_dot(direction)
    if not curvature > 0:
        return None
    # At this size a source changes the cost by its own amount, in any units. The point lies
    # uphill, and the steps are so short that an error of 0.1% in the slope outweighs the curvature.
    size = np.copysign(np.sqrt((cost or curvature) / curvature), slope)
    point.dat.data[:] *= size
    direction.dat.data[:] *= size / 20
    with redirect_stdout(io.StringIO()):
        return float(pyadjoint.taylor_test(functional, point, direction))
