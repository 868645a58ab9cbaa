"""One alpha on one mesh, solved and assessed."""

from dataclasses import dataclass
from typing import Protocol

from ..estimators.certificate import Assessment
from ..penalties.problem import DiscreteProblem, Solution


@dataclass(frozen=True, eq=False)
class Trial:
    solution: Solution
    assessment: Assessment

    def shortfall(self, tolerance: float) -> float:
        """How many times too far apart lower, upper and the cost are; at most 1 when done."""
        certificate, cost = self.assessment.certificate, self.solution.cost
        discrete = self.solution.discrete
        top = max(certificate.upper, cost)
        if top <= discrete.negligible_cost:
            return 0.0
        shortfall = (top - min(certificate.lower, cost)) / (tolerance * certificate.upper)
        floor = discrete.cost_floor(tolerance)
        return min(shortfall, certificate.upper / floor) if floor else shortfall


class Trials(Protocol):
    """What a rule for alpha can do on the current mesh. None stands for the zero source."""

    discrete: DiscreteProblem

    def solved(self, alpha: float) -> Solution:
        """The discrete minimiser alone."""

    def assessed(self, alpha: float | None) -> Trial:
        """With its certificate; this is a step of the history."""
