"""One alpha on one mesh, solved and assessed."""

from dataclasses import dataclass
from typing import Protocol

from adaptivity.parallel import smallest

from ..inversions.base import DiscreteProblem, Optimum, Solution
from ..results.certificate import Assessment
from ..statement.penalties import Constraints

_FINEST = 1e-11  # of the domain's size: rounding would distort the children of a smaller cell


@dataclass(frozen=True, eq=False)
class Trial:
    solution: Solution
    assessment: Assessment

    def shortfall(self, tolerance: float) -> float:
        """Return how many times too far apart lower, upper and the cost are."""
        certificate, cost = self.assessment.certificate, self.solution.cost
        discrete, top = self.solution.discrete, max(certificate.upper, cost)
        if top <= discrete.negligible_cost:
            return 0.0
        shortfall = (top - min(certificate.lower, cost)) / (tolerance * certificate.upper)
        floor = discrete.cost_floor(tolerance)
        return min(shortfall, certificate.upper / floor) if floor else shortfall

    def is_at_double_precision(self, tolerance: float) -> bool:
        """Return whether rounding keeps a finer mesh from narrowing the interval."""
        assessment, grid = self.assessment, self.solution.discrete.grid
        if smallest(grid.comm, grid.diameters) < _FINEST * grid.domain.extent:
            return True
        allowed = tolerance * assessment.certificate.upper
        return assessment.share("rounding") > 0.5 and assessment.terms["rounding"] > allowed


class Trials(Protocol):
    """What a rule for alpha can do on the current mesh."""

    discrete: DiscreteProblem

    def optimum(self, alpha: float) -> Optimum:
        """Return the discrete minimiser, without an interval."""

    def restate(self, penalty: Constraints, last: Solution) -> None:
        """Go on from a solution with another penalty, on the same mesh."""

    def assessed(self, alpha: float | None) -> Trial:
        """Return it with its interval, as a step of the history. None holds the source at rest."""
