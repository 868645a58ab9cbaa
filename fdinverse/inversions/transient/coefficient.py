"""A coefficient as the unknown in time."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from ...evolution.evolution import Evolution
from ...evolution.trajectories import Trajectory
from ...forward.coefficient_in_time import CoefficientInTimeForward, factors_of
from ...geometry import bernstein
from ...geometry.internals import cell_nodes
from ...geometry.triangulation import to_bernstein
from ...results.findings import Found
from ...results.snapshot import Functions
from ...statement.settings import Settings
from ...statement.survey import Survey
from ..base import Solution
from ..coefficient import CoefficientProblem
from .base import Gradient, InTime

_SIGNALS = 20  # about so many columns of the Jacobian go to each instrument's curve


class CoefficientInTime(CoefficientProblem, InTime):
    """A coefficient's problem with the forward map in time."""

    _large = (*CoefficientProblem._large, "simulation")
    with_steps, residual_at = InTime.with_steps, InTime.residual_at

    def first_experiments(self) -> None:
        return None

    def forward_on(self, system: Any, space: Any) -> Any:
        return None

    @cached_property
    def at_prior(self) -> Any:
        forward = CoefficientInTimeForward(self.simulation, factors_of(self.unknown), self.space)
        return forward.at(np.zeros(len(self.space.live)))

    def _first_guess(self, alpha: float | None) -> Any:
        """Start as a steady coefficient would, but on the present basis."""
        forward = self.at_prior.forward
        self._found = {x: (forward, values) for x, (_, values) in self._found.items()}
        return super()._first_guess(alpha)

    def start_from(self, earlier: Any) -> None:
        CoefficientProblem.start_from(self, earlier)
        InTime.start_from(self, earlier)

    def _go_on_from(self, last: Any, values: Any) -> None:
        super()._go_on_from(last, values)
        self._start, self._found = last.at.values, {}

    def with_values(self, values: Any, last: Solution | None = None) -> Self:
        other = InTime.with_values(self, values)
        other._set_prior()
        vars(other).pop("penalty", None)
        if last is not None:
            other._start, other._found = other.penalty.feasible(last.at.values), {}  # type: ignore[attr-defined]
        return other

    def gradients(self, solution: Any, adjoint: Trajectory, evolution: Evolution) -> Gradient:
        """Return the gradient of the last linear problem at its minimiser."""
        grid, step, tests = self.grid, solution.step, self.grid.space("DG", 2)
        moments = solution.at.tested(step.residual(), tests)[cell_nodes(tests)]
        basis = to_bernstein(tests)
        density = moments @ np.linalg.solve(basis @ bernstein.mass(grid.dim) @ basis.T, basis)
        cubics = self.support.restrict(density / grid.volumes[:, None])
        return Gradient(
            self, solution.penalty, cubics, self.space.load(self.space.source(step.target))
        )

    def fitted(self, state: Any) -> None:
        return None

    def described(self, solution: Any, noise: float | None) -> tuple[Found, Functions]:
        found, steady = CoefficientProblem.described(self, solution, noise)
        return found, self.functions(solution.at, steady.source)._replace(maps=steady.maps)

    @property
    def reach(self) -> float:
        data = self.stated.data
        points = data.stations.points if isinstance(data, Survey) else np.zeros((1, 1))
        return float(np.linalg.norm(np.ptp(points, axis=0))) or super().reach

    @property
    def jacobian_columns(self) -> int:
        readout = self.simulation.readout
        return min(len(readout.values), _SIGNALS * (readout.series.max() + 1))

    def review(self, settings: Settings) -> None:
        super().review(settings)
        self.penalty.review(self)
