"""Elementary shapes, and their OpenCascade models with named sides."""

from dataclasses import dataclass
from typing import Protocol

import netgen.meshing as netgen
import netgen.occ as occ
import numpy as np
from numpy.typing import ArrayLike

from ..errors import DomainError
from ..mesh.piece import MeshArrays

SIDES = {
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}


@dataclass(frozen=True)
class Frame:
    """Coordinates of size 1 about the origin, since OpenCascade's tolerances are absolute."""

    centre: np.ndarray
    size: float

    @classmethod
    def around(cls, bounds: np.ndarray) -> "Frame":
        return cls(_points(bounds).mean(axis=0), float(np.ptp(bounds, axis=0).max()))

    def __call__(self, point: ArrayLike) -> tuple[float, ...]:
        return tuple((np.asarray(point) - self.centre) / self.size)


class Shape(Protocol):
    @property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the bounding box."""

    def model(self, frame: Frame) -> occ.TopoDS_Shape: ...


class Box:
    """An interval, a rectangle or a box.

    Its sides are left and right along x, bottom and top along the last axis, and in 3D front and
    back along y.

    Parameters
    ----------
    corner, opposite
        Two opposite corners. Those of a region of the ground may be infinite.

    Examples
    --------
    >>> die = adaptivity.Box((0, 0, 0), (0.01, 0.008, 0.0005))
    """

    def __init__(self, corner: ArrayLike, opposite: ArrayLike) -> None:
        corners = [np.atleast_1d(corner), np.atleast_1d(opposite)]
        self.bounds = np.sort(_points(corners, may_be_infinite=True), axis=0)
        if np.any(self.bounds[0] == self.bounds[1]):
            raise DomainError("the two corners must differ in every coordinate")

    def model(self, frame: Frame) -> occ.TopoDS_Shape:
        low, high = map(frame, _points(self.bounds))
        if len(low) == 3:
            shape = occ.Box(low, high)
        else:
            shape = occ.WorkPlane().MoveTo(*low).Rectangle(*np.subtract(high, low)).Face()
        for axis, (first, last) in zip((occ.X, occ.Y, occ.Z), SIDES[len(low)], strict=False):
            sides = sides_of(shape, len(low))
            sides.Min(axis).name, sides.Max(axis).name = first, last
        return shape


class Round:
    """A disc or a ball.

    Parameters
    ----------
    center, radius
        A point with two or three coordinates, and a positive length.

    Examples
    --------
    >>> tank = adaptivity.Round((0, 0), 0.115)
    """

    def __init__(self, center: ArrayLike, radius: float) -> None:
        if not 0 < radius < np.inf:
            raise DomainError(f"the radius must be positive, not {radius}")
        self.center, self.radius = _points([center])[0], radius
        self.bounds = np.array([self.center - radius, self.center + radius])

    def model(self, frame: Frame) -> occ.TopoDS_Shape:
        centre, radius = frame(self.center), self.radius / frame.size
        return occ.Sphere(centre, radius) if len(centre) == 3 else occ.Circle(centre, radius).Face()


class Annulus:
    """A disc or a ball with a round hole at its centre. Its sides are inner and outer.

    Parameters
    ----------
    center, inner_radius, radius
        A point with two or three coordinates, and the radii of the hole and of the whole.

    Examples
    --------
    >>> around_well = adaptivity.Annulus((0, 0), 0.2, 50)
    """

    def __init__(self, center: ArrayLike, inner_radius: float, radius: float) -> None:
        self._hole, self._whole = Round(center, inner_radius), Round(center, radius)
        if not 1e-4 * radius <= inner_radius <= (1 - 1e-3) * radius:
            raise DomainError(
                f"the inner radius must lie between 0.0001 and 0.999 times the radius {radius}, "
                f"but is {inner_radius}"
            )
        self.bounds = self._whole.bounds

    def model(self, frame: Frame) -> occ.TopoDS_Shape:
        whole, hole, dim = self._whole.model(frame), self._hole.model(frame), len(frame.centre)
        sides_of(whole, dim).name, sides_of(hole, dim).name = "outer", "inner"
        return whole - hole


class Polygon:
    """A simple polygon. Its edges count from 1, and the first starts at the first vertex.

    Parameters
    ----------
    vertices
        The corners, in order.

    Examples
    --------
    >>> l_shape = adaptivity.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    """

    def __init__(self, vertices: ArrayLike) -> None:
        points = _points(vertices)
        if len(points) > 1 and np.array_equal(points[0], points[-1]):
            points = points[:-1]
        if len(points) < 3 or points.shape[1] != 2:
            raise DomainError("a polygon needs at least three vertices [x, y]")
        self.vertices, self.bounds = points, np.array([points.min(axis=0), points.max(axis=0)])
        _require_simple(points - points[0])

    def model(self, frame: Frame) -> occ.TopoDS_Shape:
        points = np.array([(*frame(vertex), 0.0) for vertex in self.vertices])
        following = np.roll(points, -1, axis=0)
        pairs = list(zip(map(tuple, points), map(tuple, following), strict=True))
        numbered = list(enumerate(pairs, start=1))
        if _cross(points, following).sum() < 0:
            numbered = [(number, pair[::-1]) for number, pair in reversed(numbered)]
        edges = [occ.Segment(*pair) for _, pair in numbered]
        shape = occ.Face(occ.Wire(edges))
        middles = (points + following) / 2
        for edge in shape.edges:
            edge.name = str(np.linalg.norm(middles - tuple(edge.center), axis=1).argmin() + 1)
        return shape


def polygonal_face(corners: np.ndarray) -> occ.TopoDS_Shape:
    points = np.pad(corners, ((0, 0), (0, 3 - corners.shape[1])))
    vertices = [occ.Vertex(occ.Pnt(*point)) for point in points]
    return occ.Face(occ.Wire(list(map(occ.Edge, vertices, vertices[1:] + vertices[:1]))))


def arrays_of(mesh: netgen.Mesh, frame: Frame) -> MeshArrays:
    """Return netgen's mesh as arrays in the user's coordinates, with netgen's indices as tags."""
    dim, elements = len(frame.centre), {1: mesh.Elements1D, 2: mesh.Elements2D, 3: mesh.Elements3D}
    cells, facets = elements[dim]().NumPy(), elements[dim - 1]().NumPy()
    if not len(cells):
        raise DomainError("netgen cannot mesh this geometry; try a smaller mesh_size")
    used, numbers = np.unique(cells["nodes"][:, : dim + 1] - 1, return_inverse=True)
    corners = np.searchsorted(used, facets["nodes"][:, :dim] - 1)
    return MeshArrays(
        mesh.Coordinates()[used] * frame.size + frame.centre,
        numbers.reshape(-1, dim + 1),
        np.column_stack([np.arange(len(cells)), cells["index"]]),
        np.column_stack([corners, facets["index"]]),
    )


def sides_of(shape: occ.TopoDS_Shape, dim: int) -> occ.ListOfShapes:
    return shape.faces if dim == 3 else shape.edges


def bodies_of(shape: occ.TopoDS_Shape, dim: int) -> occ.ListOfShapes:
    return shape.solids if dim == 3 else shape.faces


def _points(rows: object, may_be_infinite: bool = False) -> np.ndarray:
    try:
        points = np.array(rows, dtype=float)
    except ValueError:
        raise DomainError("all points need the same number of coordinates") from None
    are_numbers = ~np.isnan(points) if may_be_infinite else np.isfinite(points)
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or not are_numbers.all():
        raise DomainError("a point needs one to three finite coordinates")
    return points


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _require_simple(starts: np.ndarray) -> None:
    ends = np.roll(starts, -1, axis=0)
    edges, low, high = ends - starts, np.minimum(starts, ends), np.maximum(starts, ends)
    lengths = np.linalg.norm(edges, axis=1)
    if lengths.min() <= 1e-6 * lengths.max():
        raise DomainError(f"the polygon's edge {lengths.argmin() + 1} has almost no length")
    for i, (start, end, edge) in enumerate(zip(starts, ends, edges, strict=True)):
        meets = _cross(edge, starts - start) * _cross(edge, ends - start) <= 0
        meets &= _cross(edges, start - starts) * _cross(edges, end - starts) <= 0
        meets &= np.all((low <= high[i]) & (high >= low[i]), axis=1)
        meets[[i - 1, i, (i + 1) % len(starts)]] = False
        if meets.any():
            raise DomainError(f"the polygon's edges {i + 1} and {meets.argmax() + 1} cross")
    if abs(_cross(starts, ends).sum()) <= 1e-9 * lengths.max() ** 2:
        raise DomainError("the polygon has no area")
