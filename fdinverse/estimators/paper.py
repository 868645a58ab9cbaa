"""The paper's explicit estimates of J_h - J and of |C y_h - C y|², for its three penalties."""

import numpy as np
import ufl
from firedrake import Constant

from ..errors import InputError
from ..fem.bound import Bound
from ..inversions.base import Solution
from ..proofs.duals.choice import dual_of
from ..proofs.lower_bound import best_shift
from ..proofs.model_error import ModelError
from ..results.certificate import Assessment, Certificate
from ..statement.penalties import L2, Ball, Measure
from .residual import Residuals

UNKNOWN_CONSTANTS = "the unknown constants of the residual estimators are set to 1"


def l2_estimate(residuals: Residuals, alpha: float) -> tuple[Bound, Bound]:
    """Return the estimates of the paper's section 3.2."""
    source, adjoint, weight = residuals.source, residuals.adjoint, residuals.weight
    adjoint = ufl.max_value(adjoint, 0) if residuals.nonnegative else adjoint
    rho_u = residuals.on_support((Constant(alpha) * weight * source - adjoint / weight) ** 2).root()
    dual, state = residuals.adjoint_l2 * residuals.inverse_weight + rho_u, residuals.state_l2
    cost = dual * dual * (0.5 / alpha) + state * residuals.misfit
    return cost, dual * dual * (2 / alpha) + state * state * 4


def ball_estimate(residuals: Residuals, alpha: float) -> tuple[Bound, Bound]:
    """Return the estimates of section 4.2, with the term in rho_u that constant cells leave."""
    source, adjoint = residuals.source, residuals.adjoint
    best = ufl.max_value(adjoint, 0) if residuals.nonnegative else abs(adjoint)
    rho_u = residuals.on_support(best - Constant(alpha) * source * adjoint)
    # The Bregman distance and <rho_u, w_h - ŵ> are each at most 2 |w_h - ŵ| in L1.
    dual, state = (rho_u + residuals.adjoint_l1 * 4) * (1 / alpha), residuals.state_l2
    return dual + state * residuals.misfit, (dual + state * state) * 4


def measure_estimate(residuals: Residuals, alpha: float) -> tuple[Bound, Bound]:
    """Return the estimates of section 5.2, without a factor 4 that Proposition 5.1
    does not have.
    """
    state, misfit = residuals.state_l2, residuals.misfit
    pairing, error = state * misfit, residuals.adjoint_maximum * residuals.inverse_weight
    peak = residuals.adjoint_peak() + error.value
    kappa = error * (max(1 - alpha / peak, 0) / error.value if error.value else 0.0)
    dual, primal = pairing + kappa * (alpha * residuals.source_norm), state + kappa * misfit
    return dual + primal * misfit, (dual + primal * primal) * 4


_ESTIMATES = {L2.name: l2_estimate, Ball.name: ball_estimate, Measure.name: measure_estimate}


def assess_residuals(solution: Solution) -> Assessment:
    discrete, grid, alpha = solution.discrete, solution.discrete.grid, solution.alpha
    if not discrete.equation.is_diffusion or discrete.equation.diffusion.excess is not None:
        raise InputError(
            'the residual estimator needs a Diffusion model, scalar and at rest; use "enriched"'
        )
    if (name := discrete.problem.penalty.name) not in _ESTIMATES:
        raise InputError(f'the paper has no residual estimator for {name}; use "enriched"')
    if solution.penalty.bounds is not None or discrete.equation.prior:
        raise InputError(
            'the paper has no residual estimator for a prior or bounds; use "enriched"'
        )
    residuals = Residuals(solution)
    state, adjoint = residuals.state_l2, grid.polynomials(residuals.discrete_adjoint)

    def estimates(shift: float) -> tuple[Bound, Bound]:
        if alpha is None:
            return state * solution.misfit, state * state
        residuals.shift.assign(shift)
        return _ESTIMATES[name](residuals, alpha)

    shift = best_shift(
        solution,
        dual_of(solution.penalty, solution.discrete),
        adjoint,
        lambda x: estimates(x)[0].value,
    )
    (below, squared_error), above = estimates(shift), state * solution.misfit + state * state * 0.5
    model = ModelError(solution, grid.polynomials(solution.state), adjoint + shift, prover=None)
    centre, margin = solution.cost + model.shift, model.margin
    certificate = Certificate(
        lower=float(max(centre - below.value - margin.value, 0.0)),
        upper=float(centre + above.value + margin.value),
        state_error=float(np.sqrt(squared_error.value)),
        assumptions=(UNKNOWN_CONSTANTS, *sorted(margin.assumptions)),
    )
    indicators = (below + above + margin * 2).cells
    return Assessment(certificate, indicators, {"below": below.value}, solution.cost)
