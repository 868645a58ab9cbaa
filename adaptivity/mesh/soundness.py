"""Checks that cells make up one domain, without doubled nodes, overlaps or loose contacts."""

import numpy as np
from firedrake import MeshGeometry
from mpi4py import MPI
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..errors import DomainError, format_point
from ..parallel import joined
from .finder import CellFinder, point_tree, slopes_of
from .labels import facet_corners, on_facets
from .piece import Piece

_NEAR = 1e-6  # of the cell's size


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """Number the rows from 0, equal ones alike. This is faster than `np.unique` along an axis."""
    order, numbers = np.lexsort(rows.T[::-1]), np.zeros(len(rows), dtype=int)
    numbers[order[1:]] = np.diff(rows[order], axis=0).any(axis=1).cumsum()
    return numbers


def facet_numbers(cells: np.ndarray) -> np.ndarray:
    """Number the facet opposite each corner of each cell, so that neighbours agree."""
    dim = cells.shape[1] - 1
    facets = np.sort(cells[:, facet_corners(dim)], axis=2)
    return row_numbers(facets.reshape(-1, dim)).reshape(cells.shape)


def are_outer(facets: np.ndarray) -> np.ndarray:
    """Return which of these numbers belong to one cell alone."""
    return np.bincount(facets.ravel())[facets] == 1


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number `count` things so that those which these pairs link get the same number."""
    links = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def welded(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return, for each point, the first point on the boundary that coincides with it."""
    rim = np.unique(on_facets(cells, are_outer(facet_numbers(cells))))
    heights = 1 / np.linalg.norm(slopes_of(points[cells]), axis=2).max(axis=1)
    reach = np.full(len(points), np.inf)
    np.minimum.at(reach, cells, heights[:, None])
    reach = np.minimum(_NEAR * reach[rim] + 64 * np.spacing(np.abs(points).max()), 0.1 * reach[rim])
    distances, nearest = point_tree(points[rim]).query(points[rim], k=[1, 2, 3, 4, 5, 6, 7, 8])
    limits = np.minimum(reach[:, None], np.append(reach, 0)[nearest])
    rows, columns = np.nonzero(distances <= limits)
    groups = components(len(points), rim[rows], rim[nearest[rows, columns]])
    return np.unique(groups, return_index=True)[1][groups]


def contact(
    corners: np.ndarray, facets: np.ndarray, outer: np.ndarray, comm: MPI.Comm
) -> np.ndarray | None:
    """Return a place where two boundary facets touch, if there is one. Refuse overlaps.

    Each rank gives its cells' corners, their facets' numbers, and which are on the boundary.
    """
    slopes, dim = slopes_of(corners), corners.shape[2]
    # The normals of a facet's cells cancel, unless these lie on the same side of it.
    normals = slopes / np.linalg.norm(slopes, axis=2, keepdims=True)
    sums = sum(np.bincount(facets.ravel(), x.ravel()) ** 2 for x in normals.transpose(2, 0, 1))
    folded = ~are_outer(facets) & (np.asarray(sums)[facets] > 0.5)
    overlaps = [corners[folded.any(axis=1)].mean(axis=1)]

    shares = np.vstack([np.full(dim, 1 / dim), 0.94 * np.eye(dim) + 0.06 / dim])
    samples = shares @ on_facets(corners, outer)
    inwards = corners[outer][:, None] - samples
    probes, steps = (joined(comm, x.reshape(-1, dim)) for x in (samples, inwards))
    touching = probes[:0]
    if len(corners):
        find = CellFinder(corners, slopes)
        found, within = find(probes - 100 * _NEAR * steps)
        hit = within.min(axis=1) > -1e-9
        # Where cells overlap, the other one goes on beyond the facet.
        deep = within[hit] + np.einsum("pij,pj->pi", slopes[found[hit]], 0.01 * steps[hit])
        touching = probes[hit]
        overlaps.append(touching[deep.min(axis=1) > 0])
    if len(places := joined(comm, np.concatenate(overlaps))):
        raise DomainError(
            f"cells overlap near {format_point(places[0])}; cut the parts by one another "
            "(in Gmsh, with BooleanFragments)"
        )
    return next(iter(joined(comm, touching)), None)


def pieces_of(mesh: MeshGeometry) -> tuple[int, np.ndarray]:
    """How many pieces without a common facet the mesh has, and that of each owned cell."""
    piece, comm = Piece.of(mesh), mesh.comm
    cells, parts = joined(comm, piece.numbers[piece.arrays.cells], 0), None
    counts = comm.gather(len(piece.arrays.cells))
    if comm.rank == 0:
        sides, owners = facet_numbers(cells), np.arange(len(cells)).repeat(cells.shape[1])
        found = components(len(cells) + sides.max() + 1, owners, len(cells) + sides.ravel())
        count, stops = int(found.max()) + 1, np.cumsum(counts)
        parts = [(count, x) for x in np.split(found, stops)[:-1]]
    return comm.scatter(parts)
