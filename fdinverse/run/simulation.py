"""Synthetic data from a known source or coefficient."""

from dataclasses import replace
from typing import Any

import numpy as np
from firedrake import Function
from pyadjoint import stop_annotating

from adaptivity import refine

from ..discrete.discretisation import Discretisation
from ..discrete.media.logarithm import log_of
from ..discrete.media.medium import Medium
from ..discrete.media.response import Response
from ..discrete.sources.diracs import DiracSpace
from ..errors import InputError
from ..fem.load import Load
from ..fitting.mesh_error import MeshError
from ..fitting.responses import Responses
from ..functions.conversion import as_coefficient
from ..geometry.internals import owned
from ..geometry.points import distances_to
from ..penalties.coefficient import CoefficientProblem, discrete_problem
from ..quadrature.projection import project
from ..statement.penalties import Dipoles
from ..statement.problem import Problem
from ..statement.survey import Survey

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
    along each axis. If a coefficient is the unknown, it stands in the source's place, and None
    is its prior.
    """
    if not 0 <= relative_noise < np.inf:
        raise InputError(f"the relative noise must be 0 or positive, not {relative_noise}")
    count = _GRID_POINTS[problem.domain.dim] if grid_points is None else grid_points
    if count < 2 or count**problem.domain.dim > 5e6:
        raise InputError("a grid needs at least 2 points along each axis, and at most 5 million")
    with stop_annotating():
        problem.restore()
        of_dipoles, domain = isinstance(problem.penalty, Dipoles), problem.domain
        # In 3D a head or a survey starts on a fine mesh, whose refinement would take minutes.
        is_fine = domain.dim == 3 and (of_dipoles or isinstance(problem.data, Survey))
        domain = domain if is_fine else refine(domain)
        while domain.vertices < _VERTICES[domain.dim]:
            domain = refine(domain)
        random, data = np.random.default_rng(seed), problem.data
        if isinstance(data, Survey):
            data, noise = _of_survey(
                CoefficientProblem(problem, domain), source, relative_noise, random
            )
        else:
            plain = replace(problem, penalty=problem.penalty.without_prior())
            fine = discrete_problem(plain, domain, degree=1 + of_dipoles)
            of = _of_coefficient if problem.unknown else _of_dipoles if of_dipoles else _of_source
            state, observed = of(fine, source), fine.observed
            signal = fine.nullspace.without_level(observed, observed.of(state))
            noise = relative_noise * observed.norm(signal)
            data = observed.simulated(state, noise, random, count)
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


def _response(fine: Any, coefficient: Any) -> Response:
    """In cubics, with the contacts that are given, and else with typical ones."""
    support, log = fine.support, Function(fine.grid.space("DG", 3))
    if coefficient is not None:
        given = as_coefficient(coefficient, f"the {fine.unknown.name}", "positive")
        log = log_of(fine.problem, given, support)
    medium = Medium(fine.equation, fine.unknown.name, support, log.function_space())
    return Response(medium, fine.experiments, fine.enriched, owned(log), fine.contacts.first)


def _of_coefficient(fine: Any, coefficient: Any) -> Function:
    return _response(fine, coefficient).system.background


def _of_survey(
    fine: CoefficientProblem, coefficient: Any, relative_noise: float, random: np.random.Generator
) -> tuple[Survey, float]:
    """A reference is simulated without noise."""
    survey = fine.problem.data
    assert isinstance(survey, Survey)
    fine.observed.review(fine.equation.dirichlet)
    before = None if survey.before is None else _response(fine, None).unscaled
    clean = survey.with_values(_response(fine, coefficient).unscaled, before)
    noise = relative_noise * float(np.linalg.norm(clean.values * clean.scales))
    errors = random.standard_normal(len(clean.values))
    values = clean.values + noise * errors / np.linalg.norm(errors) / clean.scales
    return clean.with_values(values, before, clean.sigma), noise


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
