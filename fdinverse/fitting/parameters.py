"""The best values of the parameters, by Gauss-Newton within a trust region.

A field beside them is found anew for each trial, so only the parameters are iterated on.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, NotConverged
from ..inversions.base import DiscreteProblem, Optimum, Solution
from ..optimisers.gauss_newton import Descent, Proposal, gauss_newton
from .coordinates import Coordinates, Differences, signal_of

SINGULAR = 1e-9  # of the largest eigenvalue, once each parameter's effect has the size 1
_RADIUS = 2.0  # of the trust region: a factor e², or twice what would explain the misfit
_SETTLED = 0.01  # standard errors: the least that a step must promise
_BISECTIONS = 60

Solved = Optimum | Solution


def solution_of(found: Solved) -> Solution:
    return found.solution if isinstance(found, Optimum) else found


@dataclass(frozen=True, eq=False)
class ParameterFit:
    """The fit, linearised at its `point`. `gram` is Jᵀ J, less what a field could follow."""

    coordinates: Coordinates
    point: np.ndarray
    columns: list[np.ndarray]
    gram: np.ndarray
    pull: np.ndarray  # Jᵀ residual
    sizes: np.ndarray  # the norms of the columns
    status: Descent = Descent.CONVERGED

    @property
    def are_held(self) -> np.ndarray:
        """Whether each parameter lies on a bound, which the data ask it to pass."""
        own, near = self.coordinates, 1e-9 * np.maximum(np.abs(self.point), 1e-300)
        return np.where(
            self.pull < 0, self.point <= own.lower + near, self.point >= own.upper - near
        )

    def spectrum(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the eigenpairs of `gram` for some parameters, and their scales."""
        scales = 1 / np.where(self.sizes > 0, self.sizes, 1.0)[chosen]
        values, vectors = np.linalg.eigh(
            scales[:, None] * self.gram[np.ix_(chosen, chosen)] * scales
        )
        return values, vectors, scales

    def step(self, pull: np.ndarray) -> np.ndarray:
        """Return Gauss-Newton's step, without the directions that the data do not see."""
        step, free = np.zeros(len(pull)), ~self.are_held
        values, vectors, scales = self.spectrum(free)
        inverses = np.where(values > SINGULAR, 1 / np.maximum(values, SINGULAR), 0.0)
        step[free] = scales * (vectors * inverses @ vectors.T @ (scales * pull[free]))
        return step

    @property
    def decrease(self) -> float:
        """What a full step would take off the cost."""
        return float(self.pull @ self.step(self.pull)) / 2


class ParameterFitter:
    """The fit on one mesh. `solve` finds the rest of the unknown for given values."""

    def __init__(
        self,
        coordinates: Coordinates,
        differences: Differences,
        solve: Callable[[DiscreteProblem], Solved],
        tolerance: float | None,
    ) -> None:
        self._coordinates, self._differences, self._solve = coordinates, differences, solve
        self._tolerance = tolerance  # of the cost; without one, steps count in standard errors

    def best(self, discrete: DiscreteProblem, most_steps: int) -> tuple[Solved, ParameterFit]:
        self._signal, self._gain = signal_of(discrete), 0.0
        self._linearised: tuple[Solved, ParameterFit] | None = None
        outcome = gauss_newton(
            self._solve(discrete), lambda x: solution_of(x).cost, self._propose, most_steps
        )
        fit = self._linearisation(outcome.point)
        return outcome.point, replace(fit, status=outcome.status)

    def _linearisation(self, found: Solved) -> ParameterFit:
        if self._linearised is not None and self._linearised[0] is found:
            return self._linearised[1]
        solution = solution_of(found)
        inner, columns = solution.discrete.inner, self._differences.columns(solution, self._signal)
        gram = np.array([[inner(x, y) for x in columns] for y in columns])
        sizes = np.sqrt(gram.diagonal())
        pull = np.array([inner(x, solution.residual) for x in columns])
        if isinstance(found, Optimum):
            followed = found.followed(columns)
            gram = gram - (followed + followed.T) / 2
        point = self._coordinates.of(solution.discrete.stated.values)
        fit = ParameterFit(self._coordinates, point, columns, gram, pull, sizes)
        self._linearised = found, fit
        return fit

    def _propose(self, found: Solved, gain: float) -> Proposal[Solved]:
        solution, fit, own = solution_of(found), self._linearisation(found), self._coordinates
        count = solution.discrete.stated.data.independent or 100
        least = _SETTLED**2 / count if self._tolerance is None else self._tolerance
        least = max(least * solution.cost, (1e-8 * self._signal) ** 2)
        # A parameter on its way to 0 or infinity promises much, and gains ever less.
        is_crawling, self._gain = gain < min(least, self._gain), gain
        units = np.where(
            own.are_logs, 1.0, solution.misfit / np.where(fit.sizes > 0, fit.sizes, 1.0)
        )

        def trial(share: float) -> tuple[Solved, float]:
            step = _within(fit, units, share)
            step = np.clip(fit.point + step, own.lower, own.upper) - fit.point
            try:
                moved = self._solve(
                    solution.discrete.with_values(own.values(fit.point + step), solution)
                )
            except InputError as error:  # such as a diffusion that is no longer positive
                raise NotConverged(str(error)) from None
            return moved, float(step @ (fit.pull - fit.gram @ step / 2))

        return Proposal(fit.decrease, fit.decrease <= least or is_crawling, trial)


def _within(fit: ParameterFit, units: np.ndarray, share: float) -> np.ndarray:
    """Return the best step within a radius in these `units`, which falls with the share."""
    step, free = fit.step(fit.pull), ~fit.are_held
    length = float(np.linalg.norm(step / units))
    if length <= (radius := min(length, _RADIUS) * share**1.5):
        return step
    units = units[free]
    values, vectors = np.linalg.eigh(units[:, None] * fit.gram[np.ix_(free, free)] * units)
    pulls, values = vectors.T @ (units * fit.pull[free]), values.clip(0)
    high = np.linalg.norm(pulls) / radius
    low = 1e-30 * high
    for _ in range(_BISECTIONS):
        damping = np.sqrt(low) * np.sqrt(high)
        low, high = (
            (damping, high)
            if np.linalg.norm(pulls / (values + damping)) > radius
            else (low, damping)
        )
    step[free] = units * (vectors @ (pulls / (values + high)))
    return step
