"""The forward map of a source, which is affine: u ↦ C (y_0 + A⁻¹ B u)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adaptivity.parallel import anywhere

from ..discrete.discretisation import Discretisation
from ..unknowns.base import UnknownSpace
from .base import LeastSquares, Linearisation
from .least_squares import Coupling, DenseLeastSquares, SparseLeastSquares


@dataclass(frozen=True, eq=False)
class SourceForward:
    discrete: Discretisation
    space: UnknownSpace

    def at(self, values: np.ndarray) -> "SourceState":
        return SourceState(self, values)

    @cached_property
    def coupling(self) -> Coupling:
        system = self.discrete.system
        return Coupling(self.space.coupling(system.space), system.free)


class SourceState(Linearisation):
    forward: SourceForward

    def __init__(self, forward: SourceForward, values: np.ndarray) -> None:
        self.forward, self.values, space = forward, values, forward.space
        load = space.load(space.source(values)) if anywhere(space.comm, values) else None
        _, self.residual, self.misfit = forward.discrete.response(load)

    def apply(self, direction: np.ndarray) -> np.ndarray:
        discrete = self.forward.discrete
        change = discrete.system.solve(self.forward.coupling.load(direction))
        return discrete.without_level(discrete.observed.apply(discrete.system.function(change)))

    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        return self.least_squares().adjoint(vector)

    def least_squares(self) -> LeastSquares:
        discrete, coupling = self.forward.discrete, self.forward.coupling
        system, observed, balance = discrete.system, discrete.observed, discrete.nullspace
        if discrete.readings is None:
            return SparseLeastSquares(self, system, observed, coupling, balance)
        return DenseLeastSquares(self, discrete.readings.fields, coupling, balance)
