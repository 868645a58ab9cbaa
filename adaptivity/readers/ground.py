"""A first mesh of the half space under electrodes, which is fine at them and reaches far away."""

from dataclasses import dataclass, replace

import netgen.meshing as netgen
import netgen.occ as occ
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from ..errors import DomainError
from ..mesh.domain import SURFACE, Domain
from ..mesh.finder import point_tree
from ..mesh.piece import MeshArrays, signed_volumes
from .meshing import (
    MAX_FIRST_VERTICES,
    Regions,
    cut_by,
    meshed,
    require_dimension,
    with_geometry,
)
from .shapes import Box, Frame, Round, Shape, bodies_of, polygonal_face, sides_of
from .terrain import are_isolated, heights, spacings, surface_points

GROUND, WATER = "ground", "water"  # the regions that the mesh names by itself
REACH = 40.0  # the distance of the far boundary, in lengths of the survey
_DEPTH = 0.3  # of the survey's length: how far the core reaches beneath the lowest electrode
_FINEST = {2: 0.2, 3: 0.1}  # the edge of a cell at an electrode, in spacings
_COARSEST = {2: 0.03, 3: 0.15}  # the longest edge in the core, in lengths of the survey
_GRADING = {2: 0.25, 3: 0.5}  # by how much edges grow with the distance
_LEAST_VOLUME = 0.15  # the share of its volume that a cell keeps when one of its vertices moves
_APART = 0.5  # lengths of the survey, beyond which an electrode lies outside the core
_OVERLAP = 0.1  # a region of which no more than this share is in the ground stands on it


def mesh_ground(
    electrodes: ArrayLike,
    regions: Regions | None = None,
    mesh_size: float | None = None,
    *,
    surface: ArrayLike | None = None,
    water: float | None = None,
    reach: float = REACH,
    max_vertices: int = MAX_FIRST_VERTICES,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Return a first mesh of the ground, with a vertex at each electrode.

    Its sides are "surface" and "far". What lies in no other region is called "ground".

    Parameters
    ----------
    electrodes
        Rows of two or three coordinates, of which the last is the height.
    regions, max_vertices, comm
        As for `mesh_shape`. A `Box` may have infinite corners. The surface cuts a region off,
        unless that stands on it, as a lake on its bed does.
    mesh_size
        The length of an edge at the electrodes; by default 0.2 of their spacing, and in 3D 0.1.
    surface
        The height of a flat surface, or rows of its points. By default it runs through the
        electrodes, and boreholes alone lie beneath the height 0.
    water
        In 2D, the height up to which the region "water" fills the hollows of the surface.
    reach
        The distance of the far boundary, in lengths of the survey.

    Examples
    --------
    >>> slope = adaptivity.mesh_ground([(0, 0), (2, 0.5), (4, 1), (6, 1.2)])
    >>> sorted(slope.boundaries), list(slope.regions)
    (['far', 'surface'], ['ground'])
    """
    points, regions = np.array(electrodes, dtype=float), dict(regions or {})
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise DomainError("the ground needs electrodes with two or three finite coordinates")
    if len(points := np.unique(points, axis=0)) < 2:
        raise DomainError("the ground takes its scale from its electrodes; give two that differ")
    require_dimension(regions, dim := points.shape[1])
    top, sizes = surface_points(points, surface), spacings(points)  # type: ignore[arg-type]
    core = _core(points[~are_isolated(points, _APART)], top, water)
    frame, sizes = Frame.around(core), np.minimum(sizes, 3 * np.median(sizes))
    sizes = _FINEST[dim] * sizes if mesh_size is None else np.full(len(sizes), float(mesh_size))
    if not sizes.min() > 1e-6 * frame.size:
        raise DomainError(
            f"cells of size {sizes.min():.3g} are too small for a survey of length "
            f"{frame.size:.3g}; check the electrodes' positions and mesh_size"
        )
    reach *= max(np.ptp(points, axis=0).max() / frame.size, 1.0)
    far = frame.centre + reach * frame.size * np.array([[-1], [1]])
    far[0, -1] += min(heights(top, far).min() - frame.centre[-1], 0.0)
    regions = {name: _bounded(x, far + (far - frame.centre)) for name, x in regions.items()}
    if dim == 2:
        warp, model = _Warp(top, -np.inf, -np.inf), _profile(top, far, frame, regions, water)
    else:
        warp = _Warp.above(top, regions, water, frame.size)
        model = Box(far[0], [*far[1, :2], warp.level]).model(frame)
        bodies_of(model, 3).name = GROUND
    flat = [np.pad(frame(x), (0, 3 - dim)) for x in warp.undone(points)]
    parameters = netgen.MeshingParameters(maxh=reach, grading=_GRADING[dim], closeedgefac=0)
    for place, size in zip(flat, sizes / frame.size, strict=True):
        parameters.RestrictH(*place, size)
    for place in _lattice(core, _COARSEST[dim] * frame.size):
        parameters.RestrictH(*np.pad(frame(place), (0, 3 - dim)), _COARSEST[dim])
    model = occ.Glue([cut_by(model, frame, regions), *(occ.Vertex(occ.Pnt(*x)) for x in flat)])
    _name_sides(model, np.array([*map(frame, far)]))
    source, arrays = meshed(model, frame, regions, parameters)
    if len(arrays.points) > max_vertices:
        raise DomainError(
            f"the ground's first mesh has {len(arrays.points):,} vertices, more than "
            f"max_vertices = {max_vertices:,}; raise that or mesh_size"
        )
    volumes = signed_volumes(arrays.points, arrays.cells)
    arrays = _drawn_to(points, replace(arrays, points=warp.done(arrays.points)))
    if (signed_volumes(arrays.points, arrays.cells) / volumes).min() <= 0:
        raise DomainError("the surface is too rough for this mesh; lower mesh_size")
    is_curved = any(isinstance(x, Round) for x in regions.values())
    return replace(with_geometry(source, arrays, frame, comm, is_curved), core=core)


def _core(electrodes: np.ndarray, top: np.ndarray, water: float | None) -> np.ndarray:
    """Return the corners of the part that the survey is meant to see."""
    low, high = electrodes.min(axis=0), electrodes.max(axis=0)
    length, margin = np.ptp(electrodes, axis=0).max(), 2 * np.median(spacings(electrodes))
    surface = heights(top, electrodes)
    bottom = min(low[-1] - margin, surface.min() - _DEPTH * length)
    margins = np.maximum(margin, (_DEPTH * length - (high - low)[:-1]) / 2)
    highest = max(surface.max(), -np.inf if water is None else water)
    return np.array([[*low[:-1] - margins, bottom], [*high[:-1] + margins, highest]])


def _lattice(box: np.ndarray, step: float) -> np.ndarray:
    axes = (np.arange(low + step / 2, high, step) for low, high in box.T)
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, box.shape[1])


def _bounded(region: Shape, box: np.ndarray) -> Shape:
    return Box(*region.bounds.clip(*box)) if np.isinf(region.bounds).any() else region


def _profile(
    top: np.ndarray, far: np.ndarray, frame: Frame, regions: Regions, water: float | None
) -> occ.TopoDS_Shape:
    """Return the face beneath a line, with the water and the regions that stand on it."""
    top = top[top[:, 0].argsort()[::-1]]
    (left, bottom), (right, _) = far
    ends, inner = heights(top, far), top[(left < top[:, 0]) & (top[:, 0] < right)]
    corners = [(left, bottom), (right, bottom), (right, ends[1]), *inner, (left, ends[0])]
    ground = polygonal_face(np.array([*map(frame, corners)]))
    ground.faces.name = GROUND
    fillings = [] if water is None else [(WATER, Box((left, bottom), (right, water)).model(frame))]
    for name, region in regions.items():
        face = region.model(frame)
        buried = sum(x.mass for x in (face * ground).faces) / face.mass
        is_within = (far[0] < region.bounds[0]).all() and (region.bounds[1] < far[1]).all()
        if buried < _OVERLAP and is_within and face.Distance(ground) < 1e-7:
            fillings.append((name, face))
    parts = [ground]
    for name, face in fillings:
        for part in parts:
            face = face - part
        if not len(face.faces) and name == WATER:
            raise DomainError(f"the water at the height {water:g} covers none of the surface")
        face.faces.name = name
        parts += face.faces
    return occ.Glue(parts) if parts[1:] else ground


def _drawn_to(electrodes: np.ndarray, arrays: MeshArrays) -> MeshArrays:
    """Move an inner vertex onto each electrode that has none, as netgen leaves them in a solid."""
    points, cells = arrays.points.copy(), arrays.cells
    is_held = np.isin(np.arange(len(points)), arrays.facet_tags[:, :-1])
    distances, nearest = point_tree(points).query(electrodes, k=4)
    is_placed = distances[:, 0] < 1e-6 * distances[:, 1]
    is_held[nearest[is_placed, 0]] = True
    for electrode, vertices in zip(electrodes[~is_placed], nearest[~is_placed], strict=True):
        for vertex in vertices[~is_held[vertices]]:
            around = cells[(cells == vertex).any(axis=1)]
            before, points[vertex] = signed_volumes(arrays.points, around), electrode
            if (signed_volumes(points, around) / before).min() > _LEAST_VOLUME:
                is_held[vertex] = True
                break
            points[vertex] = arrays.points[vertex]
    return replace(arrays, points=points)


def _name_sides(model: occ.TopoDS_Shape, far: np.ndarray) -> None:
    """Name the outer sides, which belong to one body alone."""
    dim = far.shape[1]
    sides = [side for body in set(bodies_of(model, dim)) for side in set(sides_of(body, dim))]
    counts = dict.fromkeys(sides, 0)
    for side in sides:
        counts[side] += 1
    for side, count in counts.items():
        is_far = np.isclose(tuple(side.center)[:dim], far, rtol=1e-9).any()
        side.name = None if count > 1 else "far" if is_far else SURFACE


@dataclass(frozen=True)
class _Warp:
    """The vertical stretch that lifts a flat surface at `level` to the true one.

    It moves nothing beneath the `floor`.
    """

    top: np.ndarray
    level: float
    floor: float

    @classmethod
    def above(cls, top: np.ndarray, regions: Regions, water: float | None, size: float) -> "_Warp":
        if water is not None:
            raise DomainError(
                "in 3D, give the water as a region, and its height as that of a flat surface"
            )
        level = floor = top[:, -1].min()
        if np.ptp(top[:, -1]):
            floor = max([level - size, *(x.bounds[1, -1] for x in regions.values())])
            for name in (name for name, x in regions.items() if x.bounds[1, -1] >= level):
                raise DomainError(
                    f"under an uneven surface in 3D, the region {name!r} must stay beneath its "
                    f"lowest point, at the height {level:.6g}"
                )
        return cls(top, level, floor)

    def done(self, points: np.ndarray) -> np.ndarray:
        return self._stretched(points, 1)

    def undone(self, points: np.ndarray) -> np.ndarray:
        return self._stretched(points, -1)

    def _stretched(self, points: np.ndarray, power: int) -> np.ndarray:
        if self.level == self.floor:
            return points
        factors = ((heights(self.top, points) - self.floor) / (self.level - self.floor)) ** power
        lifts = (factors - 1) * (points[:, -1] - self.floor).clip(0)
        return np.column_stack([points[:, :-1], points[:, -1] + lifts])
