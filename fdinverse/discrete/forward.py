"""The discrete misfit as a function of the source's unknowns."""

from functools import cached_property

import numpy as np

from adaptivity.parallel import summed, total

from ..fem import linear
from ..optimisers.newton import KrylovStep, LowRankStep, NewtonStep, SaddleStep
from .observations import Observed, ObservedSensors
from .sources.base import Unknowns
from .system import System

_FEW_READINGS, _DENSE_ENTRIES = 150, 2e8
_KRYLOV_FROM = 10_000  # vertices


class ForwardMap:
    """f(u) = |K u - data|² / 2, with K = C A⁻¹ B and the background taken off the data.

    For a floating equation K ignores constants, and u must satisfy masses · u = demand.
    """

    def __init__(self, system: System, observed: Observed, unknowns: Unknowns) -> None:
        self.system, self.unknowns, self.comm = system, unknowns, system.comm
        self.floating, self._observed = system.floating, observed
        self._data = self._centred(observed.values - observed.of(system.background))
        unresolved = total(self.comm, observed.unresolved)
        self.zero_cost = (observed.norm(self._data) ** 2 + unresolved) / 2
        self.demand = 0.0
        if self.floating:
            inflow = system.equation.load.tested(system.space)
            self.demand = -total(self.comm, inflow)
            if abs(self.demand) < 1e-10 * total(self.comm, np.abs(inflow)):
                self.demand = 0.0

    def __call__(self, source: np.ndarray) -> tuple[float, np.ndarray]:
        """The value, from the state alone, so that a Taylor test checks the adjoint against it."""
        state, load = self._state(source)
        value = self.zero_cost + total(self.comm, state * (load / 2 - self._data_load))
        curved = self._pulled_back(load) if self._dense is None else self.hessian(source)
        return value, self.zero_slope + curved

    def hessian(self, direction: np.ndarray) -> np.ndarray:
        """K* K direction."""
        if self._dense is not None:
            return self._dense @ summed(self.comm, direction @ self._dense)
        return self._pulled_back(self._state(direction)[1])

    @cached_property
    def zero_slope(self) -> np.ndarray:
        """The derivative at 0, which is -K* data."""
        return -self._pulled_back(self._data_load)

    def newton_step(self, bounded: bool) -> NewtonStep:
        """The fastest way to solve with the Hessian plus a block diagonal."""
        if self._dense is not None:
            return LowRankStep(
                self._dense, self.unknowns.masses if self.floating else None, self.comm
            )
        dim, size = self.system.grid.dim, self.system.space.dim()
        if dim > 1 and size > _KRYLOV_FROM and not bounded and not self.floating:
            worth = 40 if dim == 2 else size // 200  # iterations that cost one factorisation
            return KrylovStep(self.hessian, self.comm, worth, lambda: self._saddle)
        return self._saddle

    @cached_property
    def _saddle(self) -> SaddleStep:
        return SaddleStep(self.system, self._gram, self.unknowns.coupling)

    def _state(self, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A⁻¹ B source, and C* C of that."""
        state = self.system.solve(linear.multiply(self.unknowns.coupling, source))
        if self.floating:
            state -= total(self.comm, self._mean * state)
        return state, linear.multiply(self._gram, state)

    @cached_property
    def _data_load(self) -> np.ndarray:
        return self._observed.load(self._data).tested(self.system.space)

    def _pulled_back(self, load: np.ndarray) -> np.ndarray:
        adjoint = self.system.solve(load, adjoint=True)
        return linear.multiply(self.unknowns.coupling, adjoint, transpose=True)

    def _centred(self, vector: np.ndarray) -> np.ndarray:
        return self._observed.centred(vector) if self.floating else vector

    @cached_property
    def _gram(self) -> linear.Matrix:
        return self._observed.gram(self.system.space)

    @cached_property
    def _mean(self) -> np.ndarray:
        """The functional that gives a state's level in the data."""
        weights = linear.multiply(self._gram, np.ones(len(self.system.free)))
        return weights / total(self.comm, weights)

    @cached_property
    def _dense(self) -> np.ndarray | None:
        """K*, a column for each reading, if there are few."""
        observed, readings = self._observed, len(self._observed.values)
        if not isinstance(observed, ObservedSensors) or readings > _FEW_READINGS:
            return None
        if readings * total(self.comm, len(self.unknowns.live)) > _DENSE_ENTRIES:
            return None
        loads = (observed.load(self._centred(unit)) for unit in np.eye(readings))
        return np.array([self._pulled_back(load.tested(self.system.space)) for load in loads]).T
