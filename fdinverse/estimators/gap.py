"""Assesses a solution: solves again in cubics, and chooses the proof and the dual variable."""

from weakref import WeakKeyDictionary

from ..discrete.discretisation import Discretisation, Solution
from ..discrete.equation import Equation
from ..enclosures.constants import DomainConstants
from ..enclosures.proofs import Prover
from ..errors import SolverError
from ..geometry.triangulation import Triangulation
from ..statement.problem import Problem
from .assessment import Assessment
from .interval import Interval

ENRICHED = "the error of the cubic solutions is estimated, not bounded by equilibrated fluxes"
OWN_FORM = "the error of the cubic solutions is estimated: there is no proof for a user's own form"
DISTORTED = "the errors are estimated: the first mesh is too distorted to bound its constants"
_NOISY = 0.3  # of the width, from data that cubics leave: then the whole residual is tried too

_CONSTANTS: WeakKeyDictionary[Problem, dict[bool, DomainConstants | None]] = WeakKeyDictionary()


class Gap:
    """A solution's enriched state and adjoint, which give a certificate with or without proof."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.discretisation = solution, solution.discretisation
        system, observed = self.discretisation.enriched, self.discretisation.observed
        self.response = system.response(solution.load)
        self.adjoint = system.response(observed.load(solution.residual), adjoint=True)

    def assess(self, prove: bool) -> Assessment:
        own_form = not self.discretisation.equation.is_diffusion
        prover = _prover(self.discretisation) if prove and not own_form else None
        assumptions = (
            set() if prover else {OWN_FORM if own_form else DISTORTED if prove else ENRICHED}
        )
        solved = self.solution, self.response, self.adjoint
        found = Interval(*solved, prover, whole=False).assessment(assumptions)
        if found.terms["data"] < _NOISY * found.certificate.width:
            return found
        other = Interval(*solved, prover, whole=True).assessment(assumptions)
        return min(found, other, key=lambda assessment: assessment.certificate.width)


def _prover(discretisation: Discretisation) -> Prover | None:
    problem, floating = discretisation.problem, discretisation.linear.floating
    known = _CONSTANTS.setdefault(problem, {})
    if floating not in known:
        first = Equation(problem.model, Triangulation(problem.domain))
        if discretisation.equation.sealed_leaks:
            first.seal(0.0)
        try:
            known[floating] = DomainConstants.of(first, floating)
        except SolverError:
            known[floating] = None
    constants = known[floating]
    return None if constants is None else Prover(discretisation.equation, floating, constants)
