"""The choice of alpha: given, by the discrepancy principle, cross-validation or the L-curve."""

from ...errors import InputError
from ...statement.problem import Problem, given_noise
from ...statement.settings import CROSS_VALIDATION, NO_WAY_TO_ALPHA, Settings
from .base import Rule
from .cross_validation import CrossValidation
from .discrepancy import Discrepancy
from .l_curve import LCurve


def rule_for(problem: Problem, settings: Settings, first_alpha: float | None) -> Rule:
    if settings.alpha is not None:
        return Rule(settings, settings.alpha)
    if settings.rule == "l-curve":
        return LCurve(settings, first_alpha)
    noise = given_noise(problem, settings)
    if noise is not None and settings.rule != CROSS_VALIDATION:
        return Discrepancy(settings, first_alpha, noise)
    if problem.data.count:
        return CrossValidation(settings, first_alpha, problem.data.count)
    if settings.rule == CROSS_VALIDATION:
        raise InputError(
            "cross-validation needs sensors or an image; a field has no readings to leave out"
        )
    raise InputError(NO_WAY_TO_ALPHA.format("coefficient" if problem.unknown else "source"))
