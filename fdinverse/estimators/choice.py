"""Which estimator a run uses."""

from collections.abc import Callable
from typing import Any

from ..inversions.base import DiscreteProblem
from ..results.certificate import Assessment
from ..statement.settings import Settings
from .certified import Certifier, Shortfall
from .dual_weighted import assess_by_adjoints
from .paper import assess_residuals

Estimator = Callable[[Any, Shortfall], Assessment]


def estimator_for(discrete: DiscreteProblem, settings: Settings) -> Estimator:
    """Return the estimator for all meshes of a run, given its first one."""
    if not discrete.is_linear:
        return lambda solution, _: assess_by_adjoints(solution)
    if settings.estimator == "residual":
        return lambda solution, _: assess_residuals(solution)
    return Certifier(settings, discrete.system.degree)
