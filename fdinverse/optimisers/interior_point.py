"""Mehrotra's primal-dual interior-point method, with Gondzio's correctors.

Without bounds it is Newton's method.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from adaptivity.parallel import largest, total

from ..errors import NotConverged
from .goal import Goal
from .program import Program

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
_Point = tuple[np.ndarray, np.ndarray, np.ndarray]  # x, its slacks and their multipliers

MAX_ITERATIONS = 80
_CORRECTORS = 2
_STALLED = 1e3  # times the goal: the gap that is accepted once rounding stops all progress


@dataclass(frozen=True, eq=False)
class Iterate:
    x: np.ndarray
    multipliers: np.ndarray  # one array like x for each bound
    cost: float
    gap: float
    iterations: int
    at_bound: np.ndarray  # a guess of the active set: the slack falls faster than its multiplier


def interior_point(
    program: Program,
    objective: Objective,
    centre: np.ndarray,
    goal: Goal,
    monitor: Callable[[int, float, float], None] = lambda *_: None,
) -> Iterate:
    """`centre` lies well within the bounds, and is balanced if it must be."""
    comm, directions = program.forward.comm, program.directions
    x, multipliers = goal.warm_start.start(program, centre)
    slacks, volumes = program.slacks(x), np.broadcast_to(program.forward.sources.volumes, x.shape)
    ratios = slacks / multipliers
    best = Iterate(x, multipliers, np.inf, np.inf, 0, ratios < 0)

    for iteration in range(MAX_ITERATIONS + 1):
        cost, slope = objective(x)
        barrier = (multipliers / slacks).sum(axis=0)
        weights = 1 / barrier if len(slacks) and program.curvature is None else 1 / volumes
        slope = program.with_multiplier(slope, (directions * multipliers).sum(axis=0), weights)
        gap, complementarity = program.gap(x, cost, slope), total(comm, slacks * multipliers)
        wanted = goal.gap(cost, program)
        monitor(iteration, cost, gap)
        goal.warm_start.remember(program, x, complementarity, cost)
        if gap < best.gap:
            best = Iterate(x, multipliers, cost, gap, iteration, slacks / multipliers < ratios)
        stalled = complementarity < 1e-3 * wanted and iteration > best.iterations + 1
        if gap <= wanted or stalled or not np.isfinite(gap) or iteration == MAX_ITERATIONS:
            break
        goal.poll()
        ratios = slacks / multipliers
        left = max(min(gap, complementarity), 10 * wanted) / max(cost, wanted, 1e-300)
        x, slacks, multipliers = _Steps(program, (x, slacks, multipliers), slope, left).taken()

    if not best.gap <= _STALLED * wanted:
        raise NotConverged(
            f"the interior-point method stopped after {iteration} iterations at a relative "
            f"duality gap of {best.gap / max(best.cost, 1e-300):.1e}; alpha may be too small "
            "for double precision"
        )
    goal.reached(best.gap / wanted if wanted else 0.0)
    return replace(best, iterations=iteration)


@dataclass(frozen=True, eq=False)
class _Step:
    x: np.ndarray
    slacks: np.ndarray
    multipliers: np.ndarray
    reach: float  # the longest multiple that keeps slacks and multipliers positive


class _Steps:
    """The Newton steps from one iterate, which share a factorisation."""

    def __init__(self, program: Program, point: _Point, slope: np.ndarray, gap: float) -> None:
        self.program, self.comm, self.slope = program, program.forward.comm, slope
        self.x, self.slacks, self.multipliers = point
        self.newton = program.newton((self.multipliers / self.slacks).sum(axis=0), gap)

    def taken(self) -> _Point:
        step = self._aimed_at(0.0)
        step = self._corrected(step) if len(self.slacks) else step
        length = min(1.0, (0.9 if step.reach < 0.9 else 0.99) * step.reach)
        x, slacks = self.x + length * step.x, self.slacks + length * step.slacks
        return x, slacks, self.multipliers + length * step.multipliers

    def _corrected(self, predictor: _Step) -> _Step:
        now, left = (total(self.comm, self._products(predictor, t)) for t in (0, predictor.reach))
        central = (left / now) ** 3 * now * self.program.shares
        products = central - predictor.slacks * predictor.multipliers
        step = self._aimed_at(products)
        for _ in range(_CORRECTORS):
            if step.reach > 0.8:
                break
            aim = min(1.0, 1.5 * step.reach + 0.2)
            trial = self._products(step, aim)
            correction = np.clip(trial, 0.1 * central, 10 * central) - trial
            products = products + np.maximum(correction, -10 * central) / aim
            further = self._aimed_at(products)
            if further.reach < 1.02 * step.reach:
                break
            step = further
        return step

    def _aimed_at(self, products: np.ndarray | float) -> _Step:
        """The step that aims slacks * multipliers at `products`."""
        directions, slacks, multipliers = self.program.directions, self.slacks, self.multipliers
        step = self.newton(self.x, (directions * products / slacks).sum(axis=0) - self.slope)
        slack_step = directions * step
        multiplier_step = (products - multipliers * slack_step) / slacks - multipliers
        falls = np.maximum(-slack_step / slacks, -multiplier_step / multipliers)
        return _Step(step, slack_step, multiplier_step, 1 / max(largest(self.comm, falls), 1e-9))

    def _products(self, step: _Step, length: float) -> np.ndarray:
        length = min(length, 1.0)
        return (self.slacks + length * step.slacks) * (self.multipliers + length * step.multipliers)
