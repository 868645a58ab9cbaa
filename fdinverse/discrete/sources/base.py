"""What every kind of source provides."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from firedrake import Cofunction, Function

from adaptivity.parallel import total

from ...errors import InputError
from ...fem import matrices
from ...fem.load import Load
from ...geometry.internals import Space, owned, writable
from ...geometry.simplices import Simplices
from ..system import System


class SourceSpace(ABC):
    """The unknowns of a discrete source: the `live` ones of a Function in `space`."""

    space: Space
    live: np.ndarray
    masses: np.ndarray  # the total of each one's load
    volumes: np.ndarray  # that each one stands for

    def __init__(self, support: Simplices, system: System) -> None:
        self.support, self.system, self.grid, self.comm = support, system, system.grid, system.comm

    @abstractmethod
    def coupling(self) -> matrices.Matrix:
        """B*: each unknown's load on the state's basis functions, as a row."""

    @abstractmethod
    def load(self, source: Any) -> Load:
        """B source, for one of this space or of another program."""

    @abstractmethod
    def means(self, values: np.ndarray) -> np.ndarray:
        """The mean density on each simplex of the support, which can be carried to a new mesh."""

    @abstractmethod
    def from_means(self, means: np.ndarray) -> np.ndarray: ...

    def greatest(self, at_corners: np.ndarray) -> np.ndarray:
        """The least unknowns whose source is at least a function that is linear on each simplex."""
        raise InputError("this kind of source takes no prior and no bounds")

    def function(self, values: np.ndarray | float, dual: bool = False) -> Function:
        function = Function(self.space.dual() if dual else self.space, name="source")
        writable(function)[self.live] = values
        return function

    def values(self, function: Function | Cofunction) -> np.ndarray:
        return owned(function)[self.live]

    def source(self, values: np.ndarray | float) -> Function | Cofunction:
        """As a result holds it."""
        return self.function(values)

    def point_sources(self, source: Load) -> list[tuple[np.ndarray, float]] | None:
        """Positions and weights, if sources are made of them."""
        return None

    @property
    def balancing_level(self) -> float:
        """The constant density that has the total which a floating equation demands."""
        return self.system.nullspace.demand / total(self.comm, self.masses)
