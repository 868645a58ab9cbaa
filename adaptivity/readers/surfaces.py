"""Closed surfaces of triangles, as shapes."""

from functools import cached_property

import netgen.occ as occ
import numpy as np
from numpy.typing import ArrayLike

from ..errors import DomainError, format_point
from ..mesh.finder import point_tree
from ..mesh.soundness import components, row_numbers
from .shapes import SIDES, Frame, polygonal_face

MAX_TRIANGLES = 400_000
NEAR = 1e-6  # of the size: STL keeps seven digits
_FEW_FACES, _FEW_TRIANGLES = 300, 5_000
EDGES = [[0, 1], [1, 2], [2, 0]]


class Surface:
    """The solid within closed shells of triangles. A shell within another bounds a cavity.

    Parameters
    ----------
    points, triangles
        Rows of three coordinates, and rows of three indices into them, in either orientation.
    name
        How messages call it.

    Examples
    --------
    >>> corners = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    >>> tetrahedron = adaptivity.Surface(corners, [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)])
    """

    def __init__(self, points: ArrayLike, triangles: ArrayLike, name: str = "the surface") -> None:
        points, triangles = np.array(points, dtype=float), np.array(triangles, dtype=int)
        shapes = points.shape[1:] == triangles.shape[1:] == (3,) and len(triangles)
        if not shapes or not np.isfinite(points).all() or triangles.max() >= len(points):
            raise DomainError(f"{name} needs rows of three coordinates, and of three vertices")
        if len(triangles) > MAX_TRIANGLES:
            cure = "decimate it"
            raise DomainError(
                f"{name} has more than the limit of {MAX_TRIANGLES:,} triangles; {cure}"
            )
        self.name, (self.points, triangles) = name, _welded(points, triangles)
        self.bounds = np.array([self.points.min(axis=0), self.points.max(axis=0)])
        self._neighbours, alike = self._paired(triangles)
        self.triangles, self.shells = self._outwards(triangles, alike)

    @property
    def corners(self) -> np.ndarray:
        return self.points[self.triangles]

    @cached_property
    def volumes(self) -> np.ndarray:
        """The volume within each shell."""
        return np.bincount(self.shells, np.linalg.det(self.corners - self.bounds[0])) / 6

    @property
    def is_drawn(self) -> bool:
        """Whether it is better meshed anew, as a CAD part of a few flat faces is."""
        if len(self.triangles) > _FEW_TRIANGLES:
            return False
        normals, (first, second) = normals_of(self.corners), self._neighbours
        flat = np.linalg.norm(normals[first] - normals[second], axis=1) < 1e-5
        faces = components(len(normals), first[flat], second[flat]).max() + 1
        return bool(faces <= _FEW_FACES)

    def holds(self, point: np.ndarray) -> np.ndarray:
        """Return whether the point lies within each shell, by the solid angle that the
        shell fills.
        """
        arms = self.corners - point
        a, b, c = np.moveaxis(arms / np.maximum(lengths(arms), 1e-300), 1, 0)
        angles = np.arctan2(
            (a * np.cross(b, c)).sum(axis=1), 1 + (a * b + b * c + c * a).sum(axis=1)
        )
        return np.bincount(self.shells, angles) > np.pi

    def model(self, frame: Frame) -> occ.TopoDS_Shape:
        corners, shape = (self.corners - frame.centre) / frame.size, None
        for shell in np.argsort(-self.volumes):
            faces = [polygonal_face(x) for x in corners[self.shells == shell]]
            solid = occ.Solid(occ.Sew(faces).shells[0]).UnifySameDomain()
            around = self.holds(self.corners[self.shells == shell][0, 0])
            is_cavity = np.count_nonzero(np.delete(around, shell)) % 2
            shape = solid if shape is None else shape - solid if is_cavity else shape + solid
        assert shape is not None
        for face in shape.faces:
            points = np.array([[tuple(vertex.p) for vertex in face.vertices]])
            face.name = self.sides(points * frame.size + frame.centre)[0] or None
        return shape

    def sides(self, faces: np.ndarray) -> np.ndarray:
        """Return the name of the bounding box's side in which each face lies, or ""."""
        names = np.full(len(faces), "", dtype=object)
        near = NEAR * np.ptp(self.bounds, axis=0).max()
        for axis, pair in enumerate(SIDES[3]):
            for name, level in zip(pair, self.bounds[:, axis], strict=True):
                names[np.abs(faces[:, :, axis] - level).max(axis=1) < near] = name
        return names

    def _paired(self, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the two triangles at each edge, and whether they turn the same way."""
        edges = triangles[:, EDGES].reshape(-1, 2)
        numbers = row_numbers(np.sort(edges, axis=1))
        counts = np.bincount(numbers)[numbers]
        for wrong, fault, cure in (
            (counts == 1, "has a hole", "close it"),
            (counts > 2, "has more than two triangles at an edge", "give each part its own file"),
        ):
            if wrong.any():
                place = format_point(self.points[edges[wrong.argmax()]].mean(axis=0))
                raise DomainError(f"{self.name} {fault} at {place}; {cure}")
        pairs = np.argsort(numbers, kind="stable").reshape(-1, 2).T
        return pairs // 3, edges[pairs[0], 0] != edges[pairs[1], 0]

    def _outwards(self, triangles: np.ndarray, alike: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the triangles with their normals out of their shell, and the number of
        each one's.
        """
        (first, second), count = self._neighbours, len(triangles)
        # Triangle t + count stands for t turned over.
        partners = np.append(second + count * ~alike, second + count * alike)
        sheets = components(2 * count, np.append(first, first + count), partners).reshape(2, count)
        triangles = np.where((sheets[0] > sheets[1])[:, None], triangles[:, ::-1], triangles)
        shells = components(count, first, second)
        volumes = np.bincount(shells, np.linalg.det(self.points[triangles] - self.bounds[0]))
        return np.where(volumes[shells, None] < 0, triangles[:, ::-1], triangles), shells


def _welded(points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge the vertices that share a place, and drop the triangles that this collapses."""
    points, numbers = np.unique(points[triangles].reshape(-1, 3), axis=0, return_inverse=True)
    reach = NEAR / 10 * np.ptp(points, axis=0).max()
    pairs = point_tree(points).query_pairs(reach, output_type="ndarray")
    groups = components(len(points), *pairs.T)
    triangles = groups[numbers].reshape(-1, 3)
    whole = np.diff(np.sort(triangles, axis=1), axis=1).all(axis=1)
    return points[np.unique(groups, return_index=True)[1]], triangles[whole]


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1, keepdims=True)


def normals_of(corners: np.ndarray) -> np.ndarray:
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    return normals / np.maximum(lengths(normals), 1e-300)
