"""Which studies a run makes for each kind of unknown, and how `check` rehearses them."""

from dataclasses import replace
from functools import singledispatch
from typing import NamedTuple

import numpy as np
from pyadjoint import ReducedFunctional

from ..discrete.discretisation import Discretisation
from ..errors import InputError
from ..fitting.parameter_cost import parameter_functional
from ..fitting.ranges import require_answerable
from ..penalties.measure import with_fair_weight
from ..results.answers import Answers
from ..results.result import Result
from ..screening import screened, screened_without_model
from ..statement.dipoles import Dipoles
from ..statement.gaussian import Gaussian
from ..statement.problem import Problem, given_noise
from ..statement.settings import Settings
from ..statement.unknown import Sought
from .bayesian import Bayesian
from .degree import degree_for
from .dipoles import DipoleRun
from .forecasts import Forecasting
from .journal import Journal
from .noise_bound import noise_bound
from .questions import Answering, check_questions, serves_questions
from .regularised import Regularised
from .rules import rule_for
from .rules.unpenalised import has_alpha
from .runners import runner_for
from .windows import WindowRun

_TAYLOR_SIZE = 0.3  # of the parameters' coordinates


class Rehearsal(NamedTuple):
    """What `check` learns on the first mesh, without solving."""

    discrete: Discretisation
    noise: float | None
    functional: ReducedFunctional | None = None  # the cost, if it has a gradient to test
    taylor_size: float = np.inf


def prepared(problem: Problem, settings: Settings) -> tuple[Problem, tuple[str, ...]]:
    """Return the problem with its default weight and without wrong readings, and all suspects."""
    if not problem.data.are_read:
        return problem, ()
    if (correlation := problem.data.correlation) is not None:  # each is judged by its own deviation
        plain, suspects = prepared(problem.with_data(problem.data.with_correlation(None)), settings)
        return plain.with_data(plain.data.with_correlation(correlation)), suspects
    if problem.time is not None or problem.parameters or problem.is_general or problem.model.error:
        return screened_without_model(with_fair_weight(problem, settings))
    return screened(with_fair_weight(problem, settings), settings)


def answering(
    problem: Problem,
    settings: Settings,
    result: Result | None,
    first: Discretisation | None = None,
) -> Answering | Forecasting:
    """Return the study of the problem's questions."""
    if problem.frozen is problem:
        return Answering(problem, settings, result, first)
    require_answerable(problem)
    return Forecasting(problem, settings, result)


def _check(problem: Problem, settings: Settings, estimates_noise: bool) -> None:
    """Raise what is wrong with the questions, so that it shows before a long solve."""
    if problem.frozen is problem:
        return check_questions(problem, settings, estimates_noise)
    require_answerable(problem)
    if not problem.parameters:
        noise_bound(problem, settings, 1.0 if estimates_noise else None)


@singledispatch
def investigate(sought: Sought, problem: Problem, settings: Settings, journal: Journal) -> Result:
    """Regularise the problem; then refit a measure's Diracs, and answer the questions."""
    if settings.samples and not isinstance(problem.penalty, Gaussian):
        raise InputError(
            'samples are draws of a field from its posterior; set penalty = "gaussian"'
        )
    study = (Bayesian if problem.has_posterior else Regularised)(problem, settings, journal)
    if problem.questions and problem.has_ranges:
        _check(problem, settings, study.rule.estimates_noise)
    result, solution = study.conclude()
    is_kept = problem.questions and serves_questions(solution.discrete, result)
    if (first := solution.discrete if is_kept else None) is None:
        study.trials.release()
    if study.refit.applies:
        result = result.with_found(study.refit.of(result, solution))
    # A forecast's range takes the parameters' effect as linear, which their test may have refuted.
    is_refuted = problem.parameters and result.posterior and result.posterior.method != "linearised"
    if not (problem.questions and problem.has_ranges) or is_refuted:
        return result
    answers, outcome = answering(problem, settings, result, first).conclude(journal.stop)
    lack = "may be too wide" if answers.answers else "failed"
    reason = result.reason or (outcome.reason and f"the answers {lack}: {outcome.reason}")
    findings = [x for x in result.findings if not isinstance(x, Answers)]
    return replace(result, findings=(*findings, answers.beside(result.answers))).ended(reason)


@investigate.register
def _(sought: Dipoles, problem: Problem, settings: Settings, journal: Journal) -> Result:
    return _run_for_dipoles(problem, settings).conclude(journal)


@singledispatch
def rehearse(sought: Sought, problem: Problem) -> Rehearsal:
    """Review the problem as a run would, and make its cost with the run's own forward map."""
    settings = problem.settings
    discrete = runner_for(problem, settings).discretised(
        problem, degree=degree_for(problem, settings, None)
    )
    discrete.review(settings)
    rule = rule_for(problem, settings, None)
    if not problem.sought.has_alpha:
        return Rehearsal(discrete, rule.noise, parameter_functional(discrete), _TAYLOR_SIZE)
    has_cost = has_alpha(problem, settings) and problem.data.are_read
    if not (has_cost and discrete.has_taylor_test):
        return Rehearsal(discrete, rule.noise)
    functional = discrete.functional(rule.alpha or discrete.natural_alpha())
    return Rehearsal(discrete, rule.noise, functional, discrete.taylor_size)


@rehearse.register
def _(sought: Dipoles, problem: Problem) -> Rehearsal:
    discrete = _run_for_dipoles(problem, problem.settings).reviewed()
    return Rehearsal(discrete, given_noise(problem, problem.settings))


def _run_for_dipoles(problem: Problem, settings: Settings) -> DipoleRun:
    return (DipoleRun if problem.time is None else WindowRun)(problem, settings)
