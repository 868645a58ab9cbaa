"""The integer tags of a mesh's cells and facets, as arrays in Firedrake's cell order."""

from collections.abc import Iterable

import numpy as np
from firedrake import MeshGeometry
from firedrake.petsc import PETSc

from .internals import by_opposite_corner, cell_closures

CELL_LABEL, FACET_LABEL = "Cell Sets", "Face Sets"


def stratum(plex: PETSc.DMPlex, label: str, tag: int) -> np.ndarray:
    """Return the plex points on this rank that carry a tag."""
    if not plex.hasLabel(label) or plex.getStratumSize(label, tag) == 0:
        return np.empty(0, dtype=PETSc.IntType)
    return plex.getStratumIS(label, tag).indices


def set_stratum(plex: PETSc.DMPlex, label: str, tag: int, points: np.ndarray) -> None:
    plex.createLabel(label)
    if len(points):
        indices = np.unique(points).astype(PETSc.IntType)
        plex.getLabel(label).setStratumIS(tag, PETSc.IS().createGeneral(indices, PETSc.COMM_SELF))


def local_tags(plex: PETSc.DMPlex, label: str) -> list[int]:
    if not plex.hasLabel(label) or plex.getLabelSize(label) == 0:
        return []
    return sorted(plex.getLabelIdIS(label).indices.tolist())


def tags(mesh: MeshGeometry, label: str) -> list[int]:
    """Return the tags in use on any rank."""
    return sorted(set().union(*mesh.comm.allgather(local_tags(mesh.topology_dm, label))))


def tagged_cells(mesh: MeshGeometry, wanted: Iterable[int]) -> np.ndarray:
    """Return, for each owned cell, whether it has one of the tags."""
    return _tagged(mesh, CELL_LABEL, wanted)[cell_closures(mesh)[:, -1]]


def tagged_facets(mesh: MeshGeometry, wanted: Iterable[int]) -> np.ndarray:
    """Return, for each owned cell and corner, whether the opposite facet has one of the tags."""
    return _tagged(mesh, FACET_LABEL, wanted)[cell_facets(mesh)]


def exterior_facets(mesh: MeshGeometry) -> np.ndarray:
    """Return, for each owned cell and corner, whether the opposite facet lies on the boundary."""
    return _tagged(mesh, "exterior_facets", [1])[cell_facets(mesh)]


def cell_facets(mesh: MeshGeometry) -> np.ndarray:
    """Return, for each owned cell and corner, this rank's plex point for the opposite facet."""
    dim = mesh.topological_dimension
    return by_opposite_corner(cell_closures(mesh)[:, -dim - 2 : -1])


def facet_corners(dim: int) -> np.ndarray:
    """Return the matrix whose row i lists the corners of the facet opposite corner i."""
    return np.array([np.delete(np.arange(dim + 1), side) for side in range(dim + 1)])


def on_facets(at_corners: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Restrict values at the corners of all cells to the corners of the facets in a mask."""
    cells, sides = np.nonzero(mask)
    return at_corners[cells[:, None], facet_corners(mask.shape[1] - 1)[sides]]


def _tagged(mesh: MeshGeometry, label: str, wanted: Iterable[int]) -> np.ndarray:
    plex = mesh.topology_dm
    flags = np.zeros(plex.getChart()[1], dtype=bool)
    for tag in wanted:
        flags[stratum(plex, label, tag)] = True
    return flags
