"""Halve cells, by either refiner, and let the new vertices follow the geometry."""

from dataclasses import replace

import numpy as np

from ..errors import DomainError
from ..mesh.domain import Domain
from ..mesh.finder import point_tree
from ..mesh.geometry import Geometry
from ..mesh.piece import MeshArrays, Piece, signed_volumes
from ..parallel import anywhere, joined, largest
from .bisection import corner_pairs, halve_by_bisection
from .by_netgen import halve_by_netgen

REFINERS = {"netgen": halve_by_netgen, "bisection": halve_by_bisection}


def refine(domain: Domain, levels: np.ndarray | None = None, refiner: str | None = None) -> Domain:
    """Return a finer, conforming mesh of the same domain.

    Parameters
    ----------
    domain
        Its names and its curved sides carry over.
    levels
        How often to halve each owned cell; by default all of them once.
    refiner
        ``"netgen"`` or ``"bisection"``. The default is netgen for the meshes that it has made.

    Examples
    --------
    >>> coarse = adaptivity.mesh_shape(adaptivity.Round((0, 0), 1))
    >>> adaptivity.refine(coarse).vertices > 3 * coarse.vertices
    True
    """
    return replace(domain, mesh=refined_piece(domain, levels, None, refiner).mesh())


def default_refiner(domain: Domain) -> str:
    """Return netgen for the meshes that it has made, and bisection for all others."""
    return "netgen" if domain.is_from_netgen else "bisection"


def refined_piece(
    domain: Domain,
    levels: np.ndarray | None,
    foci: np.ndarray | None = None,
    refiner: str | None = None,
) -> Piece:
    """Return this rank's cells after their refinement, as `refine` describes it."""
    refiner = refiner or default_refiner(domain)
    if refiner not in REFINERS:
        raise DomainError(f"the refiner must be one of {', '.join(REFINERS)}, not {refiner!r}")
    piece, halve = Piece.of(domain.mesh), REFINERS[refiner]
    left = np.ones(len(piece.arrays.cells)) if levels is None else np.asarray(levels, dtype=float)
    if refiner == "netgen":
        if domain.dim == 1:
            raise DomainError('netgen cannot refine a 1D mesh; use the refiner "bisection"')
        piece, left = piece.collected(root=0).on_root(piece.comm), joined(piece.comm, left, root=0)
    for _ in range(int(largest(piece.comm, left))):
        old_vertices = len(piece.numbers)
        piece, parents = halve(piece, left > 0)
        left = left[parents] - 1
        if domain.geometry is not None:
            snap(piece, old_vertices, domain.geometry)
    while foci is not None and anywhere(piece.comm, marked := _too_large(piece.arrays, foci)):
        piece = halve_by_bisection(piece, marked)[0]  # many small passes, too dear for netgen
    return piece


def _too_large(arrays: MeshArrays, foci: np.ndarray) -> np.ndarray:
    """Return which cells touch a focus, and are larger than its size."""
    sizes = np.full(len(arrays.points), np.inf)
    if len(foci) and len(sizes):
        distances, nearest = point_tree(foci[:, :-1]).query(arrays.points)
        sizes = np.where(distances < 1e-3 * foci[nearest, -1], foci[nearest, -1], np.inf)
    corners, (first, second) = arrays.points[arrays.cells], corner_pairs(arrays.dim + 1).T
    diameters = np.linalg.norm(corners[:, first] - corners[:, second], axis=2).max(axis=1)
    return diameters > sizes[arrays.cells].min(axis=1)


def snap(piece: Piece, first_new: int, geometry: Geometry) -> None:
    """Move the new vertices onto the geometry, unless that would flatten or invert a cell."""
    points, cells, facet_tags = piece.arrays.points, piece.arrays.cells, piece.arrays.facet_tags

    def on_all_ranks(vertices: np.ndarray) -> np.ndarray:
        theirs = joined(piece.comm, piece.numbers[vertices[piece.shared[vertices]]])
        shared = np.flatnonzero(piece.shared)
        vertices = np.union1d(vertices, shared[np.isin(piece.numbers[shared], theirs)])
        return vertices[vertices >= first_new]

    members = {
        tag: on_all_ranks(facet_tags[facet_tags[:, -1] == tag, :-1].ravel())
        for tag in np.unique(joined(piece.comm, np.unique(facet_tags[:, -1]))).tolist()
    }
    straight = points.copy()
    geometry.snap(points, members)
    cells = cells[(points != straight).any(axis=1)[cells].any(axis=1)]
    volumes = signed_volumes(straight, cells)
    while anywhere(piece.comm, crushed := signed_volumes(points, cells) / volumes < 0.1):
        back = on_all_ranks(cells[crushed].ravel())
        points[back] = straight[back]
