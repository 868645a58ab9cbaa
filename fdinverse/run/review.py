"""Warnings about a problem that can be solved, but is probably not the one that was meant."""

from adaptivity.errors import format_point
from adaptivity.parallel import anywhere, joined

from ..errors import listed, warn
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation
from ..penalties.problem import DiscreteProblem
from ..statement.models import ByRegion, Diffusion
from ..statement.places import region_mask, warn_of_inner_facets


def review(discrete: DiscreteProblem) -> None:
    """Once for a run, on its first mesh."""
    problem, grid = discrete.problem, discrete.grid
    for parts in (*(x.where for x in problem.model.boundary), problem.penalty.place.boundary):
        warn_of_inner_facets(grid, parts)
    if isinstance(problem.model, Diffusion):
        _regions_left_out(grid, problem.model.diffusion)
    _open_inflow(discrete)
    discrete.observed.review(discrete.equation.dirichlet)
    if problem.penalty.nonnegative and discrete.penalty.known is None:
        discrete.nullspace.require_outflow()
    discrete.penalty.review(discrete.observed)


def _regions_left_out(grid: Triangulation, given: ByRegion) -> None:
    """Where the diffusion is given by region, 1 is unlikely to be meant for a region."""
    if not given.regions or given.has_default:
        return
    rest = ~region_mask(grid, list(given.regions))
    regions = grid.domain.regions
    left = [name for name in regions if anywhere(grid.comm, rest & grid.domain.cells_in(name))]
    if left := [name for name in left if not name.isdecimal()] or left:
        warn(
            f"the diffusion is not given in the region {listed(map(repr, left))}, and is 1 there; "
            'give it, or a "default"'
        )


def _open_inflow(discrete: DiscreteProblem) -> None:
    """Where a fast flow enters, only diffusion against it could tell the state's value."""
    equation, grid = discrete.equation, discrete.grid
    if (transport := equation.transport) is None:
        return
    entering = transport.outflows < -0.3 * transport.speeds[:, None]
    fast = transport.peclet * grid.domain.diameter > 5 * grid.diameters
    loose = grid.exterior & ~equation.dirichlet & (equation.robin == 0) & entering & fast[:, None]
    for centre in joined(grid.comm, Simplices(grid, loose).corners[:1].mean(axis=1))[:1]:
        warn(
            f"the flow enters near {format_point(grid.domain.to_user(centre))} through a Neumann "
            "side, so nothing says what it brings; give that side a Dirichlet or Robin condition"
        )
