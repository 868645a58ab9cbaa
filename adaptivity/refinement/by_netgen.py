"""Refinement by netgen's own bisection. It works on one rank, which therefore holds all cells."""

import netgen.meshing as netgen
import numpy as np
from netgen.geom2d import SplineGeometry

from ..mesh.piece import MeshArrays, Piece


def halve_by_netgen(piece: Piece, marked: np.ndarray) -> tuple[Piece, np.ndarray]:
    """Halve the size of the marked cells. Also return each new cell's parent."""
    arrays, dim = piece.arrays, piece.arrays.dim
    if not marked.any():
        return piece, np.arange(len(marked))
    mesh, tags = netgen.Mesh(dim=dim), np.unique(arrays.facet_tags[:, -1])
    centre = arrays.points.mean(axis=0)  # netgen compares lengths, which an offset would blur
    mesh.AddPoints(arrays.points - centre)
    oriented = arrays.oriented(left_handed=dim == 3)
    mesh.AddElements(dim=dim, index=mesh.AddRegion("", dim=dim), data=oriented)
    for tag in tags:
        facets = arrays.facet_tags[arrays.facet_tags[:, -1] == tag, :-1].astype(np.int32)
        mesh.AddElements(dim=dim - 1, index=mesh.AddRegion("", dim=dim - 1), data=facets)
    if dim == 2:  # netgen swaps no edge that is a segment, and so keeps each cell in its parent
        edges = oriented[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        edges = edges[edges[:, 0] < edges[:, 1]]  # an inner edge is listed in both directions
        mesh.AddElements(dim=1, index=mesh.AddRegion("", dim=1), data=edges.astype(np.int32))
    elements = {1: mesh.Elements1D, 2: mesh.Elements2D, 3: mesh.Elements3D}
    elements[2]().NumPy()["refine"] = False
    elements[dim]().NumPy()["refine"] = marked
    mesh.Refine(adaptive=True)
    if dim == 2:  # bisection leaves blunt triangles, which would need a third more vertices
        mesh.SetGeometry(SplineGeometry())  # a plane, whose normal the swaps ask for
        mesh.OptimizeMesh2d(netgen.MeshingParameters(optimize2d="S", optsteps2d=1))

    cells, facets = elements[dim]().NumPy(), elements[dim - 1]().NumPy()
    facets = facets[facets["index"] <= len(tags)]
    # A new cell names the cell that it was split from, which may itself be new.
    split_from = (mesh.parentelements if dim == 3 else mesh.parentsurfaceelements).NumPy()["i"]
    parents = np.arange(len(cells))
    while (is_new := parents >= len(marked)).any():
        parents[is_new] = split_from[parents[is_new]]
    finer = MeshArrays(
        np.concatenate([arrays.points, mesh.Coordinates()[len(arrays.points) :] + centre]),
        cells["nodes"][:, : dim + 1].astype(np.int64) - 1,
        arrays.inherited_tags(parents),
        np.column_stack([facets["nodes"][:, :dim] - 1, tags[facets["index"] - 1]]),
    )
    return finer.on_root(piece.comm), parents
