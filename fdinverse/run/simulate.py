"""Synthetic data from a known source."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..statement.problem import Problem
from ..studies.simulation import Draw, at_true_values, simulated
from ..studies.simulation_general import simulated_general
from ..studies.simulation_in_time import simulated_in_time

_GRID_POINTS = {1: 257, 2: 65, 3: 17}


def simulate(
    problem: Problem,
    source: Any = None,
    *,
    parameters: Mapping[str, float] | None = None,
    relative_noise: float = 0.01,
    seed: int = 0,
    grid_points: int | None = None,
) -> Problem:
    """Return the problem with noisy data from a known source, and their noise level as a setting.

    The state is computed in cubics on a finer mesh, so that an inversion cannot match it merely
    by sharing its elements. Sensors and stations keep their places, and a field becomes a grid.
    In time, the mesh and the steps are refined until their error is far below the noise, and a
    field over all the time becomes about 150 sensors that are read 20 times. A nonlinear model has
    its steps refined, and a `PDE` keeps its own elements.

    Parameters
    ----------
    problem
        Gives the model and the kind of data. The values of its data are not used.
    source
        A density, given like any function; Diracs as ``(points, weights)``; or dipoles as
        ``(points, moments)``. For an unknown coefficient it is the true one, or None for the prior.
        For a `PDE` it is the control, which may be a vector.
        A history is a function of the time. For `SpaceTime`, a density may depend on the time too,
        and Diracs or dipoles take a third entry: a history for all, or a list with one for each.
    parameters
        The true value of each parameter by its name; by default its start.
    relative_noise
        The norm of the errors, as a share of the norm of the clean data.
    seed
        The seed of the noise.
    grid_points
        The number of points along each axis of a field's grid.

    Examples
    --------
    >>> twin = fdi.simulate(problem, 20.0, relative_noise=0.05)
    >>> twin.settings.noise > 0
    True
    """
    if not 0 <= relative_noise < np.inf:
        raise InputError(f"the relative noise must be 0 or positive, not {relative_noise}")
    if not problem.data.are_read:
        raise InputError("a simulation needs to know what is read; give the data's places")
    count = _GRID_POINTS[problem.domain.dim] if grid_points is None else grid_points
    if count < 2 or count**problem.domain.dim > 5e6:
        raise InputError("a grid needs at least 2 points along each axis, and at most 5 million")
    with problem.in_use():
        draw = Draw(relative_noise, np.random.default_rng(seed), count)
        plain = problem.with_data(problem.data.with_correlation(None))
        true = at_true_values(plain, parameters or {}, source)
        if problem.is_general:
            data, noise = simulated_general(true, source, draw)
        elif problem.time is None:
            data, noise = simulated(true.frozen.sought, true.frozen, source, draw)
        else:
            data, noise = simulated_in_time(true.sought, true, source, draw)
    if not noise:
        return replace(problem, data=data)
    settings = replace(problem.settings, noise=noise, alpha=None, confidence=None)
    return replace(problem, data=data, settings=settings)
