"""Data that are readings at points, or means over small balls."""

from copy import copy

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc
from numpy.typing import ArrayLike

from adaptivity import Domain
from adaptivity.parallel import summed

from ...errors import InputError
from ...fem.linear import from_entries
from ...fem.load import Diracs, Load
from ...geometry.points import Points, locate
from ...geometry.simplices import Simplices
from ...geometry.triangulation import Space, Triangulation
from ...statement.placement import ball_rule, placed
from .base import Observed


class Sensors:
    """The misfit is the Euclidean norm over the readings.

    One `sigma` implies the noise level `sigma * sqrt(readings)`. One for each reading divides
    its residual, and implies `sqrt(readings)`. With a `radius`, a sensor reads the mean over the
    part of that ball that lies in the domain. `labels` name the readings in messages.
    """

    def __init__(
        self,
        points: ArrayLike,
        values: ArrayLike,
        *,
        sigma: ArrayLike | None = None,
        radius: float = 0.0,
        labels: list[str] | None = None,
    ) -> None:
        self.values, self.points = np.array(values, dtype=float), np.array(points, dtype=float)
        if self.points.ndim == 1:
            self.points = self.points[:, None]
        if self.values.ndim != 1 or self.points.shape[:-1] != self.values.shape or not len(self):
            raise InputError("sensors need one row of coordinates for each value, and at least one")
        self.sigma = None if sigma is None else np.array(sigma, dtype=float)
        self.radius, self._labels = radius, labels
        self._require(np.isfinite(self.points).all(axis=1), "has a position that is not finite")
        self._require(np.isfinite(self.values), "has a value that is not finite")
        if self.sigma is not None:
            if self.sigma.shape not in ((), self.values.shape):
                raise InputError("sigma must be one number, or one for each reading")
            self._require((self.sigma > 0) & np.isfinite(self.sigma), "needs a positive sigma")
        if not 0 <= radius < np.inf:
            raise InputError(f"the sensors' radius must be 0 or positive, not {radius}")

    def __len__(self) -> int:
        return len(self.values)

    @property
    def scales(self) -> np.ndarray:
        """What each residual is multiplied by."""
        return np.ones(len(self)) if self.sigma is None or self.sigma.ndim == 0 else 1 / self.sigma

    def label(self, index: int) -> str:
        return self._labels[index] if self._labels else f"the sensor in row {index + 1}"

    def within(self, domain: Domain) -> "Sensors":
        """These sensors, those just off a curved boundary moved onto it."""
        if self.points.shape[1] != domain.dim:
            raise InputError(
                f"the sensors have {self.points.shape[1]} coordinates, but the domain {domain.dim}"
            )
        sensors = copy(self)
        sensors.points = placed(self.points, Triangulation(domain), self.label)
        return sensors

    def noise(self, domain: Domain) -> float | None:
        return None if self.sigma is None else float(np.linalg.norm(self.sigma * self.scales))

    def table(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The positions, and the other columns of a file that holds these readings."""
        own = self.sigma is not None and self.sigma.ndim == 1
        return self.points, {"value": self.values} | ({"sigma": 1 / self.scales} if own else {})

    def on(self, grid: Triangulation, effort: object = None) -> "ObservedSensors":
        return ObservedSensors(self, grid)

    def _require(self, good: np.ndarray, complaint: str) -> None:
        if not good.all():
            raise InputError(f"{self.label(int(good.argmin()))} {complaint}")


class ObservedSensors(Observed):
    """The sensors on one mesh. A vector of data has all readings, on every rank."""

    def __init__(self, sensors: Sensors, grid: Triangulation) -> None:
        self.sensors, self.ones = sensors, sensors.scales
        self.values, self.unresolved = sensors.values * self.ones, np.zeros(grid.size)
        self.points = locate(grid, sensors.points)
        self._readings, self._weights = self.points.numbers, np.ones(len(self.points))
        if sensors.radius > 0:
            self._average(self.points)
            self.assumptions = frozenset({"the sensors' means are taken by quadrature"})
        self._weights = self._weights * (self.ones / self._by_reading(1.0))[self._readings]
        self.simplices = Simplices(grid, self.points.by_cell(np.ones(len(self.points))) > 0)

    def of(self, state: Function) -> np.ndarray:
        return self._by_reading(self.points.values(state))

    def of_cells(self, values: np.ndarray) -> np.ndarray:
        """C of a function that is constant on each cell."""
        return self._by_reading(values[self.points.cells])

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        return float(first @ second)

    def load(self, residual: np.ndarray, whole: bool = False) -> Load:
        return Load(diracs=Diracs(self.points, residual[self._readings] * self._weights))

    def culprits(self, residual: np.ndarray) -> str:
        shares = residual**2 / (residual @ residual or 1.0)
        worst = [
            row for row in np.argsort(-shares)[:3] if shares[row] > max(0.15, shares.max() / 3)
        ]
        if shares[worst].sum() < 0.5:
            return ""
        names = " and ".join(self.sensors.label(row) for row in worst)
        return f"; {shares[worst].sum():.0%} of its square comes from {names}"

    def gram(self, space: Space) -> PETSc.Mat:
        grid = self.points.grid
        columns = space.dof_dset.lgmap.indices[grid.nodes(space)[self.points.cells]]
        rows = len(np.array_split(self.values, grid.comm.size)[grid.comm.rank])
        entries = self._weights[:, None] * self.points.basis(space)
        sizes = rows, space.dof_dset.size
        matrix = from_entries(self._readings[:, None], columns, entries, sizes, grid.comm)
        return matrix.transposeMatMult(matrix)

    def _by_reading(self, values: np.ndarray | float) -> np.ndarray:
        sums = np.bincount(self._readings, self._weights * values, len(self.values))
        return summed(self.points.grid.comm, sums)

    def _average(self, centres: Points) -> None:
        """Replace each point by a quadrature rule that is as fine as the mesh around it."""
        grid, radius = centres.grid, self.sensors.radius
        finest = min(grid.comm.allgather(grid.diameters[centres.cells].min(initial=np.inf)))
        offsets, weights = ball_rule(grid.dim, radius / finest, len(self.values))
        cloud = locate(
            grid, (self.sensors.points[:, None] + radius * offsets).reshape(-1, grid.dim)
        )
        # The centre, which the rule lists first, counts even where the mesh falls short of it.
        self.points = cloud.select((cloud.outside < 1e-9) | (cloud.numbers % len(weights) == 0))
        self._readings, nodes = np.divmod(self.points.numbers, len(weights))
        self._weights = weights[nodes]
