"""What a study asks of a rule for alpha."""

import numpy as np

from ...errors import InputError
from ...inversions.base import DiscreteProblem
from ...results.findings import Finding
from ...statement.settings import DEFAULT_TAU, DEFAULT_TOLERANCE, Settings
from ..trial import Trial, Trials


class Rule:
    """The rule that keeps the given alpha. Subclasses move it."""

    noise: float | None = None
    sigma: float | None = None  # one reading's share of it, ...
    estimates_noise = False  # ... if the rule finds it
    findings: tuple[Finding, ...] = ()

    def __init__(self, settings: Settings, alpha: float | None) -> None:
        self.settings, self.alpha = settings, alpha
        self.tolerance = settings.tolerance or DEFAULT_TOLERANCE

    def choose(self, trials: Trials) -> Trial:
        """Return the trial that either ends the run or shows where to refine."""
        return trials.assessed(self.alpha)

    def settle(self, trials: Trials, trial: Trial) -> Trial:
        """Return the best that this mesh allows, when there will be no finer one."""
        return trial

    def keeps(self, trial: Trial) -> bool:
        """Return whether the trial's alpha will do, so that only the mesh is lacking."""
        return True

    def shortfall(self, trial: Trial) -> float:
        """Return the factor by which the interval must still shrink.

        At 1 or less the run may end.
        """
        return trial.shortfall(self.tolerance)

    def against_noise(self, trial: Trial, noise: float) -> float:
        """Return the shortfall under the accuracy conditions of the paper's Proposition 2.1."""
        solution = trial.solution
        certificate = trial.assessment.certificate
        tau = self.accuracy_tau(solution.discrete)
        allowed = (tau**2 - 1) / 2 * noise**2  # c_2 δ²
        if not solution.discrete.is_linear:
            allowed = max(allowed, self.tolerance * solution.cost)
        return max(
            (certificate.state_error / ((tau - 1) * noise)) ** 2,  # c_1 δ
            (solution.cost - certificate.lower) / allowed,
            trial.shortfall(self.tolerance) if self.settings.tolerance else 0.0,
        )

    def accuracy_tau(self, discrete: DiscreteProblem) -> float:
        """Return the tau of the accuracy conditions. For a nonconvex cost they are not pressed."""
        tau = self.settings.band[0]
        return tau if discrete.is_linear else max(tau, DEFAULT_TAU[0])

    def missing(self, trial: Trial) -> str:
        return f"the interval is still {self.shortfall(trial):.3g} times as wide as is asked"


def too_small_noise(
    discrete: DiscreteProblem, noise: float, least: float, residual: np.ndarray, factor: float
) -> InputError:
    """Return the refusal of a noise level that is too small by a factor, given the least misfit."""
    return InputError(
        f"no alpha reaches the noise level {noise:.4g}, which is too small for any "
        f"{discrete.problem.sought.name} to fit: the misfit levels off near {least:.4g}"
        f"{discrete.culprits(residual)}. The model cannot explain the data that well; "
        f"correct either, or raise sigma or noise {factor:.3g} times"
    )
