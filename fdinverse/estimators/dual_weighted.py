"""The dual-weighted estimate of a nonlinear problem's cost, cell by cell. Nothing is proved.

The error has three parts (docs/coefficients.md): that of the states, which cubics show; that of the
model, from curved sides and jumps within cells; and what a finer unknown could gain. A forward map
may name further errors, such as that of a quadrature.
"""

import math

import numpy as np

from adaptivity.mesh.labels import tagged_facets
from adaptivity.parallel import anywhere

from ..discrete.discretisation import Discretisation
from ..fem.bound import Bound
from ..geometry import bernstein
from ..geometry.internals import cell_nodes
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation, to_bernstein
from ..inversions.coefficient import CoefficientSolution
from ..physics.medium import is_smooth
from ..proofs.applicability import NOT_CONVEX
from ..proofs.duals.base import ComputedAdjoint
from ..proofs.duals.choice import dual_of
from ..results.certificate import Assessment, Certificate

ESTIMATED = "the mesh's error is estimated, by cubic states and the linearised duality gap"


def assess_by_adjoints(solution: CoefficientSolution) -> Assessment:
    discrete, residual = solution.discrete, solution.residual
    observed, comm, pairs = discrete.observed, discrete.comm, discrete.comparisons(solution.at)
    change = sum(sign * (cubic.readings - at.readings) for sign, at, cubic in pairs)
    change = discrete.without_level(np.asarray(change))
    first_order, distance = observed.inner(residual, change), observed.norm(change)
    shift, margin = distance**2 / 2 - first_order, distance**2 / 2 + abs(first_order)
    vector = np.sign(first_order) * residual + change / 2
    shares = sum(sign * cubic.weighted_errors(at, vector) for sign, at, cubic in pairs)
    state = Bound.sum(comm, np.abs(shares)).scaled_to(margin)

    model = gap = Bound.zero(discrete.grid.size)
    if anywhere(comm, errors := _model_errors(discrete)):
        energies = sum(
            sign * at.energies(at.states, at.adjoints(residual)) for sign, at, _ in pairs
        )
        model = Bound.sum(comm, np.abs(energies) * errors)
    if solution.alpha is not None:
        gap = _duality_gap(solution, solution.alpha)
    further = discrete.further_errors(solution.at)
    rest = {
        name: abs(observed.inner(residual, x)) + observed.norm(x) ** 2 / 2
        for name, x in further.items()
    }
    doubt, width = model.value + sum(rest.values()), gap.value + solution.decrease
    # Another coefficient may absorb the second-order term, so only the upper end has it.
    lower = solution.cost - first_order - abs(first_order) / 2 - doubt - width
    drift = solution.misfit * (width / (solution.cost or 1.0)) ** 0.5
    certificate = Certificate(
        lower=max(lower, 0.0),
        upper=solution.cost + shift + margin / 2 + doubt,
        state_error=math.hypot(distance, drift, *map(observed.norm, further.values())),
        assumptions=(NOT_CONVEX, ESTIMATED),
    )
    terms = {"state": state * 1.5, "model": model * 2, "dual": gap}
    indicators = np.sum([x.cells for x in terms.values()], axis=0)
    values = {x: terms[x].value for x in terms} | {name: 2 * x for name, x in rest.items()}
    return Assessment(certificate, indicators, values, solution.cost, change=change)


def _duality_gap(solution: CoefficientSolution, alpha: float) -> Bound:
    """Return the gap of the last linear problem at its minimiser, which only the mesh leaves."""
    discrete, at, step = solution.discrete, solution.at, solution.step
    grid, support, space = discrete.grid, discrete.support, discrete.grid.space("DG", 2)
    moments = at.tested(at.adjoints(step.residual()), space)[cell_nodes(space)]
    basis = to_bernstein(space)
    density = moments @ np.linalg.solve(basis @ bernstein.mass(grid.dim) @ basis.T, basis)
    adjoint = ComputedAdjoint(
        polynomials=support.restrict(density / grid.volumes[:, None]),
        weight=support.trace(solution.penalty.weight),
        source=discrete.space.load(discrete.space.source(step.target)),
        cost=max(solution.cost, discrete.negligible_cost, 1e-290),
    )
    return dual_of(solution.penalty, solution.discrete).estimated_gap(adjoint, alpha)


def _model_errors(discrete: Discretisation) -> np.ndarray:
    """Return the share of each cell's energy that curved sides, or a jump in it, put in doubt."""
    grid, equation, errors = discrete.grid, discrete.equation, np.zeros(discrete.grid.size)
    for prior in (equation.diffusion.entries[0][0], equation.reaction):
        errors += ~is_smooth(prior) * prior.variances / np.maximum(prior.means**2, 1e-290)
    return errors + curved_shares(grid)


def curved_shares(grid: Triangulation) -> np.ndarray:
    """Return the volume between each cell and its curved sides, over its own."""
    errors = np.zeros(grid.size)
    if (geometry := grid.domain.geometry) is not None:
        for tag in geometry.curved:
            facets = Simplices(grid, tagged_facets(grid.mesh, [tag]))
            centres = facets.corners.mean(axis=1)
            heights = np.linalg.norm(geometry.project(tag, centres) - centres, axis=1)
            errors += facets.cell_integrals(2 / 3 * heights) / grid.volumes
    return errors
