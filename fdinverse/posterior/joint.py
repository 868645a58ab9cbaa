"""A problem's readings as a function of all its unknowns together.

A *point* holds the field's unknowns of all ranks, and then the parameters' coordinates. Every rank
has the whole of it.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from adaptivity.parallel import joined

from ..errors import InputError, NotConverged
from ..fitting.coordinates import Coordinates, Differences, signal_of
from ..forward.base import LeastSquares
from ..inversions.base import DiscreteProblem, Solution
from ..inversions.choice import discrete_problem
from ..statement.data import Data


class Joint:
    """The forward map of a solution's problem, with its derivative at that solution's `point`."""

    def __init__(self, solution: Solution, point: np.ndarray | None = None) -> None:
        self.solution, self.discrete = solution, solution.discrete
        self.problem, self.inner = self.discrete.stated, self.discrete.inner
        self.penalty: Any = solution.penalty if self.problem.sought.has_alpha else None
        self.coordinates = Coordinates(self.problem.parameters)
        self.size = len(self.penalty.positions) if self.penalty else 0  # of the field
        self._is_solved = point is None
        if point is None:
            field = self.whole(self.linearisation.values) if self.penalty else []
            point = np.append(field, self.coordinates.of(self.problem.values))
        self.point = point

    def observing(self, data: Data) -> "Joint":
        """Return the map to other data, on the same mesh and steps. They must be placed."""
        own: Any = self.discrete
        options = {"degree": own.degree, "effort": own.effort}
        other: Any = discrete_problem(self.problem.with_data(data), own.grid.domain, **options)
        if self.problem.time is not None:
            other.steps = own.steps
        return Joint(other.at_rest(), self.point)

    @cached_property
    def linearisation(self) -> Any:
        """The field's `Linearisation` at the `point`."""
        if self._is_solved:
            return self.discrete.linearisation_of(self.solution)
        return self.discrete.at_prior.forward.at(self._own(self.point)).exact

    @cached_property
    def model(self) -> LeastSquares:
        return self.linearisation.least_squares()

    @cached_property
    def residual(self) -> np.ndarray:
        return (self.linearisation if self.penalty else self.solution).residual

    @cached_property
    def columns(self) -> list[np.ndarray]:
        """The readings' derivatives by the parameters' coordinates. Only a solved one has them."""
        if not self.problem.parameters:
            return []
        return Differences(self.coordinates).columns(self.solution, signal_of(self.discrete))

    def at(self, point: np.ndarray) -> Any:
        """Return the field's `Linearisation` at another point."""
        start = self.linearisation if self.penalty else None
        if start is None or (point[self.size :] != self.point[self.size :]).any():
            start = self._with_parameters(point).at_prior
        return start.forward.at(self._own(point)).exact if self.penalty else start

    def solved(self, point: np.ndarray) -> Any:
        """Return the same as `at`, or None where the model has no solution."""
        with suppress(InputError, NotConverged):
            return at if np.isfinite((at := self.at(point)).misfit) else None
        return None

    def residual_at(self, point: np.ndarray) -> np.ndarray:
        """Return the residual through the true model, or raise NotConverged if that fails."""
        try:
            if self.penalty:
                return self.at(point).residual
            return self.discrete.residual_at(self.coordinates.values(point), self.solution)
        except InputError as error:  # such as a diffusion that is no longer positive
            raise NotConverged(str(error)) from None

    def differences(self, function: Any, point: np.ndarray, steps: np.ndarray) -> list[np.ndarray]:
        """Return the derivative of a function of the point by each parameter's coordinate."""
        own, columns = self.coordinates, []
        for index, step in enumerate(steps):
            ends = np.tile(point, (2, 1))
            moved = ends[:, self.size + index] + [-step, step]
            ends[:, self.size + index] = moved = moved.clip(own.lower[index], own.upper[index])
            columns.append((function(ends[1]) - function(ends[0])) / np.ptp(moved))
        return columns

    def apply(self, change: np.ndarray) -> np.ndarray:
        """Return the linear change of the readings, for a change of the point."""
        of_field = self.linearisation.apply(self._own(change)) if self.penalty else 0.0
        return sum(map(np.multiply, self.columns, change[self.size :]), of_field)

    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        """Apply the transpose of `apply`."""
        of_field = self.whole(self.model.adjoint(vector)) if self.penalty else []
        return np.append(of_field, [self.inner(x, vector) for x in self.columns])

    def allows(self, point: np.ndarray) -> bool:
        """Return whether the parameters lie within their bounds."""
        own, values = self.coordinates, point[self.size :]
        return bool(((own.lower <= values) & (values <= own.upper)).all())

    def whole(self, own: np.ndarray) -> np.ndarray:
        """Return the rows of the field's unknowns on all ranks, given this rank's."""
        return joined(self.penalty.comm, own)

    def _own(self, point: np.ndarray) -> np.ndarray:
        return self.penalty.own(point[: self.size])

    def _with_parameters(self, point: np.ndarray) -> DiscreteProblem:
        return self.discrete.with_values(self.coordinates.values(point[self.size :]))
