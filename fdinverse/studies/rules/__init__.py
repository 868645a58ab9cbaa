"""The choice of alpha: given, from the noise level, by cross-validation or by the L-curve."""

from ...errors import InputError
from ...inversions.resistivity import is_resistivity
from ...statement.gaussian import Gaussian
from ...statement.problem import Problem, given_noise
from ...statement.settings import (
    CHI_SQUARED,
    CROSS_VALIDATION,
    DETECTION,
    NO_WAY_TO_ALPHA,
    Settings,
)
from .base import Rule
from .chi_squared import ChiSquared
from .cross_validation import CrossValidation
from .detection import Detection
from .discrepancy import Discrepancy
from .evidence import Evidence
from .l_curve import LCurveCorner
from .occam import Occam
from .unpenalised import Unpenalised, has_alpha


def rule_for(problem: Problem, settings: Settings, first_alpha: float | None) -> Rule:
    if not has_alpha(problem, settings):
        return Unpenalised(settings, given_noise(problem, settings))
    if isinstance(problem.penalty, Gaussian):
        return Evidence(problem, settings)
    if settings.alpha is not None:
        return Rule(settings, settings.alpha)
    if settings.rule == "l-curve":
        return LCurveCorner(settings, first_alpha)
    noise, count = given_noise(problem, settings), problem.data.independent
    # A `noise` is a bound, for which the paper's rule is made. A sigma is a deviation.
    is_deviation = settings.rule is None and settings.noise is None and settings.tau is None
    if settings.rule in (CHI_SQUARED, DETECTION) and not (noise and count):
        raise InputError(f'the rule "{settings.rule}" needs readings or a grid, with their sigma')
    if noise and settings.rule == DETECTION:
        return Detection(settings, noise)
    if noise and is_deviation and is_resistivity(problem) and not problem.parameters:
        return Occam(settings, noise)
    if noise and count and (is_deviation or settings.rule == CHI_SQUARED):
        return ChiSquared(settings, first_alpha, noise, count)
    if noise is not None and settings.rule != CROSS_VALIDATION:
        return Discrepancy(settings, first_alpha, noise)
    if problem.data.count:
        return CrossValidation(settings, first_alpha, problem.data.count)
    if settings.rule == CROSS_VALIDATION:
        raise InputError(
            "cross-validation needs sensors or an image; a field has no readings to leave out"
        )
    raise InputError(NO_WAY_TO_ALPHA.format("coefficient" if problem.unknown else "source"))
