"""A source in time as the unknown. Its forward map is linear."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from adaptivity.parallel import anywhere

from ...evolution.evolution import Evolution
from ...forward.in_time import Inputs, SourceInTimeForward, SourceRun
from ...optimisers.goal import Goal
from ...statement.sources import SourceInTime
from ...statement.time import Window
from ..base import Optimum, Solution
from .base import InTime


class LinearInTime(InTime):
    is_linear = True

    @cached_property
    @abstractmethod
    def inputs(self) -> Inputs:
        """The map from the unknown to its loads."""

    @property
    def sought(self) -> Any:
        assert isinstance(self.stated.sought, SourceInTime)
        return self.stated.sought

    @property
    def window(self) -> Window:
        return self.sought.window(self.steps.knots[0], self.steps.knots[-1])

    @cached_property
    def at_prior(self) -> SourceRun:
        forward = SourceInTimeForward(self.simulation, self.inputs)
        return forward.at(np.zeros(len(forward.space.live)))

    def typical_sources(self, evolution: Evolution) -> list[Any]:
        return [self.inputs.prior(evolution)]

    def minimiser(self, alpha: float, goal: Goal) -> Optimum:
        minimum = self.penalty.minimise(self.solvers, alpha, goal)
        return Optimum(
            self._solution(self.penalty.feasible(minimum.values, alpha), alpha), minimum, self.model
        )

    def at_rest(self) -> Solution:
        return self._solution(self.penalty.resting(self.model), None)

    def _solution(self, values: np.ndarray, alpha: float | None) -> Solution:
        at = self.at_prior
        at = at.forward.at(values) if anywhere(self.comm, values) else at
        return self.solution_of(at, alpha, self.penalty.norm_of(values))
