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
VELOCITY = "the error of the cubic solutions is estimated: there is no proof with a velocity"
ANISOTROPIC = "the errors are estimated: their proof is too wide for so anisotropic a diffusion"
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

    @property
    def loose_proof(self) -> str | None:
        """What is assumed instead, if this problem's proof may be far too wide."""
        equation = self.discrete.equation
        tensor = ANISOTROPIC if equation.diffusion.excess is not None else None
        return (self.discrete.observed.loose_proof or tensor) if equation.is_diffusion else None

    def assess(self, prove: bool, instead: str = ENRICHED) -> Assessment:
        """`instead` is the assumption if no proof is asked for."""
        discrete, equation = self.discrete, self.discrete.equation
        prover = _prover(discrete) if prove and equation.is_diffusion else None
        reason = DISTORTED if prove else instead
        if not equation.is_diffusion:
            reason = OWN_FORM if equation.transport is None else VELOCITY
        unproved = set() if prover else {reason}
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
