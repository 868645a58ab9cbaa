"""Data of up to some hundreds of readings, each with its adjoint field."""

from functools import cached_property

import numpy as np

from ..observations.base import ScalarObservation
from ..physics.system import System

# Beyond these, the sparse Newton systems are faster than dense algebra (docs/performance.md).
MOST_READINGS = {1: 300, 2: 300, 3: 600}
_MOST_ENTRIES = 2e8  # of a dense Jacobian


class Readings:
    """The adjoint fields of the readings. Column i of `fields` solves A* G_i = C* e_i.

    They take one factorisation and a solve for each reading, whatever the source, the penalty and
    alpha. If the equation floats, the readings are taken without their common level.
    """

    def __init__(self, system: System, observed: ScalarObservation) -> None:
        self._system, self._observed = system, observed

    @classmethod
    def of(cls, system: System, observed: ScalarObservation) -> "Readings | None":
        """Return None if there are too many. A source has up to five times the state's unknowns."""
        most = min(MOST_READINGS[system.grid.dim], _MOST_ENTRIES / system.space.dim() / 5)
        return cls(system, observed) if observed.has_at_most(most) else None

    @cached_property
    def fields(self) -> np.ndarray:
        system, observed = self._system, self._observed
        units = np.eye(len(observed.values))
        loads = np.empty((len(units), len(system.free)))
        for load, unit in zip(loads, units, strict=True):
            load[:] = observed.adjoint(system.nullspace.without_level(observed, unit), system.space)
        return system.adjoints(loads.T)

    def release(self) -> None:
        vars(self).pop("fields", None)
