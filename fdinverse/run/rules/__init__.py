"""The choice of alpha: given, by the discrepancy principle, or at the L-curve's corner."""

from ...errors import InputError
from ...statement.problem import Problem
from ...statement.settings import NO_WAY_TO_ALPHA, Settings
from .base import Rule
from .discrepancy import Discrepancy
from .l_curve import LCurve


def rule_for(problem: Problem, settings: Settings, first_alpha: float | None) -> Rule:
    if settings.alpha is not None:
        return Rule(settings, settings.alpha)
    if settings.rule == "l-curve":
        return LCurve(settings, first_alpha)
    noise = settings.noise or problem.data.noise(problem.domain)
    if noise is None:
        raise InputError(NO_WAY_TO_ALPHA)
    return Discrepancy(settings, first_alpha, noise)
