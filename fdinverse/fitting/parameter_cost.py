"""Half the squared misfit as a ReducedFunctional of the parameters' coordinates."""

import numpy as np
from firedrake import UnitIntervalMesh
from mpi4py import MPI
from pyadjoint import ReducedFunctional

from adaptivity import Domain

from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation
from ..inversions.base import DiscreteProblem, Solution
from ..optimisers.reduced import cost_functional
from ..unknowns.base import UnknownSpace
from ..unknowns.densities import DensitySpace
from .coordinates import Coordinates, Differences, signal_of

_STEP = 1e-3  # of the direction, in the Hessian's difference of gradients


def parameter_functional(discrete: DiscreteProblem) -> ReducedFunctional:
    return cost_functional(_ParameterMisfit(discrete), lambda _: None)


class _ParameterMisfit:
    """The misfit, with the derivatives that a run uses. A line with a cell for each holds them."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        self._discrete, self._coordinates = discrete, Coordinates(discrete.stated.parameters)
        self._differences, count = Differences(self._coordinates), len(self._coordinates.names)
        line = Triangulation(Domain(UnitIntervalMesh(count, comm=MPI.COMM_SELF)))
        self.space: UnknownSpace = DensitySpace(Simplices(line), 0)
        self.space.live = np.arange(count)

    def value(self, point: np.ndarray) -> float:
        return self._at(point).misfit ** 2 / 2

    def gradient(self, point: np.ndarray) -> np.ndarray:
        solution = self._at(point)
        columns = self._differences.columns(solution, signal_of(self._discrete))
        return -np.array([self._discrete.inner(x, solution.residual) for x in columns])

    def hessian(self, point: np.ndarray, direction: np.ndarray) -> np.ndarray:
        step = _STEP / (np.abs(direction).max() or 1.0)
        before, after = (self.gradient(point + x * direction) for x in (-step, step))
        return (after - before) / (2 * step)

    def _at(self, point: np.ndarray) -> Solution:
        return self._discrete.with_values(self._coordinates.values(point)).at_rest()
