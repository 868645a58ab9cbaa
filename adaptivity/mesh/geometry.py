"""The curves and surfaces behind a mesh's tagged facets."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import netgen.meshing as netgen
import numpy as np
from firedrake import MeshGeometry

from ..errors import warn
from ..parallel import anywhere, largest, summed
from . import labels
from .internals import cell_closures, cell_corners

_ALTERNATIONS = 30
_DROPPED = "the mesh has lost its netgen geometry, since {}; its flat facets now bound the domain"


@dataclass(frozen=True, eq=False)
class Geometry(ABC):
    curved: tuple[int, ...] = field(default=(), kw_only=True)  # facet tags

    @abstractmethod
    def project(self, tag: int, points: np.ndarray) -> np.ndarray:
        """Return the nearest points on the curve or surface with this facet tag."""

    def carries(self, tag: int) -> bool:
        """Return whether the tag is that of a curve or surface."""
        return True

    def snap(self, points: np.ndarray, members: Mapping[int, np.ndarray]) -> None:
        """Move the points of curved facets onto the geometry. `members` lists them by tag."""
        members = {tag: rows for tag, rows in members.items() if self.carries(tag)}
        on_curve, surfaces = np.zeros(len(points), dtype=bool), np.zeros(len(points), dtype=int)
        for tag, rows in members.items():
            surfaces[rows] += 1
            if tag in self.curved:
                points[rows] = self.project(tag, points[rows])
                on_curve[rows] = True
        # In 3D, projecting in turn converges to the edge where two surfaces meet.
        shared = on_curve & (surfaces > 1)
        if points.shape[1] == 3 and shared.any():
            for _ in range(_ALTERNATIONS):
                for tag, rows in members.items():
                    edge = rows[shared[rows]]
                    points[edge] = self.project(tag, points[edge])


@dataclass(frozen=True, eq=False)
class NetgenGeometry(Geometry):
    """Netgen's curves or surfaces. Its point lies at `point @ matrix + shift` in the mesh."""

    netgen_mesh: netgen.Mesh
    matrix: np.ndarray
    shift: np.ndarray

    @property
    def descriptors(self) -> Any:
        """Netgen's record of the curve or surface behind each facet tag, from tag 1 on."""
        source = self.netgen_mesh
        return source.EdgeDescriptors() if len(self.shift) == 2 else source.FaceDescriptors()

    def project(self, tag: int, points: np.ndarray) -> np.ndarray:
        if len(points) == 0:
            return points
        source, dim = self.netgen_mesh, len(self.shift)
        # Netgen projects the corners of elements: give it one collapsed element for each point.
        scratch = netgen.Mesh(dim=dim)
        scratch.SetGeometry(source.GetGeometry())
        scratch.AddPoints((points - self.shift) @ np.linalg.inv(self.matrix))
        elements = np.repeat(np.arange(len(points), dtype=np.int32)[:, None], dim, axis=1)
        index = scratch.Add(self.descriptors[tag - 1])
        scratch.AddElements(dim=dim - 1, index=index, data=elements, project_geometry=True)
        return scratch.Coordinates() @ self.matrix + self.shift


def fitted(geometry: Geometry, mesh: MeshGeometry) -> Geometry | None:
    """Return the geometry with its curved tags found, or None if the mesh has no curved facet."""
    corners, curved = cell_corners(mesh), []
    for tag in labels.tags(mesh, labels.FACET_LABEL):
        facets = labels.on_facets(corners, labels.tagged_facets(mesh, [tag]))
        centres = facets.mean(axis=1)
        gaps = np.linalg.norm(geometry.project(tag, centres) - centres, axis=1)
        sizes = np.linalg.norm(facets[:, 0] - centres, axis=1)
        rounding = 16 * np.spacing(np.abs(centres).max(initial=0))
        if anywhere(mesh.comm, gaps > 1e-9 * sizes + rounding):
            curved.append(tag)
    return replace(geometry, curved=tuple(curved)) if curved else None


def geometry_of(mesh: MeshGeometry) -> Geometry | None:
    """Return the geometry of a mesh from netgen, following an affine change of its coordinates."""
    dim = mesh.topological_dimension
    if dim == 1 or (source := _shared_source(mesh)) is None:
        return None
    plex = mesh.topology_dm
    vertices = cell_closures(mesh)[:, : dim + 1] - plex.getDepthStratum(0)[0]
    before = plex.getCoordinatesLocal().array_r.reshape(-1, dim)[vertices.ravel()]
    after = cell_corners(mesh).reshape(-1, dim)
    count = mesh.comm.allreduce(len(before))
    old, new = (summed(mesh.comm, points.sum(axis=0)) / count for points in (before, after))
    before, after = before - old, after - new
    matrix = np.linalg.solve(*(summed(mesh.comm, before.T @ x) for x in (before, after)))
    if largest(mesh.comm, abs(before @ matrix - after)) > 1e-7 * largest(mesh.comm, abs(after)):
        warn(_DROPPED.format("its coordinates were bent"))
        return None
    return fitted(NetgenGeometry(source, matrix, new - old @ matrix), mesh)


def _shared_source(mesh: MeshGeometry) -> netgen.Mesh | None:
    """Return the netgen mesh with its geometry on all ranks, even if only one has made it."""
    source, comm = getattr(mesh, "netgen_mesh", None), mesh.comm
    having = comm.allgather(_has_geometry(source))
    if all(having) or not any(having):
        return source if all(having) else None
    try:
        packed = pickle.dumps(source) if comm.rank == having.index(True) else None
    except Exception:  # netgen has no class of its own for this
        packed = None
    packed = comm.bcast(packed, root=having.index(True))
    source = packed and pickle.loads(packed)
    if anywhere(comm, not _has_geometry(source)):
        warn(_DROPPED.format("it cannot be sent to the other ranks"))
        return None
    return source


def _has_geometry(source: netgen.Mesh | None) -> bool:
    # A mesh without one answers with the base class.
    found = None if source is None else source.GetGeometry()
    return type(found) not in (type(None), netgen.NetgenGeometry)
