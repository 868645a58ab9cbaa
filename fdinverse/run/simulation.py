"""Synthetic data from a known source."""

from dataclasses import replace
from typing import Any

import numpy as np
from firedrake import Function
from pyadjoint import stop_annotating

from adaptivity import refine

from ..discrete.discretisation import Discretisation
from ..discrete.sources.diracs import DiracSpace
from ..errors import InputError
from ..fem.load import Load
from ..fitting.mesh_error import MeshError
from ..fitting.responses import Responses
from ..functions.conversion import as_coefficient
from ..geometry.internals import owned
from ..geometry.points import distances_to
from ..quadrature.projection import project
from ..statement.penalties import Dipoles
from ..statement.problem import Problem

_VERTICES = {1: 2_000, 2: 4_000, 3: 2_500}  # at least, with cubic elements
_GRID_POINTS = {1: 257, 2: 65, 3: 17}


def simulate(
    problem: Problem,
    source: Any,
    *,
    relative_noise: float = 0.01,
    seed: int = 0,
    grid_points: int | None = None,
) -> Problem:
    """The problem with noisy data from this source, and their error's norm as its `noise`.

    The source is a density like any coefficient, Diracs as `(points, weights)`, or for `Dipoles`
    `(points, moments)`. The state is cubic on a finer mesh, so the inversion cannot match it by
    sharing its elements. Sensors keep their places; a field becomes a grid with `grid_points`
    along each axis.
    """
    if not 0 <= relative_noise < np.inf:
        raise InputError(f"the relative noise must be 0 or positive, not {relative_noise}")
    count = _GRID_POINTS[problem.domain.dim] if grid_points is None else grid_points
    if count < 2 or count**problem.domain.dim > 5e6:
        raise InputError("a grid needs at least 2 points along each axis, and at most 5 million")
    with stop_annotating():
        problem.restore()
        of_dipoles, domain = isinstance(problem.penalty, Dipoles), problem.domain
        # A head's first mesh is fine already, and its refinement would take minutes.
        domain = domain if of_dipoles and domain.dim == 3 else refine(domain)
        while domain.vertices < _VERTICES[domain.dim]:
            domain = refine(domain)
        plain = replace(problem, penalty=problem.penalty.without_prior())
        fine = Discretisation(plain, domain, degree=1 + of_dipoles)
        state, observed = (_of_dipoles if of_dipoles else _of_source)(fine, source), fine.observed
        signal = fine.nullspace.without_level(observed, observed.of(state))
        noise = relative_noise * observed.norm(signal)
        data = observed.simulated(state, noise, np.random.default_rng(seed), count)
    settings = (
        replace(problem.settings, noise=noise, alpha=None, confidence=None)
        if noise
        else problem.settings
    )
    return replace(problem, data=data, settings=settings)


def _of_source(fine: Discretisation, source: Any) -> Function:
    if isinstance(source, tuple | list):
        load = DiracSpace(fine.support, fine.system).load(source)
    else:
        load = Load((project(as_coefficient(source, "the source"), fine.support),))
    fine.nullspace.require_balance(load)
    system = fine.enriched
    return system.function(owned(system.response(load)) + owned(system.background))


def _of_dipoles(fine: Discretisation, source: Any) -> Function:
    domain = fine.grid.domain
    try:
        points, moments = np.array(source, dtype=float).reshape(2, -1, domain.dim)
    except (TypeError, ValueError):
        raise InputError("dipoles must be (points, moments), with a row for each") from None
    positions = domain.to_mesh(points)
    if not np.all(distances_to(fine.support, positions) <= 1e-12 * domain.extent):
        raise InputError("a dipole lies outside the source's region")
    return MeshError(Responses(fine), positions, moments).state
