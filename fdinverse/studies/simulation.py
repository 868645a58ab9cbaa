"""Noisy data from a known unknown. States are cubic, on a mesh finer than a solve starts from."""

from collections.abc import Mapping
from dataclasses import replace
from functools import singledispatch
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from firedrake import Function
from numpy.random import Generator

from adaptivity import Domain, refine

from ..discrete.discretisation import Discretisation
from ..errors import InputError
from ..fem.load import Load
from ..fitting.mesh_error import MeshError
from ..fitting.responses import Responses
from ..functions.conversion import as_coefficient
from ..geometry import bernstein
from ..geometry.points import distances_to
from ..inversions.choice import discrete_problem
from ..inversions.coefficient import CoefficientProblem
from ..inversions.resistivity import is_resistivity
from ..physics.medium import smooth
from ..printing import listed
from ..quadrature.projection import Effort, project
from ..statement.data import Data
from ..statement.dipoles import Dipoles
from ..statement.parameters import ParametersAlone
from ..statement.problem import Problem
from ..statement.survey import Survey
from ..statement.unknown import PositiveField, Sought
from ..unknowns.densities import DensitySpace
from ..unknowns.diracs import measure_load
from ..unknowns.logarithm import log_of
from .jumps import refined_at_jumps

_CAREFUL = Effort(4)
_VERTICES = {1: 2_000, 2: 4_000, 3: 2_500}  # of that mesh, at least


class Draw(NamedTuple):
    """How the noise is drawn."""

    relative_noise: float
    random: Generator
    grid_points: int

    def of_state(self, fine: Discretisation, state: Function) -> tuple[Data, float]:
        """Return noisy data from a state, and the norm of their errors."""
        signal = fine.without_level(fine.observed.apply(state))
        noise = self.relative_noise * fine.observed.norm(signal)
        return fine.observed.simulated(state, noise, self.random, self.grid_points), noise

    def added(self, values: np.ndarray, scales: np.ndarray | float) -> tuple[np.ndarray, float]:
        """Return readings with errors, and the norm of those errors times the `scales`."""
        noise = self.relative_noise * float(np.linalg.norm(values * scales))
        errors = self.random.standard_normal(values.shape)
        return values + noise * errors / np.linalg.norm(errors) / scales, noise

    def of_survey(self, clean: Survey) -> tuple[Data, float]:
        values, noise = self.added(clean.values, clean.scales)
        return clean.with_values(values, clean.before, clean.sigma), noise


def at_true_values(problem: Problem, values: Mapping[str, float], truth: Any) -> Problem:
    """Return the problem with these values of its parameters, having checked them."""
    if isinstance(problem.sought, ParametersAlone) and truth is not None:
        raise InputError("this problem has parameters alone; give their true values, and no source")
    for name, value in values.items():
        if name not in problem.values:
            known = listed(problem.values, 10) or "none"
            raise InputError(f"no parameter is called {name!r}; the problem has {known}")
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise InputError(f"the parameter {name} needs a finite value, not {value!r}")
    return problem.with_values({name: float(value) for name, value in values.items()})


@singledispatch
def simulated(sought: Sought, problem: Problem, truth: Any, draw: Draw) -> tuple[Data, float]:
    """Return data from the true unknown, which by default is a source, and their noise level."""
    fine = Discretisation(
        replace(problem, penalty=problem.penalty.without_prior()), _finer(problem)
    )
    if isinstance(truth, tuple | list):
        load = measure_load(truth, fine.support)
    else:
        load = Load((project(as_coefficient(truth, "the source"), fine.support),))
    fine.nullspace.require_balance(load)
    return draw.of_state(fine, fine.enriched.state(load.tested(fine.enriched.space)))


@simulated.register
def _(sought: Dipoles, problem: Problem, truth: Any, draw: Draw) -> tuple[Data, float]:
    responses, *dipoles = true_dipoles(problem, truth)
    return draw.of_state(responses.discrete, MeshError(responses, *dipoles).state)


def true_dipoles(problem: Problem, truth: Any) -> tuple[Responses, np.ndarray, np.ndarray]:
    """Return the responses on a fine mesh, and the dipoles' positions in it and their moments."""
    fine = Discretisation(problem, _finer(problem, is_fine_in_3d=True), degree=2)
    domain = fine.grid.domain
    try:
        points, moments = np.array(truth, dtype=float).reshape(2, -1, domain.dim)
    except (TypeError, ValueError):
        raise InputError("dipoles must be (points, moments), with a row for each") from None
    positions = domain.to_mesh(points)
    if not np.all(distances_to(fine.support, positions) <= 1e-12 * domain.extent):
        raise InputError("a dipole lies outside the source's region")
    return Responses(fine), positions, moments


@simulated.register
def _(sought: PositiveField, problem: Problem, truth: Any, draw: Draw) -> tuple[Data, float]:
    """Simulate for a coefficient. Contacts are as given or typical, and a reference is clean."""
    if not isinstance(survey := problem.data, Survey):
        single = CoefficientProblem(problem, _finer(problem))
        return draw.of_state(single, _at(single, truth).solver.background)
    domain = _finer(problem, is_fine_in_3d=True)
    if truth is not None and is_resistivity(problem):
        given = as_coefficient(truth, f"the {sought.name}", "positive")
        domain = refined_at_jumps(domain, given, survey.stations.points)
    fine: Any = discrete_problem(problem, domain, effort=_CAREFUL)
    fine.observed.review(fine.support, fine.equation.dirichlet)
    before = None if survey.before is None else _at(fine, None).as_given
    return draw.of_survey(survey.with_values(_at(fine, truth).as_given, before))


def _at(fine: CoefficientProblem, coefficient: Any) -> Any:
    """Solve for a coefficient, or for None as the prior, with a cubic logarithm on each cell."""
    space = DensitySpace(fine.support, bernstein.CUBIC)
    log = space.function(0.0)
    if coefficient is not None:
        given = as_coefficient(coefficient, f"the {fine.unknown.name}", "positive")
        log = smooth(log_of(given, fine.prior, fine.support))
    return fine.forward_on(fine.enriched, space).at(space.values(log))


def _finer(problem: Problem, is_fine_in_3d: bool = False) -> Domain:
    """Return a finer mesh. One that `is_fine_in_3d` stays, since refining it would take minutes."""
    domain = problem.domain
    domain = domain if is_fine_in_3d and domain.dim == 3 else refine(domain)
    while domain.vertices < _VERTICES[domain.dim]:
        domain = refine(domain)
    return domain
