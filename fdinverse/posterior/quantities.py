"""The numbers that a user asks about, as functions of the point."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..fitting.ranges import forecast_of
from ..functions.conversion import as_coefficient
from ..statement.field import Field
from ..statement.questions import Integral, Mean, StateAt
from ..statement.sensors import Sensors
from ..statement.survey import Survey
from .integrals import weights_of
from .laplace import Laplace


class Quantities(ABC):
    """Some numbers that are computed together. `gradients` has a column for each.

    The gradients and the `known` values belong to the point at which the problem is linearised.
    """

    names: list[str]
    gradients: np.ndarray
    known: np.ndarray
    # Whether they are cheap, so that draws can give their moments where they are not linear.
    are_explicit = False

    @abstractmethod
    def at(self, point: np.ndarray) -> np.ndarray:
        """Return their true values at any point."""

    def linearised(self, point: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return self.known + (point - origin) @ self.gradients


class ParameterValues(Quantities):
    def __init__(self, laplace: Laplace) -> None:
        self._joint = joint = laplace.joint
        self.names, self.known = joint.coordinates.names, self.at(joint.point)
        slopes = joint.coordinates.slopes(joint.point[joint.size :])
        self.gradients = laplace.units(np.arange(joint.size, laplace.size)) * slopes

    def at(self, point: np.ndarray) -> np.ndarray:
        return np.array([*self._joint.coordinates.values(point[self._joint.size :]).values()])


class FieldIntegral(Quantities):
    """An integral of the unknown, or for a mean the ratio of two."""

    def __init__(self, name: str, question: Integral, laplace: Laplace) -> None:
        joint, is_mean = laplace.joint, isinstance(question, Mean)
        functions = [question.function, *[as_coefficient(1, "1")] * is_mean]
        self._constants, self._weights = map(
            np.array, zip(*(weights_of(question, x, joint) for x in functions), strict=True)
        )
        self._is_logarithm, self._size = joint.problem.unknown is not None, joint.size
        self.names, self.are_explicit = [name], is_mean or self._is_logarithm
        integrals, field = self._integrals(joint.point), joint.point[: joint.size]
        slopes = self._weights * np.exp(field * self._is_logarithm)
        slopes = np.pad(slopes, ((0, 0), (0, laplace.size - joint.size))).T
        self.known, self.gradients = integrals[:1], slopes[:, :1]
        self.clearance = np.inf  # the deviations by which a mean's denominator is away from 0
        if is_mean:
            mass, spread = integrals[1], laplace.deviations(slopes)[1]
            is_sure = self._is_logarithm and mass
            self.clearance = np.inf if is_sure else abs(mass) / (spread or 1e-300)
            self.known = integrals[:1] / (mass or np.inf)
            self.gradients = (slopes[:, :1] - self.known * slopes[:, 1:]) / (mass or np.inf)

    def at(self, point: np.ndarray) -> np.ndarray:
        """Return the value at a point, or a row of them for columns of points."""
        first, *mass = self._integrals(point)
        return np.array([first / np.where(mass[0], mass[0], np.inf) if mass else first])

    def _integrals(self, point: np.ndarray) -> np.ndarray:
        field = point[: self._size]
        sums = self._weights @ (np.exp(field) if self._is_logarithm else field)
        return (sums.T + self._constants).T


class Readings(Quantities):
    """Sums of what other data would read of the state. `weights` are vectors of those data."""

    def __init__(self, names: list[str], laplace: Laplace, data: Any, weights: Any = None) -> None:
        joint = laplace.joint
        if isinstance(joint.problem.data, Survey):
            raise InputError("a survey has no one state to ask for")
        if joint.discrete.nullspace.dimension:
            raise InputError(
                "with Neumann conditions all round the state has no level of its own, so the "
                "posterior has no state and no design; give one side a Dirichlet or Robin condition"
            )
        self._joint = other = joint.observing(data)
        self._values = other.discrete.observed.values
        self._weights = [self._values] if weights is None else weights
        self.names, self.known = names, self._sums(other.residual)
        adjoint = other.linearisation.adjoint if joint.penalty else None
        fields = (
            np.transpose([*map(adjoint, self._weights)]) if adjoint else np.empty((0, len(names)))
        )
        by_parameters = other.differences(self.at, joint.point, laplace.steps)
        self.gradients = np.vstack([joint.whole(fields) if adjoint else fields, *by_parameters])

    def at(self, point: np.ndarray) -> np.ndarray:
        return self._sums(self._joint.residual_at(point))

    def _sums(self, residual: np.ndarray) -> np.ndarray:
        readings = self._values - residual
        return np.array([self._joint.inner(x, readings) for x in self._weights])


class AskedStates(Readings):
    """The states that some questions ask for, as the `readings` of `sensors` at their points."""

    def __init__(self, questions: Mapping[str, StateAt], laplace: Laplace) -> None:
        asked, domain = [*questions.values()], laplace.joint.discrete.grid.domain
        points = np.vstack([x.positions(domain) for x in asked])
        owners = np.repeat(np.arange(len(asked)), [len(x.points) for x in asked])
        times = np.array([x.at for x in asked])[owners] if laplace.joint.problem.time else None
        self.sensors = Sensors(points, np.zeros(len(points)), times=times)
        self.weights = np.equal.outer(np.arange(len(asked)), owners) * np.hstack(
            [x.weights for x in asked]
        )
        super().__init__(list(questions), laplace, self.sensors, self.weights)
        self.readings = -self._joint.residual


class Forecasts(Quantities):
    """States in time under parameters alone, whatever drives them."""

    def __init__(self, questions: Mapping[str, StateAt], laplace: Laplace) -> None:
        self._joint, self._questions = laplace.joint, questions
        self.names, self.known = list(questions), self.at(self._joint.point)
        self.gradients = np.array(
            self._joint.differences(self.at, self._joint.point, laplace.steps)
        )

    def at(self, point: np.ndarray) -> np.ndarray:
        run = self._joint.at(point)
        return np.array([forecast_of(x, run) for x in self._questions.values()])


def quantities_of(laplace: Laplace) -> list[Quantities]:
    """Return the problem's questions."""
    problem = laplace.joint.problem
    states = {name: x for name, x in problem.questions.items() if isinstance(x, StateAt)}
    found: list[Quantities] = []
    for name, question in problem.questions.items():
        if isinstance(question, Integral) and not question.of_state:
            found.append(FieldIntegral(name, question, laplace))
        elif problem.data.components > 1:
            raise InputError(f"the question {name!r} needs a PDE whose observed is a scalar")
        elif isinstance(question, Integral):
            field = Field(question.function, region=question.region).within(problem.domain)
            found.append(Readings([name], laplace, field))
    if not states:
        return found
    if problem.time is not None and not (problem.sought.has_alpha or problem.is_general):
        return [*found, Forecasts(states, laplace)]
    return [*found, AskedStates(states, laplace)]
