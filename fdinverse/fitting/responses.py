"""The data that sources at any points cause, on one mesh."""

from functools import cached_property

import numpy as np
from firedrake import Cofunction, Function
from scipy.sparse import csr_array

from adaptivity.parallel import summed

from ..discrete.discretisation import Discretisation
from ..geometry.internals import Space, as_function, ghosted
from ..physics.system import System
from .loads import PointLoads


class Responses:
    """The data of unit sources, as `ScalarObservation.flat` gives them, without a
    floating level.
    """

    def __init__(self, discrete: Discretisation) -> None:
        self.discrete, self.loads = discrete, PointLoads(discrete)
        self.problem, self.levels = discrete.problem, discrete.nullspace.dimension
        self._system, self._observed = discrete.system, discrete.observed
        self.data = self.flat(self._observed.values - self._observed.apply(self._system.background))
        self._size = len(self.data)

    def at(self, positions: np.ndarray) -> np.ndarray:
        """Return data by source, then the value and its derivative along each axis, then
        component.
        """
        shape = len(positions), 1 + self.discrete.grid.dim, self.loads.components, self._size
        if not len(positions):
            return np.empty(shape)
        return self._of(self.loads.at(positions, self._system.space)).reshape(shape)

    def rough(self, positions: np.ndarray) -> np.ndarray:
        """Return the data by source and component.

        This is quick for many positions, but rougher.
        """
        shape = len(positions), self.loads.components, self._size
        return self._of(self.loads.rough(positions, self._system.space)).reshape(shape)

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the product of each row of the first with each row of the second."""
        return summed(self._observed.holders, first @ second.mT)

    def norm(self, vector: np.ndarray) -> float:
        return float(np.sqrt(self.products(vector[None], vector[None])[0, 0]))

    def flat(self, vector: np.ndarray) -> np.ndarray:
        return self._observed.flat(self.discrete.without_level(vector))

    def load(self, positions: np.ndarray, strengths: np.ndarray, system: System) -> np.ndarray:
        """Return the load of these sources together."""
        if not len(positions):
            return np.zeros(len(system.free))
        factors = np.zeros((len(positions), 1 + self.discrete.grid.dim, self.loads.components))
        factors[:, 0] = strengths
        return self._owned_part(
            factors.ravel() @ self.loads.at(positions, system.space), system.space
        )

    def on_linears(self, positions: np.ndarray, strengths: np.ndarray) -> Cofunction:
        """Return the load of these sources as weights at the corners of their cells."""
        space = self.discrete.grid.space("CG", 1)
        row = strengths.ravel() @ self.loads.rough(positions, space)
        return as_function(space.dual(), self._owned_part(row, space), "source")

    def state(self, positions: np.ndarray, strengths: np.ndarray) -> Function:
        return self._system.state(self.load(positions, strengths, self._system))

    def _of(self, loads: csr_array) -> np.ndarray:
        system = self._system
        if self.discrete.readings is not None:
            return summed(system.comm, loads @ self._fields[: loads.shape[1]])
        rows = (loads[[row]].toarray()[0] for row in range(loads.shape[0]))
        states = (
            system.function(system.solve(self._owned_part(row, system.space))) for row in rows
        )
        return np.array([self.flat(self._observed.apply(state)) for state in states])

    @cached_property
    def _fields(self) -> np.ndarray:
        """The adjoint fields of the readings, with their ghosts."""
        assert self.discrete.readings is not None
        fields = self.discrete.readings.fields
        return ghosted(self._system.space, fields)

    def _owned_part(self, row: np.ndarray, space: Space) -> np.ndarray:
        return self.discrete.grid.add_up(space, np.arange(len(row)), row)
