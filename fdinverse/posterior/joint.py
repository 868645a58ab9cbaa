"""A problem's readings as a function of all its unknowns together.

A *point* holds the field's unknowns of all ranks, which are `size` many, and then the
parameters' coordinates. Every rank has the whole of it.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any, cast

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

    penalty: Any  # the field's, or None for parameters alone

    def __init__(self, solution: Solution) -> None:
        self.solution, self.discrete = solution, solution.discrete
        self.problem, self.inner = self.discrete.stated, self.discrete.inner
        self.penalty = cast(Any, solution.penalty if self.problem.sought.has_alpha else None)
        self.coordinates, self.residual = Coordinates(self.problem.parameters), solution.residual
        field = self.whole(self.linearisation.values) if self.penalty else np.empty(0)
        self.size = len(field)
        self.point = np.append(field, self.coordinates.of(self.problem.values))

    def observing(self, data: Data) -> "Joint":
        """Return the map to other data, at the same point. They must be placed in the domain."""
        own: Any = self.discrete
        options = {"degree": own.degree, "effort": own.effort}
        other: Any = discrete_problem(self.problem.with_data(data), own.grid.domain, **options)
        if self.problem.time is not None:
            other.steps = own.steps
        return Joint(other.solution_at(self._own(self.point)) if self.penalty else other.at_rest())

    @cached_property
    def linearisation(self) -> Any:
        """The field's `Linearisation` at the `point`."""
        return self.discrete.linearisation_of(self.solution)

    @cached_property
    def model(self) -> LeastSquares:
        """The linearised misfit. A linear problem has one for all points, with another origin."""
        return (
            self.discrete.model if self.discrete.is_linear else self.linearisation.least_squares()
        )

    @cached_property
    def columns(self) -> list[np.ndarray]:
        """The readings' derivatives by the parameters' coordinates."""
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
        parts = [x * y for x, y in zip(self.columns, change[self.size :], strict=True)]
        parts += [self.linearisation.apply(self._own(change))] if self.penalty else []
        return np.sum(parts, axis=0)

    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        """Apply the transpose of `apply`."""
        of_field = self.whole(self.model.adjoint(vector)) if self.penalty else np.empty(0)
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
