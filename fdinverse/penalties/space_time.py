"""The L2 penalty and the ball, for a density in both place and time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyadjoint import ReducedFunctional

from adaptivity.parallel import largest, total

from ..forward.base import LeastSquares
from ..optimisers import tao
from ..optimisers.bounds import roomy_bounds
from ..optimisers.goal import Goal, Minimum
from ..optimisers.normal_solvers import NormalSolvers, apply_blocks, invert_blocks
from ..optimisers.program import Program
from ..optimisers.reduced import Differentiable, cost_functional
from ..unknowns.space_time import SpaceTimeSpace
from .base import DiscretePenalty
from .l2 import DiscreteL2


class SpaceTimePenalty:
    """The penalty `in_space` over all time: L2 is integrated, and the ball holds throughout."""

    def __init__(self, in_space: DiscretePenalty, space: SpaceTimeSpace) -> None:
        self.in_space, self.space, self.comm = in_space, space, space.comm
        self.selects = in_space.selects
        self.is_of_function = in_space.is_of_function
        self.floor_power = in_space.floor_power
        self.value = in_space.value
        self.largest_alpha = in_space.largest_alpha
        self._is_quadratic = isinstance(in_space, DiscreteL2)

    @cached_property
    def _mass_blocks(self) -> np.ndarray:
        blocks = self.space.in_space.mass_blocks(self.in_space.weight)
        return np.multiply.outer(self.space.weights, blocks).reshape(-1, *blocks.shape[1:])

    def norm_of(self, values: np.ndarray) -> float:
        if self._is_quadratic:
            return total(self.comm, values * apply_blocks(self._mass_blocks, values)) ** 0.5
        return max(largest(self.comm, np.abs(values)), 0.0)

    def functional(self, misfit: Differentiable, alpha: float) -> ReducedFunctional:
        whole = _WithQuadratic(misfit, alpha * self._mass_blocks) if self._is_quadratic else misfit
        return cost_functional(whole, lambda _: None)

    def minimise(self, solvers: NormalSolvers, alpha: float, goal: Goal) -> Minimum:
        model, hessian, size = solvers.model, None, 1 / alpha
        if self._is_quadratic:
            hessian = alpha * self._mass_blocks
            size = np.sqrt(model.zero_cost / total(self.comm, hessian)) or 1.0
        bounds: Any = -np.inf, np.inf, 0.0
        if (box := self.in_space.box(alpha)).is_bounded:
            bounds = map(
                self._at_all_times, roomy_bounds(self.space.in_space, box, size, model.balance)
            )
        lower, upper, centre = bounds
        program = Program(
            self.functional(model, alpha), solvers, lower, upper, centre, size, hessian
        )
        return tao.minimise(program, goal)

    def natural_alpha(self, model: LeastSquares) -> float:
        if not self._is_quadratic:
            return self.in_space.natural_alpha(model)
        gradient, inverses = model.zero_gradient, invert_blocks(self._mass_blocks)
        return total(self.comm, gradient * apply_blocks(inverses, gradient)) / (2 * model.zero_cost)

    def feasible(self, values: Any, alpha: float = 1.0) -> np.ndarray:
        return self.in_space.feasible(self.space.by_time(values), alpha).ravel()

    def resting(self, model: LeastSquares) -> np.ndarray:
        return self.feasible(0.0)

    def _at_all_times(self, values: Any) -> Any:
        return np.tile(values, len(self.space.weights)) if np.ndim(values) else values


@dataclass(eq=False)
class _WithQuadratic:
    """A misfit plus half the product of the unknown with these diagonal blocks."""

    misfit: Differentiable
    blocks: np.ndarray

    def __post_init__(self) -> None:
        self.space = self.misfit.space

    def value(self, source: np.ndarray) -> float:
        return (
            self.misfit.value(source)
            + total(self.space.comm, source * apply_blocks(self.blocks, source)) / 2
        )

    def gradient(self, source: np.ndarray) -> np.ndarray:
        return self.misfit.gradient(source) + apply_blocks(self.blocks, source)

    def hessian(self, source: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return self.misfit.hessian(source, direction) + apply_blocks(self.blocks, direction)
