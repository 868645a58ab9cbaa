"""Whether the proofs apply to a problem, and what is assumed where they do not."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from adaptivity.mesh.spheres import spheres_of

from ..discrete.discretisation import Discretisation
from ..errors import SolverError
from ..geometry.triangulation import Triangulation
from ..physics.equation import Equation
from ..statement.problem import Problem
from ..statement.unknown import Source
from .enclosures.constants import DomainConstants
from .enclosures.proofs import Prover
from .enclosures.rims import Rims
from .enclosures.variation import Variation
from .slivers import are_data_known, may_vanish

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

FitsSlivers = Callable[[Discretisation, Rims], bool]


class Verdict(NamedTuple):
    """Either a `prover`, or the `obstacle` that stands in its way."""

    prover: Prover | None
    obstacle: str | None = None

    def __bool__(self) -> bool:
        return self.prover is not None

    @property
    def has_rims(self) -> bool:
        return self.prover is not None and self.prover.rims is not None


def applies(
    discrete: Discretisation, exact: bool = True, fits_slivers: FitsSlivers = may_vanish
) -> Verdict:
    """Return whether the error of the cubic state and adjoint can be bounded for this problem.

    A caller that knows of another estimated step passes `exact=False`. The prover then skips the
    dear proofs at points, which could not make the result guaranteed anyway. `fits_slivers`
    says whether the caller's own proof covers the source between the mesh and round rims.
    """
    problem, equation = discrete.problem, discrete.equation
    if not isinstance(problem.sought, Source):
        return Verdict(None, NOT_CONVEX)
    if not equation.is_coercive:
        return Verdict(None, OWN_FORM if equation.transport is None else VELOCITY)
    sealed = bool(equation.sealed_leaks)
    if not equation.is_homogeneous and discrete.system.coarse.elements.lifting.jumps:
        return Verdict(None, JUMP)
    exact &= not (sealed or discrete.observed.assumptions)
    if exact and not problem.model.error and (prover := _beyond_polygons(discrete, fits_slivers)):
        return Verdict(prover)
    constants = problem.once((DomainConstants, sealed), partial(_on_first_mesh, problem, sealed))
    if constants is None:
        return Verdict(None, DISTORTED)
    return Verdict(Prover(equation, constants, exact))


def _beyond_polygons(discrete: Discretisation, fits_slivers: FitsSlivers) -> Prover | None:
    """Return a prover that knows round rims or varying coefficients, if it has to and can."""
    equation, problem = discrete.equation, discrete.problem
    if problem.domain.geometry is not None:
        rims = Rims.of(equation, problem.once(spheres_of, partial(spheres_of, problem.domain)))
        if rims is None or not (are_data_known(discrete, rims) and fits_slivers(discrete, rims)):
            return None
        constants = constants_of(equation)  # each mesh has a domain of its own
        return Prover(equation, constants, rims=rims) if constants else None
    if equation.has_constant_coefficients or (variation := Variation.of(equation)) is None:
        return None
    constants = constants_of(variation.floor)  # finer meshes have higher floors
    return Prover(variation.floor, constants, variation=variation) if constants else None


def _on_first_mesh(problem: Problem, sealed: bool) -> DomainConstants | None:
    grid, level = Triangulation(problem.domain), 0.0 if sealed else None
    return constants_of(Equation(problem.model, grid, sealed_level=level))


def constants_of(equation: Equation) -> DomainConstants | None:
    """Bound the domain's constants; None if the mesh is too distorted."""
    try:
        return DomainConstants.of(equation)
    except SolverError:
        return None
