"""Conversion of a refined mesh back into a netgen mesh."""

import netgen.meshing as netgen
import netgen.occ as occ
import numpy as np

from .domain import Domain
from .geometry import NetgenGeometry
from .piece import Piece


def attach_netgen_mesh(domain: Domain) -> None:
    """Give a mesh that descends from netgen's its `netgen_mesh`, with names and geometry."""
    if not domain.is_from_netgen or hasattr(mesh := domain.mesh, "netgen_mesh"):
        return
    arrays, dim = Piece.of(mesh).collected(), domain.dim
    result, source = netgen.Mesh(dim=dim), _placed(domain)
    result.AddPoints(arrays.points)
    cell_tags = np.ones(len(arrays.cells), dtype=int)
    cell_tags[arrays.cell_tags[:, 0]] = arrays.cell_tags[:, 1]
    cells = np.column_stack([arrays.oriented(left_handed=dim == 3), cell_tags])
    for size, rows, names in (
        (dim, cells, domain.regions),
        (dim - 1, arrays.facet_tags, domain.boundaries),
    ):
        name_of = {tag: name for name, tags in names.items() for tag in tags}
        for tag in range(1, rows[:, -1].max(initial=0) + 1):
            is_placed = source is not None and size < dim
            if is_placed:
                result.SetGeometry(source)
                result.Add(domain.geometry.descriptors[tag - 1])  # type: ignore[union-attr]
            else:
                result.AddRegion(name_of.get(tag, "default"), dim=size)
            corners = rows[rows[:, -1] == tag, :-1].astype(np.int32)
            result.AddElements(dim=size, index=tag, data=corners, project_geometry=is_placed)
    mesh.netgen_mesh, mesh.netgen_flags = result, {}


def _placed(domain: Domain) -> netgen.NetgenGeometry | None:
    """Return the curved geometry in the mesh's coordinates, if netgen can be given it there."""
    if not isinstance(geometry := domain.geometry, NetgenGeometry):
        return None
    source, scale, dim = geometry.netgen_mesh.GetGeometry(), geometry.matrix[0, 0], domain.dim
    if not np.allclose(geometry.matrix / scale, np.eye(dim), rtol=0, atol=1e-9):
        return None
    if isinstance(source, occ.OCCGeometry):
        shift = occ.Vec(*np.pad(geometry.shift, (0, 3 - dim)))
        return occ.OCCGeometry(source.shape.Scale(occ.Pnt(0, 0, 0), scale).Move(shift), dim=dim)
    is_in_place = abs(scale - 1) + np.abs(geometry.shift).max() / domain.extent < 1e-9
    return source if is_in_place else None
