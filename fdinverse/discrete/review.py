"""Checks on the first mesh that the model has a meaning, and is the one that was meant."""

from adaptivity.errors import format_point
from adaptivity.parallel import anywhere, joined

from ..errors import InputError
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation
from ..printing import listed
from ..statement.models import ByRegion, Diffusion
from ..statement.places import region_mask, require_outer_facets
from .discretisation import Discretisation


def review_model(discrete: Discretisation) -> None:
    """Check all but the penalty."""
    problem, grid = discrete.problem, discrete.grid
    for parts in (*(x.where for x in problem.model.boundary), problem.penalty.place.boundary):
        require_outer_facets(grid, parts)
    if isinstance(problem.model, Diffusion):
        _regions_left_out(grid, problem.model.diffusion)
    _open_inflow(discrete)
    discrete.observed.review(discrete.support, discrete.equation.dirichlet)


def _regions_left_out(grid: Triangulation, given: ByRegion) -> None:
    """Refuse a table of diffusions that omits a region, since 1 is unlikely to be meant there."""
    if not given.regions or given.has_default:
        return
    rest = ~region_mask(grid, list(given.regions))
    regions = grid.domain.regions
    left = [name for name in regions if anywhere(grid.comm, rest & grid.domain.cells_in(name))]
    left = [name for name in left if not name.isdecimal()] or left
    if anywhere(grid.comm, rest):
        where = f"in the region {listed(map(repr, left))}" if left else "outside its regions"
        raise InputError(f'the diffusion is not given {where}; give it there, or give a "default"')


def _open_inflow(discrete: Discretisation) -> None:
    """Refuse a fast flow that enters through a Neumann side, where nothing fixes the state."""
    equation, grid = discrete.equation, discrete.grid
    if (transport := equation.transport) is None:
        return
    entering = transport.outflows < -0.3 * transport.speeds[:, None]
    fast = transport.peclet * grid.domain.diameter > 5 * grid.diameters
    loose = grid.exterior & ~equation.dirichlet & (equation.robin == 0) & entering & fast[:, None]
    for centre in joined(grid.comm, Simplices(grid, loose).corners[:1].mean(axis=1))[:1]:
        domain = grid.domain
        sides = [x for x in domain.boundaries if anywhere(grid.comm, loose & domain.facets_in(x))]
        sides = [name for name in sides if not name.isdecimal()] or sides
        side = f"the Neumann side {listed(map(repr, sides), 5)}" if sides else "a Neumann side"
        raise InputError(
            f"the flow enters near {format_point(domain.to_user(centre))} through {side}, so "
            "nothing says what it brings; give that side a Dirichlet or Robin condition"
        )
