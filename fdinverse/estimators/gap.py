"""Assesses a solution: solves again in cubics, and chooses the proof and the dual variable."""

from weakref import WeakKeyDictionary

from ..discrete.equation import Equation
from ..enclosures.constants import DomainConstants
from ..enclosures.enclosure import Enclosure
from ..enclosures.proofs import Prover
from ..errors import SolverError
from ..geometry.triangulation import Triangulation
from ..penalties.problem import DiscreteProblem, Solution
from ..statement.problem import Problem
from .certificate import Assessment
from .exact_state import ExactState
from .interval import Interval

ENRICHED = "the error of the cubic solutions is estimated, not bounded by equilibrated fluxes"
OWN_FORM = "the error of the cubic solutions is estimated: there is no proof for a user's own form"
DISTORTED = "the errors are estimated: the first mesh is too distorted to bound its constants"
_NOISY = 0.3  # once osc² / 2 is this share of the width, the whole residual is tried too

_CONSTANTS: WeakKeyDictionary[Problem, dict[bool, DomainConstants | None]] = WeakKeyDictionary()


class Gap:
    """A solution's cubic state and adjoint, which give a certificate with or without proof."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.discrete = solution, solution.discrete
        system, observed = self.discrete.enriched, self.discrete.observed
        self.response = system.response(solution.load)
        self.adjoint = system.response(observed.load(solution.residual), adjoint=True)

    def assess(self, prove: bool) -> Assessment:
        discrete, own_form = self.discrete, not self.discrete.equation.is_diffusion
        prover = _prover(discrete) if prove and not own_form else None
        unproved = set() if prover else {OWN_FORM if own_form else DISTORTED if prove else ENRICHED}
        state = ExactState(self.solution, self.response, prover)

        def assessed(whole: bool) -> Assessment:
            load = discrete.observed.load(self.solution.residual, whole)
            adjoint = Enclosure(discrete.enriched, load, self.adjoint, prover)
            return Interval(self.solution, state, adjoint, whole).assessment(unproved)

        found = assessed(whole=False)
        if found.terms["data"] <= _NOISY * found.certificate.width:
            return found
        return min(found, assessed(whole=True), key=lambda x: x.certificate.width)


def _prover(discrete: DiscreteProblem) -> Prover | None:
    """The domain's constants come from the first mesh, once for each problem."""
    problem, sealed = discrete.problem, bool(discrete.equation.sealed_leaks)
    known = _CONSTANTS.setdefault(problem, {})
    if sealed not in known:
        grid, level = Triangulation(problem.domain), 0.0 if sealed else None
        try:
            known[sealed] = DomainConstants.of(Equation(problem.model, grid, sealed_level=level))
        except SolverError:
            known[sealed] = None
    constants = known[sealed]
    return None if constants is None else Prover(discrete.equation, constants)
