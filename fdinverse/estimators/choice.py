"""Which estimator a run uses."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ..errors import InputError
from ..inversions.base import DiscreteProblem
from ..inversions.general.problem import GeneralProblem
from ..inversions.transient.base import InTime
from ..proofs.applicability import NOT_CONVEX
from ..proofs.in_time.interval import has_proof
from ..results.certificate import Assessment
from ..statement.gaussian import Gaussian
from ..statement.settings import Settings
from .certified import Certifier, Shortfall
from .dual_weighted import assess_by_adjoints
from .gaussian import two_sided
from .halving import assess_by_halving
from .in_time import assess_in_time
from .paper import assess_residuals
from .proved_in_time import CertifierInTime

Estimator = Callable[[Any, Shortfall], Assessment]


def estimator_for(discrete: DiscreteProblem, settings: Settings) -> Estimator:
    """Return the estimator for all meshes of a run, given its first one."""
    if isinstance(discrete.stated.penalty, Gaussian):
        return partial(two_sided, _for_kind(discrete, replace(settings, estimator="enriched")))
    return _for_kind(discrete, settings)


def _for_kind(discrete: DiscreteProblem, settings: Settings) -> Estimator:
    if isinstance(discrete, GeneralProblem):
        return lambda solution, _: assess_by_halving(solution, settings.tolerance)
    if isinstance(discrete, InTime):
        if settings.estimator == "certified" and has_proof(discrete):
            return CertifierInTime(settings)
        return lambda solution, _: assess_in_time(solution)
    if not discrete.is_linear:
        return lambda solution, _: assess_by_adjoints(solution)
    if settings.estimator == "residual":
        if discrete.stated.model.error:
            raise InputError("the paper's residual estimator knows no error of the model")
        return lambda solution, _: assess_residuals(solution)
    if discrete.is_plain:
        return Certifier(settings, discrete.degree)
    return partial(
        _at_parameters, Certifier(replace(settings, prove="every-step"), discrete.system.degree)
    )


def _at_parameters(certifier: Certifier, solution: Any, shortfall: Shortfall) -> Assessment:
    """Return the interval at the parameters' values. Its proof says nothing of other values."""
    found = certifier(solution, shortfall)
    assumptions = NOT_CONVEX, *found.certificate.assumptions
    return replace(found, certificate=replace(found.certificate, assumptions=assumptions))
