"""A first mesh of the whole plane: a square around the site, within ever larger rings."""

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from ..errors import DomainError
from ..mesh.domain import Domain
from ..mesh.piece import MeshArrays
from .meshing import MAX_FIRST_VERTICES, Regions, generate, require_dimension, with_geometry
from .shapes import Box, Frame, Round

# Each ring is so many times as wide as the last, and all of them reach 150,000 times as far.
_GROWTH, _RINGS = 2.5, 13


def mesh_plane(
    points: ArrayLike,
    regions: Regions | None = None,
    mesh_size: float | None = None,
    *,
    max_vertices: int = MAX_FIRST_VERTICES,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Return a first mesh of a plane without bounds, whose boundary lies very far from the site.

    Parameters
    ----------
    points
        Rows of two coordinates. With the regions they make up the site, which is the ``core``.
    regions, max_vertices, comm
        As for `mesh_shape`.
    mesh_size
        The length of an edge within the site; by default half its extent.

    Examples
    --------
    >>> field = adaptivity.mesh_plane([(0, 0), (30, 0), (90, 0)])
    >>> field.extent, bool(field.bounds.max() > 1e6)
    (135.0, True)
    """
    regions, places = regions or {}, np.array(points, dtype=float)
    if places.ndim != 2 or places.shape[1] != 2 or not np.isfinite(places).all():
        raise DomainError("a plane needs points with two finite coordinates")
    require_dimension(regions, 2)
    places = np.vstack([places, *(region.bounds for region in regions.values())])
    low, high = places.min(axis=0), places.max(axis=0)
    if not (reach := 0.75 * (high - low).max()) > 0:
        raise DomainError("a plane takes its scale from its points, so it needs two that differ")
    site = Box((low + high) / 2 - reach, (low + high) / 2 + reach)
    frame = Frame.around(site.bounds)
    source, arrays = generate(site.model(frame), frame, regions, mesh_size or reach, max_vertices)
    curved = any(isinstance(region, Round) for region in regions.values())
    whole = with_geometry(source, _with_rings(arrays, frame), frame, comm, curved)
    return Domain(whole.mesh, whole.regions, {}, whole.geometry, core=site.bounds)


def _with_rings(arrays: MeshArrays, frame: Frame) -> MeshArrays:
    """Return the square's mesh within the rings. The square's own sides lose their tags."""
    arms = arrays.points - frame.centre
    edge = np.flatnonzero(np.abs(arms).max(axis=1) > (1 - 1e-9) * frame.size / 2)
    edge = edge[np.argsort(np.arctan2(arms[edge, 1], arms[edge, 0]))]
    points = frame.centre + np.multiply.outer(_GROWTH ** np.arange(1, _RINGS + 1), arms[edge])
    loops = np.vstack([edge, len(arms) + np.arange(_RINGS * len(edge)).reshape(_RINGS, -1)])
    following = np.roll(loops, -1, axis=1)
    halves = (loops[:-1], following[:-1], following[1:]), (loops[:-1], following[1:], loops[1:])
    cells = np.vstack([np.stack(corners, axis=2).reshape(-1, 3) for corners in halves])

    return MeshArrays(
        np.vstack([arrays.points, points.reshape(-1, 2)]),
        np.vstack([arrays.cells, cells]),
        arrays.cell_tags,
        arrays.facet_tags[~np.isin(arrays.facet_tags[:, :2], edge).all(axis=1)],
    )
