"""Which estimator a run uses."""

from collections.abc import Callable
from typing import Any

from ..inversions.base import DiscreteProblem
from ..inversions.transient.base import InTime
from ..proofs.applicability import NOT_CONVEX
from ..proofs.gap import Gap
from ..results.certificate import Assessment
from ..statement.settings import Settings
from .certified import Certifier, Shortfall
from .dual_weighted import assess_by_adjoints
from .in_time import assess_in_time
from .paper import assess_residuals

Estimator = Callable[[Any, Shortfall], Assessment]


def estimator_for(discrete: DiscreteProblem, settings: Settings) -> Estimator:
    """Return the estimator for all meshes of a run, given its first one."""
    if isinstance(discrete, InTime):
        return lambda solution, _: assess_in_time(solution)
    if not discrete.is_linear:
        return lambda solution, _: assess_by_adjoints(solution)
    if settings.estimator == "residual":
        return lambda solution, _: assess_residuals(solution)
    if not discrete.is_plain:  # a proof for one value of the parameters would not be about the rest
        return lambda solution, _: Gap(solution).assess(prove=False, instead=NOT_CONVEX)
    return Certifier(settings, discrete.system.degree)
