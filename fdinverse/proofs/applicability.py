"""Whether the proofs apply to a problem, and what is assumed where they do not."""

from functools import partial
from typing import NamedTuple

from ..discrete.discretisation import Discretisation
from ..errors import SolverError
from ..geometry.triangulation import Triangulation
from ..physics.equation import Equation
from ..statement.problem import Problem
from ..statement.unknown import Source
from .enclosures.constants import DomainConstants
from .enclosures.proofs import Prover

ENRICHED = "the error of the cubic solutions is estimated, not bounded by equilibrated fluxes"
OWN_FORM = "the error of the cubic solutions is estimated: there is no proof for a user's own form"
VELOCITY = (
    "the error of the cubic solutions is estimated: its proof needs a velocity that is cubic by "
    "region, free of divergence, and enters through Dirichlet sides alone"
)
DISTORTED = "the errors are estimated: the first mesh is too distorted to bound its constants"
JUMP = "the errors are estimated: the Dirichlet values jump, and no proof can close at a jump"
NOT_CONVEX = (
    "the problem is not convex: they are about this local minimum, and another may cost less"
)


class Verdict(NamedTuple):
    """Either a `prover`, or the `obstacle` that stands in its way."""

    prover: Prover | None
    obstacle: str | None = None

    def __bool__(self) -> bool:
        return self.prover is not None


def applies(discrete: Discretisation, exact: bool = True) -> Verdict:
    """Return whether the error of the cubic state and adjoint can be bounded for this problem.

    A caller that knows of another estimated step passes `exact=False`. The prover then skips the
    dear proofs at points, which could not make the result guaranteed anyway.
    """
    problem, equation = discrete.problem, discrete.equation
    if not isinstance(problem.sought, Source):
        return Verdict(None, NOT_CONVEX)
    if not equation.is_coercive:
        return Verdict(None, OWN_FORM if equation.transport is None else VELOCITY)
    sealed = bool(equation.sealed_leaks)
    if not equation.is_homogeneous and discrete.system.coarse.elements.lifting.jumps:
        return Verdict(None, JUMP)
    constants = problem.once((DomainConstants, sealed), partial(_constants, problem, sealed))
    if constants is None:
        return Verdict(None, DISTORTED)
    return Verdict(
        Prover(equation, constants, exact and not (sealed or discrete.observed.assumptions))
    )


def _constants(problem: Problem, sealed: bool) -> DomainConstants | None:
    """Bound the domain's constants on the first mesh; None if that is too distorted."""
    grid, level = Triangulation(problem.domain), 0.0 if sealed else None
    try:
        return DomainConstants.of(Equation(problem.model, grid, sealed_level=level))
    except SolverError:
        return None
