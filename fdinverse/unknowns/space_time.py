"""Densities in both place and time."""

from typing import Any

import numpy as np
from firedrake import Cofunction, Function, VectorFunctionSpace

from ..geometry.internals import owned, writable
from ..geometry.simplices import Simplices
from .densities import DensitySpace


class SpaceTimeSpace:
    """One density `in_space` for each node in time, with those nodes' `weights`.

    A vector holds them one after the other, and a Function as its components.
    """

    def __init__(self, in_space: DensitySpace, weights: np.ndarray) -> None:
        self.in_space = in_space
        self.weights = weights
        self.grid = in_space.grid
        self.comm = in_space.comm
        self.masses, self.volumes = (
            np.outer(weights, x).ravel() for x in (in_space.masses, in_space.volumes)
        )
        self.live = np.arange(len(self.masses))
        self.space = VectorFunctionSpace(
            self.grid.mesh, in_space.space.ufl_element(), dim=len(weights)
        )

    def by_time(self, values: Any) -> np.ndarray:
        return np.broadcast_to(values, len(self.live)).reshape(
            len(self.weights), len(self.in_space.live)
        )

    @property
    def support(self) -> Simplices:
        return self.in_space.support

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean over each simplex and all time, from which the next solve may start."""
        return self.in_space.means(self.weights @ self.by_time(values) / self.weights.sum())

    def from_means(self, means: np.ndarray) -> np.ndarray:
        return np.tile(self.in_space.from_means(means), len(self.weights))

    def function(self, values: Any, dual: bool = False) -> Function:
        function = Function(self.space.dual() if dual else self.space, name="source")
        writable(function)[self.in_space.live] = self.by_time(values).T
        return function

    def values(self, function: Function | Cofunction) -> np.ndarray:
        return owned(function)[self.in_space.live].T.ravel()
