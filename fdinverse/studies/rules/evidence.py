"""The rule of a Gaussian prior: alpha is a ratio of variances, which the evidence may choose."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np

from ...forward.least_squares import SparseLeastSquares
from ...inversions.base import DiscreteProblem, Solution
from ...posterior.evidence import (
    INDIFFERENT,
    Choice,
    Scales,
    best_length,
    best_scales,
    log_evidence,
)
from ...posterior.information import Information, Modes
from ...posterior.joint import Joint
from ...posterior.laplace import Laplace
from ...posterior.prior import prior_of
from ...statement.gaussian import Gaussian
from ...statement.problem import Problem, given_noise
from ...statement.settings import Settings
from ..trial import Trial, Trials
from .base import Rule

_MOST_ROUNDS = 6  # on one mesh
_NONLINEAR = 0.2  # the least gain that counts where each fit changes the evidence itself
_FIRST_LOGARITHM = 1.5  # the largest deviation that the linearisation at the prior may choose
_LONGEST = 3.0  # of the extent
_SPACINGS = 4.0  # so many lengths at most fit between two readings, if those are spread evenly


class Evidence(Rule):
    """The rule. `choice` has the present deviations, and the problem's penalty has the length."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        prior, data = problem.penalty, problem.data
        assert isinstance(prior, Gaussian)
        prior.require_suits(problem.model, data, settings)
        super().__init__(settings, None)
        self.noise, self._count = given_noise(problem, settings), data.independent
        noise = self.noise and self.noise / np.sqrt(self._count)
        self._given = Scales(prior.deviation, noise if data.are_read else 1.0)
        given = {"deviation": prior.deviation, "length": prior.length, "noise": self._given.noise}
        self.chosen = tuple(name for name, value in given.items() if value is None)
        self.estimates_noise, self.is_length_cut = "noise" in self.chosen, False
        self._latest: tuple[Joint, Information] | None = None
        if self._given.deviation and self._given.noise and not self.chosen:
            self._adopt(Choice(float(self._given.deviation), float(self._given.noise), 0.0))

    def choose(self, trials: Trials) -> Trial:
        """Fit and weigh the evidence in turn, until that asks for no change."""
        is_fixed = _has_fixed_jacobian(trials.discrete)
        for _ in range(_MOST_ROUNDS * bool(self.chosen)):
            is_first = self.alpha is None
            if self.alpha is None or is_fixed:
                solution = trials.discrete.at_rest()
            else:
                solution = trials.optimum(self.alpha).solution
            joint, information = self._linearised(solution)
            length, choice = self._best(joint, information, is_first)
            is_exact = trials.discrete.is_linear and not joint.problem.parameters
            if not is_first:
                modes = [information.modes(prior_of(joint, x)) for x in (None, length)]
                pairs = zip(modes, (self.choice, choice), strict=True)
                now, best = (log_evidence(x, *y[:2]) for x, y in pairs)
                is_alike = bool(self.raises_noise(choice)) == bool(self.raises_noise(self.choice))
                if is_alike and best - now < (INDIFFERENT if is_exact else _NONLINEAR):
                    break
            elif joint.problem.unknown and self._given.deviation is None:
                choice = choice._replace(deviation=min(choice.deviation, _FIRST_LOGARITHM))
            self._adopt(choice)
            if length != joint.penalty.field.length:
                penalty: Any = joint.problem.penalty
                trials.restate(penalty.with_length(length), solution)
            if is_exact:
                break
        model = trials.discrete.model if is_fixed else None
        if isinstance(model, SparseLeastSquares) and model.sketched is None:
            self._linearised(trials.discrete.at_rest())  # its sketch makes the fit far faster
        return trials.assessed(self.alpha)

    def shortfall(self, trial: Trial) -> float:
        """Unless a tolerance is given, the mesh's error need only be small beside the noise."""
        if self.settings.tolerance or not trial.solution.discrete.stated.data.are_read:
            return super().shortfall(trial)
        return self.against_noise(trial, self.choice.noise * np.sqrt(self._count))

    def laplace(self, solution: Solution) -> Laplace:
        """Return the posterior, linearised at a solution."""
        joint, information = self._linearised(solution)
        return Laplace(joint, information, prior_of(joint), *self.choice[:2])

    def raises_noise(self, choice: Choice) -> float | None:
        """Return the factor by which a choice exceeds the noise that is given, if it does."""
        given = self._given.noise
        return choice.noise / given if given and choice.noise > given else None

    def _adopt(self, choice: Choice) -> None:
        self.choice, self.alpha = choice, 1 / choice.ratio
        if self.estimates_noise:
            self.sigma, self.noise = choice.noise, choice.noise * np.sqrt(self._count)

    def _linearised(self, solution: Solution) -> tuple[Joint, Information]:
        def ratio(modes: Callable[[], Modes]) -> float:
            scales = self._given
            if scales.deviation and scales.noise:
                return (scales.deviation / scales.noise) ** 2
            return best_scales(modes(), scales).ratio

        if self._latest is None or self._latest[0].solution is not solution:
            joint, earlier = Joint(solution), None
            if self._latest and _share_jacobian(self._latest[0].discrete, joint.discrete):
                earlier = self._latest[1].sketch
            self._latest = joint, Information.of(joint, prior_of(joint), ratio, earlier)
        return self._latest

    def _best(self, joint: Joint, information: Information, scans: bool) -> tuple[float, Choice]:
        def choice_at(length: float) -> Choice:
            return best_scales(information.modes(prior_of(joint, length)), self._given)

        penalty, dim = joint.penalty, joint.penalty.support.dim
        if "length" not in self.chosen:
            return penalty.field.length, choice_at(penalty.field.length)
        # Neither readings nor nodes can tell lengths apart that are far below their spacing.
        of_readings = penalty.extent / np.clip(_SPACINGS * self._count ** (1 / dim), 10, 200)
        of_nodes = min((penalty.support.volume / joint.size) ** (1 / dim), penalty.extent / 4)
        ends = max(of_readings, of_nodes), _LONGEST * penalty.extent
        length, choice = best_length(choice_at, penalty.field.length, ends, scans)
        self.is_length_cut = not 1.01 * ends[0] < length < ends[1] / 1.01
        return length, choice


def _has_fixed_jacobian(discrete: DiscreteProblem) -> bool:
    """Return whether no fit changes it. In time, the basis adapts to each fit."""
    return discrete.is_linear and discrete.stated.frozen is discrete.stated


def _share_jacobian(first: Any, second: Any) -> bool:
    """Return whether two problems of one run differ at most in their prior."""
    return _has_fixed_jacobian(first) and all(
        attrgetter(x)(first) == attrgetter(x)(second)
        for x in ("grid.domain", "degree", "effort", "nullspace.dimension")
    )
