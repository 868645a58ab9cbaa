"""The discrete misfit as a function of the source's unknowns."""

from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from adaptivity.parallel import offset, total

from ..fem import matrices
from .observations.base import Observed
from .readings import Readings
from .sources.base import SourceSpace
from .system import System


class ForwardMap:
    """f(u) = |K u - data|² / 2, with K = C A⁻¹ B and the background taken off the data."""

    def __init__(self, system: System, observed: Observed, sources: SourceSpace) -> None:
        self.system, self.sources, self._observed = system, sources, observed
        self.comm, self.nullspace = system.comm, system.nullspace
        self.transposed = sources.coupling()
        self.coupling = self.transposed.transpose(PETSc.Mat())
        matrices.scale(self.coupling, system.free, 1.0)
        matrices.scale(self.transposed, 1.0, system.free)
        data = observed.values - observed.of(system.background)
        self._data = self.nullspace.without_level(observed, data)
        unresolved = total(self.comm, observed.unresolved)
        self.zero_cost = (observed.norm(self._data) ** 2 + unresolved) / 2

    def __call__(self, source: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and the derivative. The value needs no adjoint, so a Taylor test checks it."""
        state, load = self._state(source)
        value = self.zero_cost + total(self.comm, state * (load / 2 - self._data_load))
        return value, self.zero_slope + self._pulled_back(load)

    def hessian(self, direction: np.ndarray) -> np.ndarray:
        """K* K direction."""
        return self._pulled_back(self._state(direction)[1])

    @cached_property
    def zero_slope(self) -> np.ndarray:
        """The derivative at 0, which is -K* data."""
        return -self._pulled_back(self._data_load)

    def pulled(self, vector: np.ndarray) -> np.ndarray:
        """K* of a vector of data."""
        vector = self.nullspace.without_level(self._observed, vector)
        return self._pulled_back(self._observed.load(vector).tested(self.system.space))

    @cached_property
    def gram(self) -> matrices.Matrix:
        return self._observed.gram(self.system.space)

    def spread(self, blocks: np.ndarray, earlier: matrices.Matrix | None = None) -> matrices.Matrix:
        """B D B* for a block diagonal D. An `earlier` result is overwritten, which is faster."""
        count, size = blocks.shape[:2]
        if earlier is None:
            numbers = offset(self.comm, count * size) + np.arange(count * size).reshape(
                count, 1, size
            )
            places, sizes = (numbers.mT, numbers), (count * size, count * size)
            self._blocks = matrices.from_entries(*places, blocks, sizes, self.comm)
        else:
            self._blocks.setValuesCOO(blocks.ravel())
        return self.coupling.matMatMult(self._blocks, self.transposed, earlier)

    def _state(self, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A⁻¹ B source, and C* C of that."""
        state = self.system.solve(matrices.multiply(self.coupling, source))
        state = self.nullspace.centred(state, self._level_weights)
        return state, matrices.multiply(self.gram, state)

    def _pulled_back(self, load: np.ndarray) -> np.ndarray:
        """B* A⁻* load."""
        return matrices.multiply(self.transposed, self.system.solve(load, adjoint=True))

    @cached_property
    def _data_load(self) -> np.ndarray:
        return self._observed.load(self._data).tested(self.system.space)

    @cached_property
    def _level_weights(self) -> np.ndarray:
        """The functional that gives a state's level in the data."""
        weights = matrices.multiply(self.gram, np.ones(len(self.system.free)))
        return weights / total(self.comm, weights)


class DenseMap(ForwardMap):
    """The same from the readings' adjoint fields, with no further solve."""

    def __init__(
        self, system: System, observed: Observed, sources: SourceSpace, readings: Readings
    ) -> None:
        super().__init__(system, observed, sources)
        self.readings = readings

    def __call__(self, source: np.ndarray) -> tuple[float, np.ndarray]:
        residual = self._read(source) - self._data
        return float(residual @ residual) / 2, self.pulled(residual)

    def hessian(self, direction: np.ndarray) -> np.ndarray:
        return self.pulled(self._read(direction))

    @cached_property
    def zero_slope(self) -> np.ndarray:
        return -self.pulled(self._data)

    def _read(self, source: np.ndarray) -> np.ndarray:
        return self.readings.of_load(matrices.multiply(self.coupling, source))

    def pulled(self, vector: np.ndarray) -> np.ndarray:
        return matrices.multiply(self.transposed, self.readings.fields @ vector)
