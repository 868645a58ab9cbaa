"""The interval under a Gaussian prior, whose discrete cost may lie below the exact one too."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..proofs.duals.gaussian import prior_errors
from ..results.certificate import Assessment
from ..unknowns.continuous import ContinuousSpace
from .certified import Shortfall


def two_sided(
    estimator: Callable[[Any, Shortfall], Assessment], solution: Any, shortfall: Shortfall
) -> Assessment:
    """Raise the upper end by what a finer mesh could add to the prior's term."""
    found = estimator(solution, shortfall)
    if solution.alpha is None:
        return found
    rise = found.terms.get("dual", 0.0)  # a control has only what halving has shown
    if isinstance(solution.penalty.space, ContinuousSpace):
        values = solution.discrete.linearisation_of(solution).values
        rise = prior_errors(solution.penalty, values, solution.alpha)[1].value
    upper = found.certificate.upper + rise
    return replace(found, certificate=replace(found.certificate, upper=upper))
