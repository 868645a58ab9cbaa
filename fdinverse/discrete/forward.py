"""The discrete misfit as a function of the source's unknowns."""

from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from adaptivity.parallel import anywhere, offset, total

from ..fem import matrices
from .observations.base import Observed
from .readings import Readings
from .sources.base import SourceSpace
from .system import System


class ForwardMap:
    """f(u) = |K u - data|² / 2, with K = C A⁻¹ B and the background taken off the data."""

    # One unknown of the state, if every source is balanced and so leaves the adjoint's level free.
    anchor: np.ndarray | None = None
    _last: tuple[np.ndarray, tuple[float, np.ndarray]] | None = None

    def __init__(self, system: System, observed: Observed, sources: SourceSpace) -> None:
        data = observed.values - observed.of(system.background)
        self._set_up(system, observed, sources, sources.coupling())
        self._set_data(data)

    def _set_up(
        self, system: System, observed: Observed, sources: SourceSpace, transposed: matrices.Matrix
    ) -> None:
        self.system, self.sources, self._observed = system, sources, observed
        self.comm, self.transposed = system.comm, transposed
        self.nullspace = system.nullspace  # under which a source must balance
        self.coupling = self.transposed.transpose(PETSc.Mat())
        matrices.scale(self.coupling, system.free, 1.0)
        matrices.scale(self.transposed, 1.0, system.free)

    def _set_data(self, data: np.ndarray) -> None:
        observed, unresolved = self._observed, total(self.comm, self._observed.unresolved)
        self._data = self.system.nullspace.without_level(observed, data)
        self.zero_cost = (observed.norm(self._data) ** 2 + unresolved) / 2

    def __call__(self, source: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and the derivative. The value needs no adjoint, so a Taylor test checks it."""
        state, load = self._state(source)
        value = self.zero_cost + total(self.comm, state * (load / 2 - self._data_load))
        return value, self.zero_slope + self._pulled_back(load)

    def value(self, source: np.ndarray) -> float:
        return self._kept(source)[0]

    def slope(self, source: np.ndarray) -> np.ndarray:
        return self._kept(source)[1]

    def curvature(self, source: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return self.hessian(direction)

    def _kept(self, source: np.ndarray) -> tuple[float, np.ndarray]:
        """pyadjoint asks for the value and the derivative one after the other."""
        if not anywhere(self.comm, source):
            return self.zero_cost, self.zero_slope
        if self._last is None or anywhere(self.comm, source != self._last[0]):
            self._last = source, self(source)
        return self._last[1]

    def hessian(self, direction: np.ndarray) -> np.ndarray:
        """K* K direction."""
        return self._pulled_back(self._state(direction)[1])

    @cached_property
    def zero_slope(self) -> np.ndarray:
        """The derivative at 0, which is -K* data."""
        return -self._pulled_back(self._data_load)

    def pulled(self, vector: np.ndarray) -> np.ndarray:
        """K* of a vector of data."""
        vector = self.system.nullspace.without_level(self._observed, vector)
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
        spread = self.coupling.matMatMult(self._blocks, self.transposed, earlier)
        if self.anchor is not None:
            matrices.add_to_diagonal(spread, spread.getDiagonal().array * self.anchor)
        return spread

    def _state(self, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A⁻¹ B source, and C* C of that."""
        state = self.system.solve(matrices.multiply(self.coupling, source))
        state = self.system.nullspace.centred(state, self._level_weights)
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
        return float(residual @ residual) / 2, self._of_readings(residual)

    def hessian(self, direction: np.ndarray) -> np.ndarray:
        return self._of_readings(self._read(direction))

    @cached_property
    def zero_slope(self) -> np.ndarray:
        return -self._of_readings(self._data)

    def _read(self, source: np.ndarray) -> np.ndarray:
        return self.readings.of_load(matrices.multiply(self.coupling, source))

    def pulled(self, vector: np.ndarray) -> np.ndarray:
        return self._of_readings(vector)

    def _of_readings(self, vector: np.ndarray) -> np.ndarray:
        return matrices.multiply(self.transposed, self.readings.fields @ vector)
