"""For other programs: the discrete cost to differentiate, and bounds for their own sources."""

from typing import Any

import numpy as np
import pyadjoint
from firedrake import Cofunction, Function

from .certificate import Certificate
from .discretisation import Discretisation
from .errors import InputError
from .estimators.gap import Gap
from .fem.triangulation import as_function
from .problem import Problem
from .settings import require_positive


def reduced_functional(problem: Problem, alpha: float) -> pyadjoint.ReducedFunctional:
    """The smooth part of the cost on the first mesh, on a private tape.

    That is all of it for L2, and the misfit for the others. A measure's control is the Function
    whose nodal values are the Diracs' weights.
    """
    require_positive("alpha", alpha)
    with pyadjoint.stop_annotating():
        return problem.penalty.functional(Discretisation(problem), alpha)


def certify(problem: Problem, alpha: float, source: Any) -> Certificate:
    """An interval that holds both the exact optimum and the exact cost of any feasible source.

    The source is a Function on any mesh of the domain, on which the bounds are computed. A
    measure may also be a Cofunction of weights at the vertices, or `(points, weights)`.
    """
    require_positive("alpha", alpha)
    penalty, domain = problem.penalty, problem.domain
    with pyadjoint.stop_annotating():
        if isinstance(source, Function | Cofunction):
            domain = problem.domain_of(source.function_space().mesh())
        discretisation = Discretisation(problem, domain)
        load = penalty.load(source, discretisation.support)
        variation = discretisation.comm.allreduce(load.variation(discretisation.grid).sum())
        if not np.isfinite(variation):
            raise InputError("the source is not finite")
        penalty.require_feasible(load, alpha)
        discretisation.require_balance(load)
        return Gap(discretisation.solution(source, load, alpha)).assess(prove=True).certificate


def taylor_rate(functional: pyadjoint.ReducedFunctional) -> float | None:
    """The order of the first Taylor remainder: 2 for a right gradient, None for a flat cost."""
    zero = functional.controls[0].control
    space = zero.function_space()
    direction = as_function(space, np.random.default_rng(0).random(space.dof_dset.size))
    # A step that doubles the cost keeps the remainders clear of rounding in any units.
    cost = float(functional(zero))
    slope = functional.derivative()._ad_dot(direction)
    curvature = functional.hessian(direction)._ad_dot(direction)
    if not curvature > 0:
        return None
    size = np.sqrt((cost or curvature) / curvature)
    steps = size * 0.5 ** np.arange(3)
    remainders = [
        abs(functional(as_function(space, step * direction.dat.data_ro)) - cost - step * slope)
        for step in steps
    ]
    return float(np.log2(np.divide(remainders[:-1], remainders[1:])).min())
