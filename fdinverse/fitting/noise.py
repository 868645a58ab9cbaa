"""What misfit the noise explains, and which gain needs a further source."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, fdtri

from ..statement.problem import given_noise
from ..statement.settings import Settings
from .responses import Responses

# The least noise that is assumed, relative to the data: where none is given, where one is, and for
# dipoles in 3D, since further dipoles would else fit the error of any mesh within reach.
_LEAST_UNKNOWN, _LEAST_GIVEN, _LEAST_IN_A_HEAD = 1e-3, 1e-5, 3e-3
# The chances that noise alone passes each test. A source may try many places, so its is smaller.
_UNEXPLAINED, _SPURIOUS = 1e-3, 1e-4


@dataclass(frozen=True, kw_only=True)
class Noise:
    """The noise, against which a fit is judged by its misfit and the number of its unknowns."""

    given: float | None  # the norm of the data's errors, if it is known
    floor: float  # the least that it is taken to be
    count: float  # of independent errors; 0 for a field that does not say
    levels: int  # of the state, that are fitted too
    of_readings: bool  # and not of a field, whose interpolation adds to its errors
    slack: float  # by which factor a field's misfit may exceed the level

    @classmethod
    def of(cls, responses: Responses, settings: Settings) -> "Noise":
        problem = responses.problem
        given = given_noise(problem, settings)
        least = _LEAST_UNKNOWN if given is None else _LEAST_GIVEN
        if responses.loads.are_dipoles and problem.domain.dim == 3:
            least = _LEAST_IN_A_HEAD
        return cls(
            given=given,
            floor=least * responses.norm(responses.data) or 1e-150,
            count=problem.data.independent,
            levels=responses.levels,
            of_readings=bool(problem.data.count),
            slack=settings.band[0],
        )

    @property
    def size(self) -> float:
        return max(self.given or 0.0, self.floor)

    def freedom(self, unknowns: int) -> float:
        return self.count - self.levels - unknowns if self.count else np.inf

    def explains(self, misfit: float, unknowns: int) -> bool:
        if self.given is None:
            return misfit <= self.floor
        if not self.of_readings:
            return misfit <= self.slack * self.size
        quantile = chdtri(max(self.freedom(unknowns), 1), _UNEXPLAINED)
        return bool(misfit**2 <= self.size**2 / self.count * quantile)

    def deviation(self, misfit: float, unknowns: int) -> float:
        """Return the deviation of the errors along one direction. An unexplained misfit sets it.

        Without a count, all of the noise may lie in that direction.
        """
        if self.given is not None and self.explains(misfit, unknowns):
            return float(self.size / np.sqrt(self.count or 1))
        freedom = max(self.freedom(unknowns), 1) if self.count else 1
        return float(max(misfit, self.size) / np.sqrt(freedom))

    def needs(self, misfit: float, unknowns: int, without: float, fewer: int) -> bool:
        """Return whether a fit clearly beats one with `fewer` unknowns and the misfit `without`."""
        if self.explains(without, fewer):
            return False
        if not self.of_readings:
            return self.explains(misfit, unknowns) or without > self.slack * misfit
        added, freedom = max(unknowns - fewer, 1), max(self.freedom(unknowns), 1)
        threshold = added * fdtri(added, freedom, 1 - _SPURIOUS)
        if self.explains(misfit, unknowns):
            threshold = chdtri(added, _SPURIOUS)
        return bool(without**2 - misfit**2 > threshold * self.deviation(misfit, unknowns) ** 2)
