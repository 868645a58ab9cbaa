"""Sensors on one mesh: C takes values at points, or means over small balls."""

from collections.abc import Callable

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc
from numpy.random import Generator

from adaptivity.parallel import joined, summed

from ..errors import InputError, warn
from ..fem.load import Diracs, Load
from ..geometry.balls import ball_rule
from ..geometry.internals import Space, as_function, cell_nodes, global_numbers
from ..geometry.points import Points, distances_to, locate
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation, nodal_values
from ..printing import listed
from ..quadrature.projection import Effort
from ..statement.placement import unit_mistake
from ..statement.sensors import Sensors
from .base import ScalarObservation, matrix_of, observe
from .correlated import Decorrelated

_HUDDLED = 0.012  # of the region's size, as metres are in a domain of centimetres


@observe.register(Sensors)
def _(sensors: Sensors, grid: Triangulation, effort: Effort) -> ScalarObservation:
    plain = SensorsObservation(sensors, grid, effort)
    return plain if sensors.correlation is None else Decorrelated(plain, sensors)


class SensorsObservation(ScalarObservation):
    def __init__(self, sensors: Sensors, grid: Triangulation, effort: Effort) -> None:
        self.sensors, self.ones = sensors, sensors.scales
        self.values, self.unresolved = sensors.values * self.ones, np.zeros(grid.size)
        self.points = locate(grid, sensors.points)
        self._readings, self._weights = self.points.numbers, np.ones(len(self.points))
        if sensors.radius > 0:
            self._average(self.points)
            self.assumptions = frozenset({"the sensors' means are taken by quadrature"})
        self._weights = self._weights * (self.ones / self._by_reading(1.0))[self._readings]
        self.simplices = Simplices(grid, self.points.by_cell(np.ones(len(self.points))) > 0)

    def apply(self, state: Function) -> np.ndarray:
        return self._by_reading(self.points.values(state))

    def load(self, residual: np.ndarray, whole: bool = False) -> Load:
        return Load(diracs=Diracs(self.points, residual[self._readings] * self._weights))

    def culprits(self, residual: np.ndarray) -> str:
        return culprits_of(residual, self.sensors.label)

    def matrix(self, space: Space) -> PETSc.Mat:
        columns = global_numbers(space)[cell_nodes(space)[self.points.cells]]
        entries = self._weights[:, None] * self.points.basis(space)
        return matrix_of(self._readings[:, None], columns, entries, len(self.values), space)

    def as_given(self, vector: np.ndarray) -> np.ndarray:
        return vector / np.where(scales := self.sensors.scales, scales, 1.0)

    def review(self, support: Simplices, dirichlet: np.ndarray) -> None:
        sensors, grid = self.sensors, self.points.grid
        _review_spread(sensors, support)
        # Of the cubics that are 0 on Dirichlet sides, this one is positive everywhere else.
        space = grid.space("CG", 3)
        free = nodal_values(as_function(space, ~Simplices(grid, dirichlet).touched(space)))
        reach = (free[self.points.cells] * np.abs(self.points.basis(space))).sum(axis=1)
        blind = np.sort(joined(grid.comm, self.points.numbers[reach < 1e-9]))
        if len(blind) and sensors.radius == 0:
            complaint = (
                "on a Dirichlet side, where no source changes the state; give that side a Neumann "
                "or Robin condition"
            )
            if len(blind) == len(sensors):
                raise InputError(f"all sensors lie {complaint}")
            which = f"{listed(map(sensors.label, blind))} lie{'s' * (len(blind) == 1)}"
            warn(f"{which} {complaint}, or leave such readings out")

    def sees_diracs_in(self, support: Simplices) -> bool:
        sensors, grid = self.sensors, support.grid
        among = distances_to(support, sensors.points) <= sensors.radius + 1e-9 * grid.domain.extent
        if among.any() and sensors.radius == 0 and grid.dim > 1:
            raise InputError(
                f"{sensors.label(int(among.argmax()))} lies where Diracs may be, and one on "
                "top of it would fit it for free; give the source a region without sensors, "
                "or give the sensors a radius to average over"
            )
        return bool(among.any())

    def simulated(self, state: Function, noise: float, random: Generator, points: int) -> Sensors:
        sensors, errors = self.sensors, random.standard_normal(len(self.sensors))
        values = (self.apply(state) + noise * errors / np.linalg.norm(errors)) / sensors.scales
        return sensors.with_values(values)

    def _by_reading(self, values: np.ndarray | float) -> np.ndarray:
        sums = np.bincount(self._readings, self._weights * values, len(self.values))
        return summed(self.points.grid.comm, sums)

    def _average(self, centres: Points) -> None:
        """Replace each point by a quadrature rule that is as fine as the mesh around it."""
        grid, radius = centres.grid, self.sensors.radius
        finest = min(grid.comm.allgather(grid.diameters[centres.cells].min(initial=np.inf)))
        offsets, weights = _ball_rule(grid.dim, radius / finest, len(self.values))
        positions = self.sensors.points[:, None] + radius * offsets
        cloud = locate(grid, positions.reshape(-1, grid.dim))
        # The centre, which the rule lists first, counts even where the mesh falls short of it.
        self.points = cloud.select((cloud.outside < 1e-9) | (cloud.numbers % len(weights) == 0))
        self._readings, nodes = np.divmod(self.points.numbers, len(weights))
        self._weights = weights[nodes]


def _review_spread(sensors: Sensors, support: Simplices) -> None:
    """Refuse or warn of sensors in a speck of their region, which suggests another unit."""
    spread, size = np.ptp(sensors.points, axis=0).max(), np.ptp(support.bounds, axis=0).max()
    if len(sensors) > 2 and 0 < spread < _HUDDLED * size:
        huddle = (
            f"all sensors lie within {spread:.3g} of one another, in a region of size {size:.3g}"
        )
        if mistake := unit_mistake(sensors.points, support.grid.domain.bounds):
            raise InputError(f"{huddle}. {mistake}, or else seek in a smaller region around them")
        warn(f"{huddle}; check that both have the same unit")


def culprits_of(residual: np.ndarray, label: Callable[[int], str]) -> str:
    shares = residual**2 / (residual @ residual or 1.0)
    worst = np.argsort(-shares)[:3]
    worst = worst[shares[worst] > max(0.15, shares.max() / 3)]
    if shares[worst].sum() < 0.5:
        return ""
    return f"; {shares[worst].sum():.0%} of its square comes from {' and '.join(map(label, worst))}"


def _ball_rule(dim: int, cells_across: float, balls: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points and weights on the unit ball. The centre comes first, with a tiny weight."""
    most = (2e6 / balls / (2, 4, 8)[dim - 1]) ** (1 / dim)
    count = int(np.clip(2 * cells_across, 4, max(4, min(most, (400, 40, 10)[dim - 1]))))
    points, weights = ball_rule(dim, count)
    return np.vstack([np.zeros(dim), points]), np.append(1e-14, weights)
