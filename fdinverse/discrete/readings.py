"""Data of up to some hundreds of readings, each with its adjoint field."""

from functools import cached_property

import numpy as np

from ..fem import linear
from .observations.base import Observed
from .system import System

# Beyond these, the sparse Newton systems are faster than dense algebra (docs/performance.md).
MOST_READINGS = {1: 300, 2: 300, 3: 600}
_MOST_ENTRIES = 2e8


class Readings:
    """Column i of `fields` is G_i, with A* G_i = C* e_i. A load l has the readings l @ fields.

    That takes one factorisation and a solve for each reading, whatever the source, the penalty and
    alpha. If the equation floats, the readings are taken without their common level.
    """

    def __init__(self, system: System, observed: Observed) -> None:
        self._system, self._observed = system, observed

    @classmethod
    def of(cls, system: System, observed: Observed) -> "Readings | None":
        """None if there are too many. A source has up to five times the unknowns of the state."""
        most = min(MOST_READINGS[system.grid.dim], _MOST_ENTRIES / system.space.dim() / 5)
        return None if observed.unit_vectors(int(most)) is None else cls(system, observed)

    @cached_property
    def fields(self) -> np.ndarray:
        system, observed = self._system, self._observed
        units = np.eye(len(observed.values))
        loads = (observed.load(system.nullspace.without_level(observed, x)) for x in units)
        return system.adjoints(np.transpose([load.tested(system.space) for load in loads]))

    def adjoint(self, coupling: linear.Matrix) -> np.ndarray:
        """K* = B* G, with a row for each of a source's unknowns."""
        return linear.transpose_times(coupling, self.fields)

    def release(self) -> None:
        vars(self).pop("fields", None)
