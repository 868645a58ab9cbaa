"""Refine the steps of a problem in time, before its mesh is refined."""

from typing import Any

from .loop import Stopped
from .rules.base import Rule
from .trial import Trial
from .trials import TrialRunner

_SHARE = 0.3  # of the error: the steps are refined while theirs is larger, ...
_ENOUGH = 0.4  # ... and while it exceeds this much of what is allowed
_HARMLESS = 0.02  # of the cost
_MOST_ROUNDS = 6  # on one mesh
_GROWTH = 3.0  # the most that a round multiplies the steps by


def with_enough_steps(trial: Trial, trials: TrialRunner, rule: Rule) -> Trial:
    """Return a trial whose error is mostly the mesh's. A steady one is that already."""
    for rounds in range(_MOST_ROUNDS):
        discrete: Any = trial.solution.discrete
        if (assessment := trial.assessment).step_indicators is None:
            break
        error, shortfall = assessment.terms["time"], rule.shortfall(trial)
        share = error / (sum(assessment.terms.values()) or 1.0)
        if shortfall <= 1 or share < _SHARE or share * shortfall < _ENOUGH:
            break
        # While alpha is still sought, the shortfall does not tell how fine the steps must be. They
        # must then only not be the cause of a misfit that seems unexplained.
        if rounds and not rule.keeps(trial) and error < _HARMLESS * trial.solution.cost:
            break
        room = min(discrete.most_steps / len(discrete.steps), _GROWTH)
        if room < 1.1:
            raise Stopped(
                f"the limit of {discrete.most_steps:,} steps is reached, and {rule.missing(trial)}"
            )
        reduction = min(_ENOUGH / (share * shortfall), 0.5)
        steps = discrete.steps.refined(assessment.step_indicators, reduction, room)
        trial = trials.chosen_on(discrete.with_steps(steps, trial.solution))
    return trial
