"""Add the posterior of the last mesh to a result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from ..posterior.belief import Interrupted, Linearised, Refuted, belief_of, has_moments
from ..posterior.description import described_design, described_field
from ..posterior.leave_one_out import surprises
from ..posterior.outline import Outline
from ..posterior.quantities import Quantities
from ..proofs.answers.ends import NoBound
from ..results.answers import Answer, Answers
from ..results.moments import Moments
from ..results.parameters import FittedParameter, Parameters
from ..results.posterior import Believed, Posterior
from ..results.result import Result
from ..statement.problem import Problem
from .loop import Stop
from .rules.base import Rule
from .rules.evidence import Evidence

_UNFIXED = 3.0  # the deviation of a parameter's logarithm, from which the data do not fix it at all
_UNLIKELY = 1e-3  # the chance below which data count as contradicting the prior


def with_posterior(result: Result, outline: Outline, rule: Rule, stop: Stop) -> Result:
    """Return the result with its posterior, the answers' moments, and the design."""
    problem, functions = outline.joint.problem, result.functions
    if _leaves_parameters_open(outline) and not (
        problem.questions or problem.design or outline.joint.size
    ):
        return result  # the notes on the parameters say so

    def poll() -> None:
        if reason := stop():
            raise Interrupted(reason)

    belief: Linearised | None = None
    try:
        belief = belief_of(outline, poll)
        posterior = _posterior(outline, rule, belief.method, belief.error, belief.effective_size)
        maps, tables = described_field(belief, rule.settings.samples)
    except Refuted as refuted:
        posterior = _posterior(outline, rule, "none", refuted.error, refuted.effective_size)
        cause = f"the linearisation has not passed its test, and no sample replaces it: {refuted}"
        posterior, maps, tables = replace(posterior, notes=(cause, *posterior.notes)), {}, {}
        result = result.ended(result.reason or stop())
    holds = posterior.method in ("exact", "linearised")
    findings = [x if holds else _with_sampled_errors(x, belief, outline) for x in result.findings]
    findings += [Believed(posterior), *[_answers(outline, belief)] * bool(problem.questions)]
    if problem.design is not None:
        designed, ranking = described_design(problem.design, outline, holds)
        findings, tables = [*findings, designed], tables | ranking
    functions = functions._replace(maps={**functions.maps, **maps}, tables=tables)
    return replace(result, findings=tuple(findings), functions=functions)


def _leaves_parameters_open(outline: Outline) -> bool:
    """Return whether a flat prior leaves no posterior, since the data hardly see some parameter."""
    laplace, joint = outline.laplace, outline.joint
    spreads = laplace.deviations(laplace.units(np.arange(joint.size, laplace.size)))
    own = joint.coordinates
    are_open = laplace.information.is_singular | (own.are_logs & (spreads > _UNFIXED))
    return bool((are_open & ~own.are_bounded).any())


def _moments(quantities: Quantities, belief: Linearised | None) -> dict[str, Moments]:
    if belief is None or not (quantities.names and has_moments(quantities)):
        return {}
    pairs = np.transpose(belief.of_quantities(quantities)).tolist()
    return {name: Moments(*pair) for name, pair in zip(quantities.names, pairs, strict=True)}


def _answers(outline: Outline, belief: Linearised | None) -> Answers:
    """Return the answers without their ranges."""
    problem, found = outline.joint.problem, {}
    for quantities in outline.questions:
        moments = _moments(quantities, belief)
        for name, value in zip(quantities.names, quantities.known.tolist(), strict=True):
            ends: Any = {"lower": None, "upper": None, "note": _why_no_range(problem)}
            found[name] = Answer(value=value, **ends, posterior=moments.get(name))
    return Answers({name: found[name] for name in problem.questions})


def _why_no_range(problem: Problem) -> str:
    if problem.unknown or problem.parameters or problem.is_general:
        return "a proof needs a source in a known, linear model"
    if problem.penalty.nonnegative or problem.penalty.bounds:
        return "a range needs readings, and in time a few thousand from sensors at most"
    return NoBound.EITHER_SIGN.value


def _with_sampled_errors(finding: Any, belief: Any, outline: Outline) -> Any:
    """Replace the linearised errors of parameters, which the test has refuted."""
    if not isinstance(finding, Parameters):
        return finding
    moments = _moments(outline.parameters, belief)
    errors = {name: x.deviation for name, x in moments.items()}
    fitted = {
        name: FittedParameter(x.value, errors.get(name), moments.get(name))
        for name, x in finding.parameters.items()
    }
    correlation = belief and belief.correlation(outline.parameters)
    return replace(finding, parameters=fitted, correlation=correlation)


def _posterior(
    outline: Outline, rule: Rule, method: str, error: float | None, size: float | None
) -> Posterior:
    laplace, error = outline.laplace, error if error is not None and np.isfinite(error) else None
    posterior = Posterior(method=method, linearisation_error=error, effective_size=size)
    if not isinstance(rule, Evidence):
        return posterior
    penalty, is_read = outline.joint.penalty, outline.joint.problem.data.are_read
    scores = surprises(laplace) if is_read and method in ("exact", "linearised") else None
    lengths = penalty.lengths.tolist()
    return replace(
        posterior,
        deviation=laplace.deviation,
        length=tuple(lengths) if np.ptp(lengths) else lengths[0],
        chosen=rule.chosen,
        surprises=None if scores is None else tuple(scores.tolist()),
        notes=tuple(_notes(outline, rule)),
    )


def _notes(outline: Outline, rule: Evidence) -> Iterator[str]:
    laplace, problem, modes = outline.laplace, outline.joint.problem, outline.laplace.modes
    if problem.penalty.nonnegative or problem.penalty.bounds:
        yield "the posterior ignores the sign and the bounds; only the fit and the ranges obey them"
    variances = laplace.deviation**2 * modes.variances + laplace.noise**2
    square = (modes.values**2 / variances).sum() + modes.rest / laplace.noise**2
    if problem.data.count and square > chdtri(max(modes.freedom, 1), _UNLIKELY):
        yield (
            "the data are far larger or rougher than this prior and this noise allow, so the "
            "deviations are too small; leave the deviation, the length or sigma out"
        )
    if factor := rule.raises_noise(rule.choice):
        yield f"no such field fits the stated noise, so {factor:.3g} times that is taken"
    if rule.choice.is_faintest:
        yield "the data show no signal, so the prior's deviation is the least that they could see"
    if rule.is_length_cut:
        yield "the data do not fix the length, which lies at an end of its range"
    if (sketch := laplace.information.sketch) and not sketch.is_complete:
        yield "the data say more than the limit lets the posterior hold, so it is too wide"
    for name in (x.names[0] for x in outline.questions if not has_moments(x)):
        yield f"{name} has no deviation, since the total by which it divides may be 0"
