"""Make a mesh follow the rims of patches on its boundary."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ..mesh.domain import Domain
from ..mesh.finder import point_tree
from ..mesh.labels import on_facets
from ..mesh.piece import MeshArrays, Piece
from ..mesh.soundness import are_outer, facet_numbers
from ..parallel import on_root
from .bisection import corner_pairs, split_edges
from .refine import snap

_NEAR = 0.01  # of an edge's length: a rim so close to a vertex counts as passing through it
_PASSES = 3  # each cuts an edge once, and two rims may cross one


def imprinted(domain: Domain, centres: np.ndarray, radii: np.ndarray) -> Domain:
    """Return the domain with a vertex wherever a boundary edge leaves one of these balls."""
    comm, arrays = domain.mesh.comm, Piece.of(domain.mesh).collected(root=0)
    count = len(arrays.points)

    def cut() -> bool:
        nonlocal arrays
        for _ in range(_PASSES):
            first_new = len(arrays.points)
            arrays = split_edges(arrays, *_crossings(arrays, centres, radii))[0]
            if domain.geometry is not None:
                snap(arrays.on_root(MPI.COMM_SELF), first_new, domain.geometry)
        return len(arrays.points) > count

    return replace(domain, mesh=arrays.distribute(comm)) if on_root(comm, cut) else domain


def _crossings(
    arrays: MeshArrays, centres: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of the boundary that lead out of a ball, and where they do."""
    facets = on_facets(arrays.cells, are_outer(facet_numbers(arrays.cells)))
    pairs = facets[:, corner_pairs(arrays.dim)].reshape(-1, 2)
    edges = np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0)
    inside = point_tree(arrays.points[edges[:, 0]]).query_ball_point(centres, radii)
    balls = np.arange(len(centres)).repeat(list(map(len, inside)))
    edges = edges[np.concatenate(inside).astype(int)]
    starts, along = arrays.points[edges[:, 0]], np.diff(arrays.points[edges], axis=1)[:, 0]
    arms, squares = starts - centres[balls], np.square(along).sum(axis=1)
    nearest = -(arms * along).sum(axis=1) / squares
    room = np.maximum(radii[balls] ** 2 - np.square(arms).sum(axis=1), 0)
    shares = nearest + np.sqrt(nearest**2 + room / squares)
    crossed = np.flatnonzero((shares > _NEAR) & (shares < 1 - _NEAR))
    # An edge that starts on the rim is left alone, or each pass would cut more.
    crossed = crossed[room[crossed] > 2 * _NEAR * radii[balls[crossed]] * squares[crossed] ** 0.5]
    crossed = crossed[np.unique(np.sort(edges[crossed], axis=1), axis=0, return_index=True)[1]]
    return edges[crossed], starts[crossed] + shares[crossed, None] * along[crossed]
