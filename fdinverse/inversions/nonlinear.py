"""Minimise the misfit of any forward map plus a penalty, as a sequence of linear problems."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from adaptivity.parallel import anywhere, largest

from ..errors import NotConverged
from ..forward.base import LeastSquares, Linearisation, LinearStep
from ..optimisers import tao
from ..optimisers.gauss_newton import MOST_STEPS, Descended, Proposal, gauss_newton
from ..optimisers.goal import Goal, Minimum
from ..optimisers.normal_solvers import NormalSolvers
from ..optimisers.warm_start import WarmStart
from ..penalties.base import DiscretePenalty

_LONGEST = 3.0  # the largest change of the unknown in one step
_LARGEST = 40.0  # of the unknown, which is a logarithm
_FIRST_ACCURACY = 0.03  # the relative accuracy of the first linear problem


@dataclass(eq=False)
class NonlinearSolver:
    """One minimisation by Gauss-Newton. Without an `alpha`, the unknown goes to its rest.

    It ends once a step promises less than the goal's tolerance times the cost, or than the
    `floor`. `step`, `decrease`, `minimum` and `model` describe its last linear problem.
    """

    penalty: DiscretePenalty
    alpha: float | None
    goal: Goal
    floor: float
    prefers_direct: bool = False  # see `NormalSolvers`
    is_logarithm: bool = True  # whether the unknown is one, so that its steps have a limit

    def minimise(self, start: Linearisation, most_steps: int = MOST_STEPS) -> Descended[Any]:
        self.step = LinearStep(start.values, start.value, lambda: start.residual, lambda _: start)
        self.decrease, self._accuracy, self._count = 0.0, _FIRST_ACCURACY, 0
        self.minimum: Minimum | None = None
        self.model: LeastSquares | None = None
        with tao.monitor("fdinverse_coefficient_", self.penalty.comm) as self._show:
            return gauss_newton(start, self._cost, self._propose, most_steps)

    def _cost(self, at: Linearisation) -> float:
        return at.value + self._penalty_of(at.values)

    def _set_prices(self, at: Any, step: LinearStep) -> None:
        """Adapt the cost to a step, if it holds more than the misfit and the penalty."""

    def _penalty_of(self, values: np.ndarray) -> float:
        if self.alpha is None:
            return 0.0
        return self.penalty.value(self.penalty.norm_of(values), self.alpha)

    def _propose(self, at: Linearisation, gain: float) -> Proposal[Linearisation]:
        """Propose a step. Its linear problem is solved only as accurately as the last
        step moved.
        """
        cost, tolerance = self._cost(at), self.goal.tolerance
        self._accuracy = max(
            min(self._accuracy, 0.3 * self.decrease / (cost or 1.0) or np.inf), tolerance
        )
        while True:
            self.goal.poll()
            self.step = step = at.step(self._target)
            self._set_prices(at, step)
            cost = self._cost(at)
            decrease = cost - step.misfit_term - self._penalty_of(step.target)
            is_negligible = decrease <= max(tolerance * cost, self.floor)
            if not is_negligible or self._accuracy == tolerance:
                break
            self._accuracy = tolerance
        self.decrease, self._count = max(decrease, 0.0), self._count + 1
        self._show(self._count, cost, decrease)
        if self.is_logarithm:
            return proposal_of(at, step, decrease, is_negligible)
        return Proposal(decrease, is_negligible, lambda x: (step.taken(x), x * decrease))

    def _target(self, model: LeastSquares) -> np.ndarray:
        """Return the minimiser of a linear problem."""
        if self.alpha is None:
            resting = self.penalty.resting(model)
            return self.penalty.feasible(0.0 if resting is None else resting)
        solvers = NormalSolvers(model, self.prefers_direct)
        goal = replace(self.goal, tolerance=self._accuracy / 30, warm_start=WarmStart())
        self.minimum, self.model = self.penalty.minimise(solvers, self.alpha, goal), model
        self.prefers_direct = solvers.coupled.is_direct
        return self.penalty.feasible(self.minimum.values, self.alpha)


def proposal_of(
    at: Linearisation, step: LinearStep, decrease: float, is_negligible: bool
) -> Proposal[Linearisation]:
    """Return a step of a logarithm, which is cut short if it is too long to be trusted."""
    size = largest(at.forward.space.comm, np.abs(step.target - at.values))
    trial = partial(_trial, at, step, decrease)
    return Proposal(decrease, is_negligible, trial, _LONGEST / max(size, _LONGEST))


def _trial(
    at: Linearisation, step: LinearStep, decrease: float, share: float
) -> tuple[Linearisation, float]:
    """Take a share of a step, which promises that share of the decrease, by convexity."""
    sizes = np.abs(at.values + share * (step.target - at.values))
    if anywhere(at.forward.space.comm, ~(sizes < _LARGEST)):
        raise NotConverged("the coefficient has left the range of double precision")
    return step.taken(share), share * decrease
