"""The error of a coefficient's cost, cell by cell (docs/coefficients.md). Nothing is proved."""

from functools import partial

import numpy as np

from adaptivity.mesh.labels import tagged_facets
from adaptivity.parallel import anywhere

from ..discrete.media.medium import is_smooth
from ..discrete.media.response import Response
from ..enclosures.bound import Bound
from ..fem.levels import prolongation
from ..fem.matrices import times_columns
from ..geometry import bernstein
from ..geometry.internals import cell_nodes
from ..geometry.simplices import Simplices
from ..geometry.triangulation import to_bernstein
from ..penalties.base import Pull
from ..penalties.coefficient import CoefficientProblem, CoefficientSolution
from .certificate import Assessment, Certificate

LOCAL = "the problem is not convex: they are about this local minimum, and another may cost less"
ESTIMATED = "the mesh's error is estimated, by cubic states and the linearised duality gap"


def assess_coefficient(solution: CoefficientSolution) -> Assessment:
    discrete, response = solution.discrete, solution.response
    assert isinstance(discrete, CoefficientProblem)
    observed, comm, alpha = discrete.observed, discrete.comm, solution.alpha
    pairs = [(1, response, discrete.in_cubics(response))]
    if discrete.has_reference:  # errors that the prior shares cancel in the change from it
        pairs.append((-1, discrete.at_prior, discrete.cubic_prior))
    change = discrete.experiments.without_level(
        np.sum([s * (y.readings - x.readings) for s, x, y in pairs], axis=0)
    )
    first, distance = observed.inner(solution.residual, change), observed.norm(change)
    shift, margin = distance**2 / 2 - first, distance**2 / 2 + abs(first)
    vector = np.sign(first) * solution.residual + change / 2
    shares = np.abs(sum(sign * _weighted_errors(x, y, vector) for sign, x, y in pairs))
    state = Bound.sum(comm, shares).scaled_to(margin)

    model = Bound.zero(discrete.grid.size)
    if anywhere(comm, errors := _model_errors(discrete)):
        energies = (s * x.energies(x.states, x.adjoints(solution.residual)) for s, x, _ in pairs)
        model = Bound.sum(comm, np.abs(sum(energies)) * errors)
    gap = Bound.zero(discrete.grid.size) if alpha is None else _gap(discrete, solution, alpha)
    width = gap.value + solution.linearised.decrease
    # Another coefficient may absorb the second-order term, so only the upper end has it.
    lower = solution.cost - first - abs(first) / 2 - model.value - width
    certificate = Certificate(
        lower=max(lower, 0.0),
        upper=solution.cost + shift + margin / 2 + model.value,
        state_error=float(
            np.hypot(distance, solution.misfit * (width / (solution.cost or 1.0)) ** 0.5)
        ),
        assumptions=(LOCAL, ESTIMATED),
    )
    terms = {"state": state * 1.5, "model": model * 2, "dual": gap}
    indicators = np.sum([x.cells for x in terms.values()], axis=0)
    return Assessment(certificate, indicators, {x: terms[x].value for x in terms}, solution.cost)


def _weighted_errors(coarse: Response, cubic: Response, vector: np.ndarray) -> np.ndarray:
    """By Galerkin orthogonality, a reading's error is a(state's error, adjoint's error)."""
    raised = partial(times_columns, prolongation(coarse.system.space, cubic.system.space))
    adjoints = cubic.adjoints(vector) - raised(coarse.adjoints(vector))
    return cubic.energies(cubic.states - raised(coarse.states), adjoints)


def _gap(discrete: CoefficientProblem, solution: CoefficientSolution, alpha: float) -> Bound:
    """Of the last linear problem at its minimiser, where only the mesh leaves one."""
    grid, support, linearised = discrete.grid, discrete.support, solution.linearised
    space, sources = grid.space("DG", 2), discrete.sources
    moments = solution.response.pulled(linearised.residual, space)[cell_nodes(space)]
    basis = to_bernstein(space)
    density = moments @ np.linalg.solve(basis @ bernstein.mass(grid.dim) @ basis.T, basis)
    pull = Pull(
        polynomials=support.restrict(density / grid.volumes[:, None]),
        weight=support.trace(solution.weight),
        source=sources.load(sources.source(linearised.values)),
        cost=max(solution.cost, discrete.negligible_cost, 1e-290),
    )
    return discrete.penalty.estimated_gap(pull, alpha)


def _model_errors(discrete: CoefficientProblem) -> np.ndarray:
    """The share of each cell's energy that curved sides, or a jump within it, put in doubt."""
    grid, equation, errors = discrete.grid, discrete.equation, np.zeros(discrete.grid.size)
    for prior in (equation.diffusion.entries[0][0], equation.reaction):
        errors += ~is_smooth(prior) * prior.variances / np.maximum(prior.means**2, 1e-290)
    geometry = grid.domain.geometry
    for tag in geometry.curved if geometry else ():
        facets = Simplices(grid, tagged_facets(grid.mesh, [tag]))
        centres = facets.corners.mean(axis=1)
        heights = np.linalg.norm(geometry.project(tag, centres) - centres, axis=1)  # type: ignore[union-attr]
        errors += facets.cell_integrals(2 / 3 * heights) / grid.volumes
    return errors
