"""A survey's stations on one mesh, with the complete electrode model (docs/coefficients.md)."""

from collections.abc import Iterator

import numpy as np
from firedrake.petsc import PETSc

from adaptivity.mesh.labels import facet_corners
from adaptivity.parallel import offset, smallest, summed

from ..errors import InputError, warn
from ..fem import matrices
from ..geometry.balls import ball_rule
from ..geometry.internals import Space, cell_nodes, ghosted, global_numbers, quadrature
from ..geometry.points import Points, distances_to, locate, near_pairs
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation
from ..printing import listed
from ..statement.stations import Stations
from .base import matrix_of

# In radii of a well. The exponent is ∫ M² / ρ dρ, for the share M of the load within ρ of the disc.
_DISC = np.exp(11 / 24)
_CIRCLES = 12, 60  # the fewest and the most in the quadrature of that disc


class PlacedStations:
    """Stations on one mesh.

    Each reads a weighted mean of the state, and drives by those weights.
    """

    def __init__(self, stations: Stations, grid: Triangulation) -> None:
        self.stated, self.grid, self.comm, count = stations, grid, grid.comm, len(stations)
        narrow = np.flatnonzero(stations.widths + stations.radii == 0)
        found = locate(grid, stations.points[narrow])
        parts: list[tuple[np.ndarray, ...]] = [
            (narrow[found.numbers], found.cells, found.barycentric, np.ones(len(found)))
        ]
        self.facets = np.zeros_like(grid.exterior)  # under the electrodes
        parts += [] if stations.pads is None else [self._under_pads()]
        parts += [self._around_wells()] if stations.radii.any() else []
        owners, cells, barycentric, weights = map(np.concatenate, zip(*parts, strict=True))
        self.points, self._weights = Points(grid, owners, cells, barycentric), weights
        self.areas = summed(self.comm, np.bincount(owners, weights, count))
        for station in np.flatnonzero(self.areas == 0)[:1]:
            raise InputError(f"{stations.labels[station]} covers no facet; lower domain.mesh_size")
        self.shares, self.electrodes = weights / self.areas[owners], np.flatnonzero(stations.widths)
        self._loads: dict[Space, np.ndarray] = {}

    def loads(self, space: Space) -> np.ndarray:
        """Return the load of a unit of strength at each station, as columns."""
        if space not in self._loads:
            own = (self.points.numbers == x for x in range(len(self.areas)))
            columns = [self.points.select(x).tested(self.shares[x], space) for x in own]
            self._loads[space] = np.transpose(columns)
        return self._loads[space]

    def read(self, space: Space, states: np.ndarray) -> np.ndarray:
        return summed(self.comm, self.loads(space).T @ states)

    def shunts(self, space: Space, contacts: np.ndarray) -> PETSc.Mat:
        """Return the sum of ∫ (state - its mean) (test - its mean) / contact over the electrodes.

        That is what remains of the model once their voltages are eliminated.
        """
        points, conductances = self.points, np.zeros(len(self.areas))
        conductances[self.electrodes] = 1 / contacts
        unknowns = global_numbers(space)[cell_nodes(space)[points.cells]]
        basis = points.basis(space)
        numbers = offset(self.comm, len(points)) + np.arange(len(points))
        roots = np.sqrt(conductances[points.numbers] * self._weights)[:, None]
        count = self.comm.allreduce(len(points))
        matrix = matrices.gram(matrix_of(numbers[:, None], unknowns, roots * basis, count, space))
        means = roots * np.sqrt(self.shares)[:, None] * basis
        of_means = matrix_of(points.numbers[:, None], unknowns, means, len(self.areas), space)
        matrix.axpy(-1.0, matrices.gram(of_means))
        return matrix

    def shunted(self, space: Space, first: np.ndarray, second: np.ndarray) -> Iterator[np.ndarray]:
        """Yield ∫ (first - its mean) (second - its mean) on each electrode, for all
        column pairs.
        """
        left, right = (self._variations(space, x) for x in (first, second))
        for own in (self.points.numbers == x for x in self.electrodes):
            yield summed(self.comm, left[own].T * self._weights[own] @ right[own])

    def review(self, dirichlet: np.ndarray) -> None:
        stations, grid = self.stated, self.grid
        held = np.zeros(len(stations))
        held[self.points.numbers[(dirichlet & self.facets).any(axis=1)[self.points.cells]]] = 1
        for station in np.flatnonzero(summed(self.comm, held) * stations.widths)[:1]:
            raise InputError(
                f"{stations.labels[station]} is an electrode on a Dirichlet side; for an insulated "
                "body, add [[boundary]] with neumann = 0"
            )
        gaps = distances_to(Simplices(grid, dirichlet), stations.points)
        if len(blind := np.flatnonzero(gaps < 1e-9 * grid.domain.extent)):
            names = listed((repr(stations.names[x]) for x in blind), 12)
            text = f"on a Dirichlet side, the stations {names} neither drive nor read anything"
            if len(blind) == len(stations):
                raise InputError(
                    f"{text}; for an insulated body, add [[boundary]] with neumann = 0"
                )
            warn(f"{text}; give that side a Neumann or Robin condition, unless they are earthed")

    def _variations(self, space: Space, columns: np.ndarray) -> np.ndarray:
        points, nodes = self.points, cell_nodes(space)[self.points.cells]
        values = np.einsum("pi,pic->pc", points.basis(space), ghosted(space, columns)[nodes])
        return values - self.read(space, columns)[points.numbers]

    def _around_wells(self) -> tuple[np.ndarray, ...]:
        """Return points on a disc around each well, as far as it lies in the domain.

        A load on the well's rim would put a kink into the state, which no mesh follows. The density
        1 - ρ² on a wider disc has the same effect outside, and on the well's own reading.
        """
        grid, wells = self.grid, np.flatnonzero(self.stated.radii)
        centres, radii, parts = self.stated.points[wells], _DISC * self.stated.radii[wells], []
        near, cells = near_pairs(grid.corners, centres, radii)
        for index, well in enumerate(wells):
            finest = smallest(self.comm, grid.diameters[cells[near == index]])
            offsets, weights = ball_rule(2, int(np.clip(6 * radii[index] / finest, *_CIRCLES)))
            found = locate(grid, centres[index] + radii[index] * offsets)
            found = found.select(found.outside < 1e-9)
            shares = (weights * (1 - np.square(offsets).sum(axis=1)))[found.numbers]
            parts.append((np.full(len(found), well), found.cells, found.barycentric, shares))
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def _under_pads(self) -> tuple[np.ndarray, ...]:
        grid, pads, sides = self.grid, self.stated.pads, Simplices(self.grid, self.grid.exterior)
        assert pads is not None
        owners, facets = pads.on(sides.corners, sides.normals)
        self.facets[sides.cells[facets], sides.sides[facets]] = True
        nodes, shares = quadrature(sides.dim, 6)
        corners = np.eye(grid.dim + 1)[facet_corners(grid.dim)[sides.sides[facets]]]
        return (
            pads.stations[owners].repeat(len(shares)),
            sides.cells[facets].repeat(len(shares)),
            (nodes @ corners).reshape(-1, grid.dim + 1),
            np.outer(sides.volumes[facets], shares).ravel(),
        )
