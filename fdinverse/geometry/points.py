"""Points in a mesh."""

from dataclasses import dataclass

import numpy as np
from firedrake import Function
from mpi4py import MPI

from adaptivity.mesh.finder import point_tree
from adaptivity.mesh.labels import facet_corners
from adaptivity.parallel import summed

from . import bernstein
from .internals import Space, as_function, barycentric, cell_nodes, global_numbers, with_ghosts
from .simplices import Simplices
from .triangulation import Triangulation, to_bernstein


@dataclass(frozen=True, eq=False)
class Points:
    """The points that this rank is responsible for, each in one of its own cells."""

    grid: Triangulation
    numbers: np.ndarray  # in the list that all ranks share
    cells: np.ndarray
    barycentric: np.ndarray

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def positions(self) -> np.ndarray:
        return np.einsum("pi,pij->pj", self.barycentric, self.grid.corners[self.cells])

    @property
    def outside(self) -> np.ndarray:
        """How far each point lies beyond its cell, in heights of that cell."""
        return np.maximum(-self.barycentric.min(axis=1), 0)

    def select(self, mask: np.ndarray) -> "Points":
        return Points(self.grid, self.numbers[mask], self.cells[mask], self.barycentric[mask])

    def basis(self, space: Space) -> np.ndarray:
        """Return, for each point, the values of the basis functions of its cell."""
        return (to_bernstein(space) @ bernstein.basis(self.barycentric)).T

    def values(self, function: Function) -> np.ndarray:
        space = function.function_space()
        nodal = with_ghosts(function)[cell_nodes(space)[self.cells]]
        return np.einsum("pi,pi->p", nodal, self.basis(space))

    def tested(self, weights: np.ndarray, space: Space) -> np.ndarray:
        """Return Σ weight · v(point) for each owned basis function v."""
        nodes, local = cell_nodes(space)[self.cells], weights[:, None] * self.basis(space)
        return self.grid.add_up(space, nodes, local)

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.cells, values, self.grid.size).astype(float)


def locate(grid: Triangulation, positions: np.ndarray) -> Points:
    """Give each point to exactly one rank and cell: the one that holds it, or nearly does."""
    cells, barycentric = grid.finder(positions)
    outside = np.maximum(-barycentric.min(axis=1), 0)
    best = outside.copy()
    grid.comm.Allreduce(MPI.IN_PLACE, best, op=MPI.MIN)
    owners = np.where(outside == best, grid.comm.rank, grid.comm.size)
    grid.comm.Allreduce(MPI.IN_PLACE, owners, op=MPI.MIN)
    mine = np.flatnonzero(owners == grid.comm.rank)
    return Points(grid, mine, cells[mine], barycentric[mine])


def lie_in(grid: Triangulation, cells: np.ndarray | bool, positions: np.ndarray) -> np.ndarray:
    """Return whether each position lies in one of the chosen cells, on whichever rank."""
    points, inside = locate(grid, positions), np.zeros(len(positions))
    chosen = np.broadcast_to(cells, grid.size)[points.cells]
    inside[points.numbers] = chosen & (points.outside < 1e-12)
    return summed(grid.comm, inside) > 0


def vertices(grid: Triangulation, space: Space, chosen: np.ndarray) -> Points:
    """Return the chosen owned vertices of a linear space.

    `numbers` are its nodes, ghosts included.
    """
    nodes, first = np.unique(cell_nodes(space), return_index=True)
    wanted = with_ghosts(as_function(space, chosen))[nodes] > 0
    # A vertex's owner may own none of its cells, so the ranks that do agree on one of them.
    mine = wanted & (grid.sums_at(space, nodes, np.ones(len(nodes))) == 1)
    shared = wanted & ~mine
    names = global_numbers(space)[nodes[shared]]
    earlier = grid.comm.allgather(names)[: grid.comm.rank]
    mine[shared] = ~np.isin(names, np.concatenate([names[:0], *earlier]))
    cells, corners = np.divmod(first[mine], grid.dim + 1)
    return Points(grid, nodes[mine], cells, np.eye(grid.dim + 1)[corners])


def closest(corners: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each position, the closest point on a set of simplices, and that simplex."""
    count = min(24, len(corners))
    nearby = point_tree(corners.mean(axis=1)).query(positions, k=list(range(1, count + 1)))[1]
    blocks = np.array_split(nearby, min(count, 1 + nearby.size // 50_000), axis=1)
    feet = (
        closest_on(corners[x.ravel()], positions.repeat(x.shape[1], axis=0)).reshape(
            *x.shape, corners.shape[2]
        )
        for x in blocks
    )
    candidates = np.hstack(list(feet))
    best = np.linalg.norm(candidates - positions[:, None], axis=2).argmin(axis=1)
    rows = np.arange(len(positions))
    return candidates[rows, best], nearby[rows, best]


def closest_on(corners: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the closest point to each position on that position's own simplex."""
    dim = corners.shape[1] - 1
    if dim == 0:
        return corners[:, 0]
    edges, offsets = corners[:, 1:] - corners[:, :1], positions - corners[:, 0]
    local = np.linalg.solve(edges @ edges.transpose(0, 2, 1), edges @ offsets[..., None])[..., 0]
    feet = corners[:, 0] + np.einsum("pi,pij->pj", local, edges)
    beyond = barycentric(local).min(axis=1) < 0
    rest, aims = corners[beyond], positions[beyond]
    options = np.stack([closest_on(rest[:, facet], aims) for facet in facet_corners(dim)], axis=1)
    best = np.linalg.norm(options - aims[:, None], axis=2).argmin(axis=1)
    feet[beyond] = options[np.arange(len(aims)), best]
    return feet


def distances_to(simplices: Simplices, positions: np.ndarray) -> np.ndarray:
    distances = np.full(len(positions), np.inf)
    if len(simplices) and len(positions):
        distances = np.linalg.norm(closest(simplices.corners, positions)[0] - positions, axis=1)
    if not simplices.are_facets:
        distances[lie_in(simplices.grid, simplices.mask, positions)] = 0
    return np.min(simplices.comm.allgather(distances), axis=0)


def near_pairs(
    corners: np.ndarray, positions: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs of a position and a simplex, including all that are within that radius."""
    centres = corners.mean(axis=1)
    reach = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    sizes, found = np.ceil(np.log2(reach + 1e-300)), [np.empty((2, 0), dtype=int)]
    for size in np.unique(sizes) if len(positions) else ():  # so that any grading is fine
        members = np.flatnonzero(sizes == size)
        lists = point_tree(centres[members]).query_ball_point(positions, radii + 1.001 * 2**size)
        owners = np.arange(len(positions)).repeat(list(map(len, lists)))
        found.append(np.array([owners, members[np.concatenate(lists).astype(int)]]))
    owners, simplices = np.hstack(found)
    apart = np.linalg.norm(centres[simplices] - positions[owners], axis=1)
    close = apart <= radii[owners] + 1.001 * reach[simplices]
    return owners[close], simplices[close]
