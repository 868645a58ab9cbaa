"""Warnings about a problem that can be solved, but is probably not the one that was meant."""

import numpy as np

from adaptivity.parallel import anywhere, joined

from ..discrete.discretisation import Discretisation
from ..discrete.observations import ObservedSensors, Sensors
from ..errors import listed, warn
from ..geometry.simplices import Simplices
from ..geometry.triangulation import as_function
from ..statement.models import Diffusion
from ..statement.places import region_mask, warn_of_inner_facets

_HUDDLED = 0.012  # of the domain's size, as metres are in a domain of centimetres


def review(discretisation: Discretisation) -> None:
    """Once for a run, on its first mesh."""
    problem, grid, observed = discretisation.problem, discretisation.grid, discretisation.observed
    for condition in problem.model.boundary:
        warn_of_inner_facets(grid, condition.where)
    warn_of_inner_facets(grid, problem.penalty.place.boundary)
    if isinstance(problem.model, Diffusion):
        _regions_left_out(discretisation, problem.model)
    if isinstance(observed, ObservedSensors):
        _blind_sensors(discretisation, observed)
        _huddled_sensors(observed.sensors, grid.domain.bounds)
    elif not isinstance(problem.data, Sensors):
        warn_of_inner_facets(grid, problem.data.place.boundary)
    problem.penalty.check(discretisation)


def _regions_left_out(discretisation: Discretisation, model: Diffusion) -> None:
    """Where the diffusion is given by region, 1 is unlikely to be meant for a region."""
    grid, given = discretisation.grid, model.diffusion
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


def _blind_sensors(discretisation: Discretisation, observed: ObservedSensors) -> None:
    """No source changes the state on a Dirichlet side."""
    sensors, points, system = observed.sensors, observed.points, discretisation.linear
    if sensors.radius > 0:
        return
    sides = Simplices(points.grid, discretisation.equation.dirichlet)
    # Of the cubics that are 0 on those sides, this one is positive everywhere else.
    space = points.grid.space("CG", 3)
    elsewhere = as_function(space, 1.0 * ~sides.touched(space))
    nodal = elsewhere.dat.data_ro_with_halos[points.grid.nodes(space)[points.cells]]
    reach = (nodal * np.abs(points.basis(space))).sum(axis=1)
    blind = np.sort(joined(system.comm, points.numbers[reach < 1e-9]))
    if len(blind):
        which = (
            "all sensors lie"
            if len(blind) == len(sensors)
            else (f"{listed(map(sensors.label, blind))} lie{'s' * (len(blind) == 1)}")
        )
        warn(
            f"{which} on a Dirichlet side, where no source changes the state; "
            "give that side a Neumann or Robin condition, or leave such readings out"
        )


def _huddled_sensors(sensors: Sensors, bounds: np.ndarray) -> None:
    spread, size = np.ptp(sensors.points, axis=0).max(), np.ptp(bounds, axis=0).max()
    if len(sensors) > 2 and 0 < spread < _HUDDLED * size:
        warn(
            f"all sensors lie within {spread:.3g} of one another, in a domain of size {size:.3g}; "
            "check that both have the same unit"
        )
