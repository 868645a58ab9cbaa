"""A first mesh between nested surfaces, which keeps their triangles."""

from collections.abc import Mapping
from dataclasses import dataclass

import netgen.meshing as netgen
import netgen.occ as occ
import numpy as np

from ..errors import DomainError, format_point
from ..mesh.domain import Names
from ..mesh.finder import point_tree
from ..mesh.geometry import Geometry
from ..mesh.piece import MeshArrays, signed_volumes
from .crossings import unfolded
from .prisms import shells_of, wrapped
from .shapes import Frame, Round, Shape, arrays_of
from .surfaces import Surface


@dataclass(frozen=True, eq=False)
class Spheres(Geometry):
    balls: dict[int, Round]

    def project(self, tag: int, points: np.ndarray) -> np.ndarray:
        arms, ball = points - self.balls[tag].center, self.balls[tag]
        arms[~arms.any(axis=1), 0] = 1.0  # from the centre, any direction will do
        return ball.center + ball.radius * arms / np.linalg.norm(arms, axis=1, keepdims=True)

    def carries(self, tag: int) -> bool:
        return tag in self.balls


def fill(
    shape: Shape, regions: Mapping[str, Shape], frame: Frame, size: float
) -> tuple[MeshArrays, Names, Names, Geometry | None]:
    """Return the mesh with its regions, boundaries and geometry.

    `size` is relative to the frame.
    """
    shapes = {"the domain": shape} | {f"the region {name!r}": x for name, x in regions.items()}
    surfaces = unfolded([_triangulated(x, name, frame, size) for name, x in shapes.items()])
    _require_gaps(surfaces, frame)
    plain = all(isinstance(x, Surface) and not any(x.sides(x.corners)) for x in shapes.values())
    if regions and plain and (layers := shells_of(surfaces)):
        core = fill(surfaces[-1], {}, frame, size)[0]
        arrays = wrapped(core.points, core.cells, surfaces[-1].triangles, layers)
        return arrays, {name: (tag,) for tag, name in enumerate(regions, start=2)}, {}, None
    # A zone is the inside of one shell, less the shells within it. Zones count from 1.
    shells = [(n, shell) for n, x in enumerate(surfaces) for shell in range(len(x.volumes))]
    owners = np.array([n for n, _ in shells])
    volumes = np.concatenate([x.volumes for x in surfaces])
    probes = (surfaces[n].corners[surfaces[n].shells == shell][0, 0] for n, shell in shells)
    around = np.array([np.concatenate([x.holds(point) for x in surfaces]) for point in probes])
    np.fill_diagonal(around, False)
    parents = np.where(around.any(axis=1), np.where(around, volumes, np.inf).argmin(axis=1) + 1, 0)
    np.fill_diagonal(around, True)
    within = np.array([around[:, owners == n].sum(axis=1) % 2 for n in range(len(surfaces))]) > 0
    zones = np.append(0, np.arange(1, len(shells) + 1) * within[0])  # 0 outside the domain

    mesh, boundaries, balls = netgen.Mesh(dim=3), dict[str, tuple[int, ...]](), {}
    for zone, (n, shell) in enumerate(shells, start=1):
        surface, inner, outer = surfaces[n], int(zones[zone]), int(zones[parents[zone - 1]])
        if not inner and not outer:
            continue
        used, triangles = np.unique(surface.triangles[surface.shells == shell], return_inverse=True)
        triangles = (triangles.reshape(-1, 3) + len(mesh.Points())).astype(np.int32)
        mesh.AddPoints((surface.points[used] - frame.centre) / frame.size)
        sides = surface.sides(surface.corners[surface.shells == shell])
        for side in dict.fromkeys(sides):
            tag = mesh.GetNFaceDescriptors() + 1
            mesh.Add(netgen.FaceDescriptor(surfnr=tag, domin=inner, domout=outer, bc=tag))
            mesh.AddElements(dim=2, index=tag, data=triangles[sides == side])
            if side and n == 0:
                boundaries[side] = (*boundaries.get(side, ()), tag)
            if isinstance(given := list(shapes.values())[n], Round):
                balls[tag] = given
    try:
        mesh.GenerateVolumeMesh(maxh=size)
        arrays = arrays_of(mesh, frame)
        found = np.abs(signed_volumes(arrays.points, arrays.cells)).sum() / 6
    except (netgen.NgException, DomainError):
        found = 0.0
    own = volumes - np.bincount(parents, volumes, len(shells) + 1)[1:]
    if not abs(found / own[within[0]].sum() - 1) < 1e-6:
        raise DomainError(
            f"netgen cannot fill {surfaces[0].name}; remesh the surfaces with even triangles, no "
            "wider than a few times the gaps between them"
        )
    last = np.where(within, np.arange(len(surfaces))[:, None], 0).max(axis=0) * within[0]
    names = {x: tuple((np.flatnonzero(last == n) + 1).tolist()) for n, x in enumerate(regions, 1)}
    geometry = Spheres(balls, curved=tuple(balls)) if balls else None
    return arrays, {name: tags for name, tags in names.items() if tags}, boundaries, geometry


def _triangulated(shape: Shape, name: str, frame: Frame, size: float) -> Surface:
    if isinstance(shape, Surface):
        return shape
    size = min(size, shape.radius / frame.size / 5) if isinstance(shape, Round) else size
    step = netgen.MeshingStep.MESHSURFACE
    mesh = occ.OCCGeometry(shape.model(frame)).GenerateMesh(maxh=size, perfstepsend=step)
    triangles = mesh.Elements2D().NumPy()["nodes"][:, :3] - 1
    return Surface(mesh.Coordinates() * frame.size + frame.centre, triangles, name)


def _require_gaps(surfaces: list[Surface], frame: Frame) -> None:
    points = np.concatenate([surface.points for surface in surfaces])
    owners = [surface for surface in surfaces for _ in surface.points]
    for first, second in point_tree(points).query_pairs(1e-7 * frame.size):
        if owners[first] is not owners[second]:
            raise DomainError(
                f"{owners[first].name} touches {owners[second].name} at "
                f"{format_point(points[first])}; leave a gap between them, or give a mesh"
            )
