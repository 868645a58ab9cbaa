"""The ball about a point in which the domain and the diffusion look the same along every ray."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from adaptivity.mesh.finder import point_tree
from adaptivity.parallel import anywhere, joined, summed

from ...geometry.points import closest_on, near_pairs
from ...geometry.simplices import Simplices
from ...geometry.triangulation import Triangulation
from ...physics.equation import Equation

_OVERLAP = 6  # how many balls a cell may lie in, on average, ...
_LEAST_CELLS = {1: 50, 2: 150, 3: 600}  # ... unless a ball would have fewer cells than this


@dataclass(frozen=True, eq=False)
class Cones:
    """The balls about some points, the same on every rank. On a Dirichlet side the radius is 0."""

    radii: np.ndarray
    metrics: np.ndarray  # T, such that T diffusion T* is a multiple of the identity
    angles: np.ndarray  # the share of the ball that lies in the domain, after T
    conductances: np.ndarray  # the mean of that multiple over the ball

    @classmethod
    def about(cls, equation: Equation, positions: np.ndarray) -> "Cones | None":
        """Return the balls, or None if unlike tensors meet at a point or rounding
        hides its side.
        """
        grid, comm, count = equation.grid, equation.grid.comm, len(positions)
        tolerance = 16 * np.spacing(np.abs(grid.domain.bounds).max())
        points, cells = near_pairs(grid.corners, positions, np.full(count, 4 * tolerance))
        slopes, offsets = grid.slopes[cells], positions[points] - grid.corners[cells, 0]
        lengths = np.linalg.norm(slopes, axis=2)
        depths = (np.einsum("pij,pj->pi", slopes, offsets) + np.eye(grid.dim + 1)[0]) / lengths
        touching = depths.min(axis=1) >= -4 * tolerance
        points, cells, depths = points[touching], cells[touching], depths[touching]
        doubtful = (np.abs(depths) > tolerance) & (np.abs(depths) <= 4 * tolerance)
        doubtful |= (depths <= tolerance).all(axis=1, keepdims=True)

        tensors = equation.diffusion.tensors[cells]
        sizes = np.linalg.eigvalsh(tensors)[:, -1]
        sums = np.zeros((count, grid.dim, grid.dim))
        np.add.at(sums, points, tensors / sizes[:, None, None])
        counts = summed(comm, np.bincount(points, minlength=count))
        shapes = summed(comm, sums) / np.maximum(counts, 1)[:, None, None]
        unlike = np.abs(tensors / sizes[:, None, None] - shapes[points]) > 1e-13
        if not counts.all() or anywhere(comm, unlike.any() or doubtful.any()):
            return None
        roots = np.linalg.cholesky(shapes)
        shares = _solid_angles(slopes[touching] @ roots[points], depths <= tolerance)
        angles, conductances = (
            summed(comm, np.bincount(points, x, count)) for x in (shares, shares * sizes)
        )
        return cls(
            _radii(equation, positions, tolerance), np.linalg.inv(roots), angles, conductances
        )


def _solid_angles(normals: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Return the share of all directions that point into a cell, from a point on its
    `active` facets.
    """
    normals, count = normals / np.linalg.norm(normals, axis=2, keepdims=True), active.sum(axis=1)
    turns = np.zeros(len(active))
    for i, j in combinations(range(active.shape[1]), 2):
        apart, along = (np.linalg.norm(normals[:, i] + x * normals[:, j], axis=1) for x in (-1, 1))
        turns += active[:, i] * active[:, j] * 2 * np.arctan2(apart, along)
    return np.where(count == 0, 1.0, 0.5 - turns / (2 * np.pi * np.maximum(count - 1, 1)))


def _radii(equation: Equation, positions: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the distance to the nearest Dirichlet side, or other wall that crosses the rays."""
    grid, walls = equation.grid, Simplices(equation.grid, equation.walls)
    radii = _affordable(grid, positions)
    points, facets = near_pairs(corners := walls.corners, positions, radii)
    relative = corners[facets] - positions[points, None]
    distances = np.linalg.norm(closest_on(relative, 0 * relative[:, 0]), axis=1)
    # A facet's plane is the less certain, the further one follows it.
    levers = 1 + distances / grid.diameters[walls.cells[facets]]
    heights = np.abs(np.einsum("pi,pi->p", relative[:, 0], walls.normals[facets]))
    blocking = equation.dirichlet[walls.mask][facets] | (heights > 4 * tolerance * levers)
    np.minimum.at(radii, points[blocking], distances[blocking])
    radii = joined(grid.comm, radii[None]).min(axis=0)
    return np.where(radii > 4 * tolerance, radii - tolerance, 0.0)


def _affordable(grid: Triangulation, positions: np.ndarray) -> np.ndarray:
    """Return the largest useful radii. Larger balls would overlap many times, and gain little."""
    count, tree = max(len(positions), 1), point_tree(grid.corners.mean(axis=1))
    radii = np.full(
        len(positions), min(grid.domain.diameter / 4, (grid.volume / count) ** (1 / grid.dim))
    )
    most = max(_OVERLAP * grid.comm.allreduce(grid.size) / count, _LEAST_CELLS[grid.dim])
    crowded = np.arange(len(positions))
    while len(crowded):
        cells = tree.query_ball_point(positions[crowded], radii[crowded], return_length=True)
        crowded = crowded[summed(grid.comm, cells) > most]
        radii[crowded] *= 0.7
    return radii
