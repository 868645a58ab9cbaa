"""All that this package reads from the insides of PyOP2 and FIAT."""

import numpy as np
from firedrake import MeshGeometry


def cell_closures(mesh: MeshGeometry) -> np.ndarray:
    """Return each owned cell's plex points: its vertices, then its facets, and itself last."""
    return mesh.cell_closure[: mesh.cell_set.size]


def cell_vertices(mesh: MeshGeometry) -> np.ndarray:
    """Return each owned cell's vertices, as rows of `vertex_positions`."""
    return mesh.coordinates.function_space().cell_node_list[: mesh.cell_set.size]


def vertex_positions(mesh: MeshGeometry) -> np.ndarray:
    return mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)


def vertex_numbers(mesh: MeshGeometry) -> tuple[np.ndarray, int]:
    """Return the vertices' global numbers, and how many of the first ones this rank owns."""
    unknowns = mesh.coordinates.function_space().dof_dset
    return unknowns.lgmap.block_indices.astype(np.int64), unknowns.size


def cell_corners(mesh: MeshGeometry) -> np.ndarray:
    """Return the corners of the owned cells, indexed by cell, corner and axis."""
    return vertex_positions(mesh)[cell_vertices(mesh)]


def by_opposite_corner(facets: np.ndarray) -> np.ndarray:
    """Order each cell's facets by their opposite corners, as FIAT does except on intervals."""
    return facets[:, ::-1] if facets.shape[1] == 2 else facets
