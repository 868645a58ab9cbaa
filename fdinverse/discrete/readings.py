"""Data of up to some hundreds of readings, each with its adjoint field."""

from functools import cached_property

import numpy as np

from adaptivity.parallel import summed

from .observations.base import Observed
from .system import System

# Beyond these, the sparse Newton systems are faster than dense algebra (docs/performance.md).
MOST_READINGS = {1: 300, 2: 300, 3: 600}
_MOST_ENTRIES = 2e8


class Readings:
    """Column i of `fields` is G_i, with A* G_i = C* e_i.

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
        loads = np.empty((len(units), len(system.free)))
        for load, unit in zip(loads, units, strict=True):
            load[:] = observed.load(system.nullspace.without_level(observed, unit)).tested(
                system.space
            )
        return system.adjoints(loads.T)

    def of_load(self, load: np.ndarray) -> np.ndarray:
        """The readings of its response."""
        return summed(self._system.comm, load @ self.fields)

    def release(self) -> None:
        vars(self).pop("fields", None)
