"""The dual-weighted estimate for any residual. Nothing is proved (docs/equations.md).

The same model is put on a mesh whose cells are halved, and in time also on halved steps. Unlike a
higher degree, that suits every element, and shows the error of all that a form takes from the mesh:
a stabilisation, an interpolated coefficient, a curved side.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from adaptivity.parallel import summed

from ..errors import NotConverged
from ..fem.any_space import spread_to_cells
from ..fem.bound import Bound
from ..fem.nesting import Nesting
from ..forward.general.iterates import Iterate
from ..inversions.general.controls import Gains
from ..inversions.general.problem import GeneralProblem, GeneralSolution
from ..optimisers.goal import Goal
from ..optimisers.normal_solvers import NormalSolvers
from ..proofs.applicability import NOT_CONVEX
from ..results.certificate import Assessment, Certificate

ESTIMATED = "the errors are estimated at this local minimum, by halving the cells{}"

# What further halvings may add, in multiples of what the first has changed: in its own direction,
# and against it. At first order they add as much again.
_BEYOND, _BACK = 1.5, 0.5


class Comparison:
    """A solution beside that of a `finer` problem: with halved cells, or else with halved steps."""

    def __init__(self, solution: GeneralSolution, finer: GeneralProblem, tolerance: float) -> None:
        self.solution, self.finer, self.comm = solution, finer, finer.comm
        grid, self._tolerance = solution.discrete.grid, tolerance
        self.nesting = None if finer.grid is grid else Nesting(grid, finer.grid)
        values, states = finer.carried(solution, self.nesting)
        self.carried = self.at = Iterate(finer.chain, values, states)
        with suppress(NotConverged):  # then one Newton step must do
            self.at = finer.iterate(values, states, is_solved=True).settled()
        self.change = self.carried.own_residual - self.at.residual  # of the fitted data
        is_solved = self.at is not self.carried
        self._cost = self.at.value if is_solved else self.at.misfit**2 / 2
        if solution.alpha is None or solution.penalty.is_of_function:
            self._cost += self._penalty(values)
        else:
            self._cost += solution.penalty.value(solution.source_norm, solution.alpha)
        self.shift = self._cost - solution.cost  # of the cost of the same unknown
        self.gain, self.drift, self.gains = self._improvement()

    @property
    def doubt(self) -> float:
        """How much larger the shift would be, if none of its parts had cancelled by chance."""
        observed = self.finer.observed
        distance = observed.norm(self.change)
        chance = observed.are_readings * self.at.misfit / np.sqrt(len(observed.values) or 1)
        return max(distance * max(distance / 2, chance) - abs(self.shift), 0.0)

    def by_cell(self) -> np.ndarray:
        """Return each coarse cell's part of the shift, by the form F(y; z) on both meshes.

        With the states y and the adjoints z, and with ỹ and z̃ carried from the coarse mesh, that
        is F(ỹ; z - z̃) - F(y; z - z̃), plus what F(ỹ; z̃) differs by between the two meshes.
        """
        coarse, nesting, finer = self.solution.at, self.nesting, self.finer
        assert nesting is not None
        weighted, consistency = np.zeros((2, finer.grid.size))
        before, on_sides = np.zeros(nesting.coarse.size), 0 * self.at.states[0]
        for index, old in enumerate(coarse.adjoints(coarse.residual)):
            form, old_form = finer.stages[index].form, coarse.chain.stages[index].form
            carried, solved = (x.tangent.points[index] for x in (self.carried, self.at))
            known = nesting.carried(~old_form.fixed * old, old_form.space, form.space)
            error = self._adjoints[index] - known
            weighted += form.by_cell(carried, error) - form.by_cell(solved, error)
            consistency += form.by_cell(carried, known)
            before += old_form.by_cell(coarse.tangent.points[index], old)
            on_sides += form.fixed * self._adjoints[index] * (carried.state - solved.state)
        parts = weighted, spread_to_cells(finer.form.space, on_sides, finer.grid)
        sizes = sum(np.abs(nesting.sums(x)) for x in parts)
        return sizes + np.abs(nesting.sums(consistency) - before)

    def by_step(self) -> np.ndarray:
        """Return each coarse step's part of the shift: the carried states' weighted residuals."""
        products = [x @ y for x, y in zip(self._adjoints, self.carried.defects, strict=True)]
        steps = [x.step // 2 for x in self.finer.stages]
        return np.abs(summed(self.comm, np.bincount(steps, products)))

    @cached_property
    def _adjoints(self) -> list[np.ndarray]:
        return self.at.adjoints(self.at.residual + self.change / 2)

    def _penalty(self, values: np.ndarray) -> float:
        penalty, alpha = self.finer.penalty, self.solution.alpha
        return 0.0 if alpha is None else penalty.value(penalty.norm_of(values), alpha)

    def _improvement(self) -> tuple[float, float, Gains | None]:
        """Return what a step of the finer unknown gains, how far it moves the fit, and where."""
        finer, alpha = self.finer, self.solution.alpha
        is_finer = finer.control.varies_in_space if self.nesting else finer.control.varies_in_time
        if alpha is None or not is_finer:
            return 0.0, 0.0, None
        floor = self.solution.discrete.cost_floor(1e-2)
        goal, model = Goal(self._tolerance, floor), self.at.least_squares()
        minimum = finer.penalty.minimise(NormalSolvers(model), alpha, goal)
        target = finer.penalty.feasible(minimum.values, alpha)
        step = self.at.step(lambda _: target)
        gain = self._cost - step.misfit_term - self._penalty(target)
        gain = max(gain, 0.0) if finer.penalty.is_of_function else abs(gain)
        drift = finer.observed.norm(step.residual() - self.at.residual)
        return gain, drift, finer.control.gains(finer, model, target, alpha)


def assess_by_halving(solution: GeneralSolution, tolerance: float | None) -> Assessment:
    discrete, accuracy = solution.discrete, min(1e-6, 1e-3 * (tolerance or 1.0))
    comm, steps = discrete.comm, discrete.steps
    parts = [in_space := Comparison(solution, discrete.on_halved_mesh(), accuracy)]
    assert in_space.nesting is not None
    terms = {"state": Bound.sum(comm, in_space.by_cell() + 1e-300).scaled_to(_width(in_space))}
    if in_space.gains is not None:
        cells = Bound.sum(comm, in_space.nesting.sums(in_space.gains.cells) + 1e-300)
        terms["dual"] = cells.scaled_to((1 + _BEYOND) * in_space.gain)
    values, by_step = {name: x.value for name, x in terms.items()}, None
    if steps is not None:
        parts.append(
            in_time := Comparison(solution, discrete.with_steps(steps.halved(1)), accuracy)
        )
        by_step = _scaled(in_time.by_step(), _width(in_time))
        if in_time.gains is not None and in_time.gains.steps is not None:
            gains = in_time.gains.steps.reshape(-1, 2).sum(axis=1)
            by_step += _scaled(gains, (1 + _BEYOND) * in_time.gain)
        values["time"] = float(by_step.sum())

    rises, falls = (sum(max(sign * x.shift, 0.0) for x in parts) for sign in (1, -1))
    centre, doubt = solution.cost + rises - falls, sum(x.doubt for x in parts)
    gain = (1 + _BEYOND) * sum(x.gain for x in parts)
    moved = sum(np.hypot(x.finer.observed.norm(x.change), x.drift) for x in parts)
    is_convex = discrete.is_linear and not discrete.stated.parameters
    how = ESTIMATED.format(" and the steps" * (steps is not None))
    certificate = Certificate(
        lower=float(max(centre - _BEYOND * falls - _BACK * rises - doubt - gain, 0.0)),
        upper=float(centre + _BEYOND * rises + _BACK * falls + doubt),
        state_error=float((1 + _BACK) * moved),
        assumptions=(*[NOT_CONVEX] * (not is_convex), how, *discrete.control.assumptions),
    )
    change: Any = sum(x.change for x in parts) if discrete.observed.are_readings else None
    indicators = np.sum([x.cells for x in terms.values()], axis=0)
    return Assessment(
        certificate, indicators, values, solution.cost, change=change, step_indicators=by_step
    )


def _width(part: Comparison) -> float:
    return (1 + _BEYOND) * abs(part.shift) + 2 * part.doubt


def _scaled(indicators: np.ndarray, whole: float) -> np.ndarray:
    return (indicators + 1e-300) / (indicators + 1e-300).sum() * whole
