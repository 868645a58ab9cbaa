"""The pure Neumann case: without a Dirichlet side, a reaction or a Robin term, A 1 = 0.

The equation then *floats*. The data decide the state's level, and a source must balance the
given flux. Other code calls these methods, which do nothing for a regular operator.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from adaptivity.parallel import summed, total

from ..errors import InputError
from ..fem.load import Load
from ..geometry import bernstein
from ..geometry.triangulation import Triangulation
from ..observations.base import ScalarObservation


class NullSpace:
    """The null space of a regular operator, for which these methods do nothing."""

    dimension = 0
    demand = 0.0  # the total that a source must have

    def net(self, load: np.ndarray) -> float:
        """Return the part of a load that no state can carry."""
        return 0.0

    def centred(self, state: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the state at the level at which weights · state = 0.

        This method and `drained` also take a matrix, column by column.
        """
        return state

    def drained(self, load: np.ndarray, sink: np.ndarray) -> np.ndarray:
        """Return the load with its net part taken off by a sink whose total is 1."""
        return load

    def level(self, observed: ScalarObservation, vector: np.ndarray) -> float:
        """Return the level of the state that fits a vector of data best."""
        return 0.0

    def without_level(self, observed: ScalarObservation, vector: np.ndarray) -> np.ndarray:
        return vector - self.level(observed, vector) * observed.ones

    def anchor(self, candidates: np.ndarray) -> np.ndarray:
        """Return the indices at which a matrix needs a larger diagonal entry to become regular."""
        return np.empty(0, dtype=int)

    def excess(self, masses: np.ndarray) -> float:
        """Return by how much a source with these masses exceeds the demand."""
        return self.net(masses) - self.demand

    def multiplier(self, normal: np.ndarray, vector: np.ndarray, weights: np.ndarray) -> float:
        """Return the multiple of the balance condition's normal that is nearest to a vector."""
        return 0.0

    def imbalance(self, source: Load) -> float:
        """Bound the exact excess from above, including the errors of quadrature and rounding."""
        return 0.0

    def best_shift(self, cost: Callable[[float], float], reach: float) -> float:
        """Return the constant whose addition to the adjoint costs least.

        Any gives a valid bound.
        """
        return 0.0

    def require_balance(self, source: Load) -> None:
        pass

    def require_outflow(self) -> None:
        """Refuse a flux that no nonnegative source balances."""


class Constants(NullSpace):
    """The null space of a floating equation, whose forcing and Neumann values are `given`."""

    dimension = 1

    def __init__(self, grid: Triangulation, given: Load) -> None:
        self._grid, self._comm, self._given = grid, grid.comm, given
        self._space = grid.space("CG", 1)
        self._inflow = given.tested(self._space)
        if abs(net := self.net(self._inflow)) > 1e-10 * total(self._comm, np.abs(self._inflow)):
            self.demand = -net

    def net(self, load: np.ndarray) -> float:
        return total(self._comm, load)

    def centred(self, state: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return state - summed(self._comm, weights @ state)

    def drained(self, load: np.ndarray, sink: np.ndarray) -> np.ndarray:
        return load - np.multiply.outer(sink, summed(self._comm, load.sum(axis=0)))

    def level(self, observed: ScalarObservation, vector: np.ndarray) -> float:
        return observed.level(vector)

    def anchor(self, candidates: np.ndarray) -> np.ndarray:
        """Return one index, which only fixes the constant, since a balanced load sums to 0."""
        first_rank = self._comm.allgather(bool(candidates.any())).index(True)
        return np.flatnonzero(candidates)[: int(self._comm.rank == first_rank)]

    def multiplier(self, normal: np.ndarray, vector: np.ndarray, weights: np.ndarray) -> float:
        return self.net(normal * weights * vector) / self.net(normal * weights * normal)

    def imbalance(self, source: Load) -> float:
        grid, given = self._grid, self._given
        errors = given.integral_errors(np.ones((grid.size, len(bernstein.indices(grid.dim)))))
        masses = source.variation(grid) + given.variation(grid)
        errors += 64 * np.spacing(masses) * (masses > 0)
        return abs(self.net(source.tested(self._space) + self._inflow)) + self.net(errors)

    def best_shift(self, cost: Callable[[float], float], reach: float) -> float:
        from scipy.optimize import minimize_scalar  # slow to import

        search = partial(minimize_scalar, bounds=(-2, 2), options={"xatol": 1e-8})
        return reach and reach * float(search(lambda x: cost(x * reach)).x)

    def require_balance(self, source: Load) -> None:
        masses = source.tested(self._space)
        if abs(self.excess(masses)) > 1e-8 * self.net(np.abs(masses)):
            raise InputError(
                f"with Neumann conditions all round the source's total must be {self.demand:.9g} "
                f"to balance the flux, but it is {self.net(masses):.9g}"
            )

    def require_outflow(self) -> None:
        if self.demand <= 0:
            raise InputError(
                "with Neumann conditions all round, a nonnegative source needs a net outflow to "
                "balance it; allow both signs, or add a reaction or a Dirichlet or Robin side"
            )
