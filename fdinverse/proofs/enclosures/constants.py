"""The explicit constants of docs/certificate.md."""

from dataclasses import dataclass
from functools import cache
from math import gamma, pi, sqrt
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from adaptivity.parallel import joined, largest, smallest

from ...geometry import bernstein
from ...geometry.simplices import Simplices
from ...geometry.triangulation import Triangulation
from ...physics.equation import Equation
from .cell_graph import CellGraph

FLUX_POWER = 4  # the p of the L^p norm that bounds the maximum
_DIRECT = 30_000  # cells in 3D, from which the network is not factorised
_CONTRAST = 1e6  # a higher diffusion is lowered to this, since rounding would hide the eigenvalue


def unit_ball(dim: int) -> float:
    return pi ** (dim / 2) / gamma(dim / 2 + 1)


def talenti(dim: int, volume: Any, power: float = FLUX_POWER) -> Any:
    """Return c with max |e| <= c |F|_p, where -Δe = div F and e = 0 on the boundary."""
    dual = power / (power - 1)
    exponent = 1 - dual * (1 - 1 / dim)
    return (volume**exponent / exponent) ** (1 / dual) / (dim * unit_ball(dim) ** (1 / dim))


def talenti_above_mean(dim: int, volume: Any, power: float = FLUX_POWER) -> Any:
    """Return `talenti` for max |e| less its mean over the set of this volume where |e|
    is largest.
    """
    dual = power / (power - 1)
    exponent = 1 - dual * (1 - 1 / dim)
    beta = gamma(exponent + 1) * gamma(dual + 1) / gamma(exponent + dual + 1)
    return talenti(dim, volume, power) * beta ** (1 / dual)


def green(dim: int, volume: Any) -> Any:
    """Return c with max |e| <= c |f|_2, where -Δe = f and e = 0 on the boundary."""
    radius = (volume / unit_ball(dim)) ** (1 / dim)
    return np.sqrt(radius ** (4 - dim) / (6, 8 * pi, 12 * pi)[dim - 1])


def poincare(grid: Triangulation) -> np.ndarray:
    """Return c with |v - its mean|_K <= c |∇v|_K on each cell (Payne and Weinberger)."""
    return grid.diameters / pi


def cell_trace(grid: Triangulation) -> np.ndarray:
    """Return c with |v - its mean over the cell|_f <= c |∇v|_K, for each cell and facet."""
    factor = sqrt(1 / pi**2 + 2 / (grid.dim * pi))
    return factor * grid.diameters[:, None] * np.sqrt(grid.areas / grid.volumes[:, None])


def interpolation(dim: int) -> tuple[float, float, float]:
    """Return three constants for v = φ - its linear interpolant, in units of h² |D²φ|_K / √|K|.

    They bound its root mean square over the cell, that over a facet, and its maximum.
    """
    cell, taylor = (dim + 1) / sqrt(60 * (4 - dim)), 1 / sqrt(4 * (4 - dim))
    facet = sqrt((1 + 2 / dim) * cell**2 + 2 / dim * cell * taylor) if dim > 1 else 0.0
    return cell, facet, 2 * taylor


@cache
def cubic_interpolation(dim: int) -> float:
    """Return c with |f - its cubic interpolant| <= c h⁴ max |fourth derivative along a line|.

    By Taylor's formula about x, the error is at most Σ |basis_i(x)| |x - node_i|⁴ / 24.
    """
    nodes = bernstein.lattice(dim)
    basis, places = bernstein.from_values(dim), nodes.T
    for _ in range(3):
        basis, places = (bernstein.subdivide(x, dim) for x in (basis, places))
    peaks = np.abs(basis).max(axis=1).reshape(len(nodes), -1)
    corners = places[:, bernstein.corners(dim)].reshape(dim + 1, -1, dim + 1)
    distances = np.abs(corners - nodes[:, :, None, None]).sum(axis=1).max(axis=2) / 2
    return float((peaks * distances**4).sum(axis=0).max()) / 24


def dual_function(grid: Triangulation) -> np.ndarray:
    """Return c with |φ - its linear L2 projection| <= c |D²φ|_K at each cell's corners."""
    dim, radius = grid.dim, np.polynomial.Polynomial([0, 1])
    kernel = (dim + 1) * radius**dim - dim * radius ** (dim + 1) - 1  # Peano's, over the radius
    mean_square = (kernel**2 * radius ** (3 - dim)).integ()(1) / dim
    squares = np.square(grid.corners[:, :, None] - grid.corners[:, None]).sum(axis=3)
    return np.sqrt(mean_square * np.square(squares).sum(axis=2) / (dim * grid.volumes[:, None]))


def facet_means(grid: Triangulation, loads: np.ndarray) -> np.ndarray:
    """Return c with Σ_f loads_f mean_f(φ - its linear interpolant) <= c |D²φ|_K on each cell."""
    if grid.dim != 2:
        crude = interpolation(grid.dim)[1] * np.abs(loads).sum(axis=1)
        return crude * grid.diameters**2 / np.sqrt(grid.volumes)
    # By eq. (13) the sum is the mean of S : D²φ, where S is linear with these corner values.
    first, second = (np.roll(grid.corners, shift, axis=1) - grid.corners for shift in (1, 2))
    (px, py), (qx, qy) = first.T, second.T
    entries = np.array([px * qx, py * qy, (px * qy + py * qx) / sqrt(2)])
    values = entries * (loads.sum(axis=1) - loads.T) / 4
    squares = np.square(values).sum(axis=(0, 1)) + np.square(values.sum(axis=1)).sum(axis=0)
    return np.sqrt(squares / 12 / grid.volumes)


@dataclass(frozen=True)
class DomainConstants:
    """Bounds on |v| over the domain and its boundary by the energy norm of v.

    For a floating equation v has mean 0. They hold on every refinement of a polygonal mesh.
    """

    friedrichs: float
    trace: float
    convex: bool
    rim: tuple[float, float]  # ∫ |v| over the natural sides <= these times ∫ |∇v| and ∫ |v|

    @classmethod
    def of(cls, equation: Equation) -> "DomainConstants":
        grid, comm = equation.grid, equation.grid.comm
        graph = CellGraph(
            equation, direct=grid.dim < 3 or comm.allreduce(grid.size) < _DIRECT, contrast=_CONTRAST
        )
        scales = equation.diffusion.least**-0.5
        boundary = Simplices(grid, grid.exterior)

        within = largest(comm, poincare(grid) * scales)  # eq. (11)
        friedrichs = sqrt(within**2 + graph.inverse_eigenvalue(grid.volumes))
        if equation.is_all_dirichlet:  # the first eigenvalue of the bounding box
            widths = np.ptp(grid.domain.bounds, axis=0)
            of_box = largest(comm, scales) / (pi * np.linalg.norm(1 / widths))
            friedrichs = min(friedrichs, of_box)
        if (reaction := smallest(comm, equation.reaction.means)) > 0:
            friedrichs = min(friedrichs, reaction**-0.5)

        aspect = boundary.volume / grid.volume
        masses = boundary.cell_integrals(1.0) + 0.01 * aspect * grid.volumes
        within = largest(comm, np.linalg.norm(cell_trace(grid) * grid.exterior, axis=1) * scales)
        shift = equation.nullspace.dimension * sqrt(aspect) * friedrichs  # from the anchor's level
        trace = within + sqrt(graph.inverse_eigenvalue(masses)) + shift

        rates = np.linalg.norm(grid.slopes, axis=2) * (grid.exterior & ~equation.dirichlet)
        field = np.einsum("cf,cifx->cix", rates, grid.corners[:, :, None] - grid.corners[:, None])
        rim = largest(comm, np.linalg.norm(field, axis=2)), largest(comm, grid.dim * rates.sum(1))
        return cls(float(friedrichs), trace, is_convex(boundary, grid.volume), rim)

    def inner_share(self, dim: int, volumes: np.ndarray) -> np.ndarray:
        """Return the share of a ball's perimeter that a set of this volume has inside: eq. (10)."""
        of_ball = dim * unit_ball(dim) ** (1 / dim)
        return (1 - self.rim[1] * volumes ** (1 / dim) / of_ball) / (1 + self.rim[0])

    def on(self, simplices: Simplices) -> float:
        """Return c with |v| <= c |||v||| on these cells or facets."""
        return self.trace if simplices.are_facets else self.friedrichs


def is_convex(boundary: Simplices, volume: float) -> bool:
    """Return whether the boundary encloses the volume and has the area of its convex hull."""
    grid = boundary.grid
    points = joined(grid.comm, boundary.corners.reshape(-1, grid.dim))
    if grid.dim == 1:
        return len(points) == 2
    hull = ConvexHull(points - points.mean(axis=0))
    rounding = 1e-12 + 16 * np.spacing(np.abs(points).max()) * hull.area / hull.volume
    pairs = (hull.volume, volume), (hull.area, boundary.volume)
    return all(abs(ours / its - 1) <= rounding for its, ours in pairs)
