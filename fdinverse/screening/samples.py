"""Sensors, pixels and a grid's values, all taken as readings at points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from adaptivity import Domain, refine
from adaptivity.mesh.finder import point_tree
from adaptivity.parallel import anywhere

from ..discrete.discretisation import Discretisation
from ..geometry.points import locate
from ..geometry.triangulation import Triangulation
from ..statement.image import Image
from ..statement.problem import Problem
from ..statement.sensors import Sensors

_LEAST_NOISE = 5e-4  # of the signal; below it, the mesh's error could pass for a wrong reading
_PEAK_WIDTH = 0.03  # of the domain: a true peak this narrow must be told from a wrong reading


@dataclass(frozen=True, eq=False)
class Samples:
    problem: Problem
    points: np.ndarray
    values: np.ndarray
    scales: np.ndarray  # times these, all readings have the same deviation, ...
    sigma: float  # ... which is this, or 0 if it is unknown

    @classmethod
    def of(cls, problem: Problem, noise: float | None) -> "Samples | None":
        data = problem.data
        if (found := data.at_points(problem.domain)) is None:
            return None
        scales = data.scales if isinstance(data, Sensors) else np.ones(len(found[1]))
        sigma = (noise or 0.0) / np.sqrt(data.count) if data.count else data.sigma or 0.0
        return cls(problem, *found, scales, sigma)

    def least_deviation(self, signal: np.ndarray) -> float:
        """Return the least error that a scaled reading is taken to have."""
        typical = np.quantile(np.abs(signal - np.median(signal)) * self.scales, 0.8)
        rounding = 1e-9 * np.median(np.abs(self.values) * self.scales)
        return max(self.sigma, _LEAST_NOISE * typical, rounding, 1e-140)

    @property
    def radius(self) -> float:
        """The radius of the ball over which a reading is a mean. A pixel counts as a disc."""
        if isinstance(data := self.problem.data, Image):
            return float(np.median(self.tree.query(self.points, k=[2])[0]) / np.sqrt(np.pi))
        return data.radius if isinstance(data, Sensors) else 0.0

    def discretised(self, domain: Domain, degree: int, radius: float = 0.0) -> Discretisation:
        """Return the model on this mesh, with the samples as its sensors."""
        sensors = Sensors(self.points, self.values, sigma=1 / self.scales, radius=radius)
        problem = self.problem.with_data(sensors)
        return Discretisation(problem, domain, degree=degree, freeze=False, many_solves=True)

    def refined_at(self, readings: np.ndarray, domain: Domain) -> Domain:
        """Return a mesh that shows how sharp a peak can be at each of these readings."""
        points = self.points[readings]
        spacings = self.tree.query(points, k=[3])[0][:, 0]
        sizes = np.clip(spacings, 1e-4 * domain.extent, _PEAK_WIDTH * domain.extent)
        while True:
            grid = Triangulation(domain)
            located, levels = locate(grid, points), np.zeros(grid.size)
            levels[located.cells[grid.diameters[located.cells] > sizes[located.numbers]]] = 1
            if not anywhere(grid.comm, levels):
                return domain
            domain = refine(domain, levels)

    @cached_property
    def tree(self) -> KDTree:
        return point_tree(self.points)
