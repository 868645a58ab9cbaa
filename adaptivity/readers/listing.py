"""The nodes, elements and groups that a mesh file lists, and their split into simplices."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

_FACES = {  # by the number of corners, each face's in turn
    5: ["0123", "014", "124", "234", "304"],
    6: ["012", "345", "0143", "1254", "2035"],
    8: ["0123", "4567", "0154", "1265", "2376", "3047"],
}


class Kind(NamedTuple):
    dim: int
    nodes: int
    order: int  # 0 unless it is a simplex, ...
    corners: int = 0  # ... and then how many of the nodes are corners

    @classmethod
    def simplex(cls, dim: int) -> "Kind":
        return cls(dim, dim + 1, 1)


class Block(NamedTuple):
    """Elements of one kind. One that is in several groups is listed for each."""

    kind: Kind
    nodes: np.ndarray  # rows of the file's `points`: the corners, then those on the edges
    groups: np.ndarray  # 0 for none


@dataclass(frozen=True, eq=False)
class Listing:
    points: np.ndarray
    blocks: list[Block]
    names: list[tuple[int, int, str]]  # dimension, tag and name of each group
    node_sets: tuple[tuple[str, np.ndarray], ...] = ()  # each names the sides that its nodes span

    @property
    def dim(self) -> int:
        return max((block.kind.dim for block in self.blocks), default=0)

    def simplices(self, dim: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the corners and the group of each simplex of this dimension."""
        chosen = [block for block in self.blocks if block.kind.dim == dim and block.kind.order]
        corners = [np.empty((0, dim + 1), dtype=int), *(x.nodes[:, : dim + 1] for x in chosen)]
        groups = [np.empty(0, dtype=int), *(x.groups for x in chosen)]
        return np.concatenate(corners), np.concatenate(groups)

    def split(self) -> "Listing":
        """Return this listing with all its elements cut into simplices.

        Each face is cut from its lowest corner, so its two cells agree, even if each has nodes
        of its own. A cell is cut into the cones from its lowest corner to its faces.
        """
        heights = (self.points - self.points[:1]) @ np.sqrt([1.0, 2.0, 5.0])
        blocks = [block for block in self.blocks if block.kind.order]
        for kind, nodes, groups in (x for x in self.blocks if not x.kind.order):
            corners = nodes[:, : kind.corners]
            if kind.dim == 3:
                parts = _cones(corners, heights)
            elif kind.corners > 4:
                triangles, owners = _triangulated(corners, self.points)
                parts, groups = [triangles], groups[owners]
            elif kind.corners == 4 and self.dim == 2:
                parts = _fan(corners, _diagonal_starts(self.points[corners]))
            else:
                parts = _fan(corners, heights[corners].argmin(axis=1))
            for part in parts:
                # A cone to a face that holds its tip is empty, as is a part of a collapsed cell.
                whole = np.diff(np.sort(part, axis=1), axis=1).all(axis=1)
                blocks.append(Block(Kind.simplex(kind.dim), part[whole], groups[whole]))
        return replace(self, blocks=blocks)


def _fan(polygons: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
    count = polygons.shape[1]
    turned = np.take_along_axis(polygons, (starts[:, None] + np.arange(count)) % count, axis=1)
    return [turned[:, [0, corner, corner + 1]] for corner in range(1, count - 1)]


def _triangulated(polygons: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the triangles of polygons that need not be convex, and the polygon of each."""
    import shapely  # slow to import

    corners = points[polygons] - points[polygons[:, :1]]
    flat = corners @ np.linalg.svd(corners, full_matrices=False)[2][:, :2].mT
    shapes = shapely.constrained_delaunay_triangles(shapely.make_valid(shapely.polygons(flat)))
    triangles, owners = shapely.get_parts(shapes, return_index=True)
    found = shapely.get_coordinates(triangles).reshape(-1, 4, 1, 2)[:, :3]
    nearest = np.abs(found - flat[owners, None]).sum(axis=3).argmin(axis=2)
    return np.take_along_axis(polygons[owners], nearest, axis=1), owners


def _cones(cells: np.ndarray, heights: np.ndarray) -> list[np.ndarray]:
    tips = cells[np.arange(len(cells)), heights[cells].argmin(axis=1)]
    faces = (cells[:, list(map(int, face))] for face in _FACES[cells.shape[1]])
    triangles = (x for face in faces for x in _fan(face, heights[face].argmin(axis=1)))
    return [np.column_stack([tips, triangle]) for triangle in triangles]


def _diagonal_starts(corners: np.ndarray) -> np.ndarray:
    """Return the corner of each quadrilateral with the widest angle; a re-entrant one
    must be cut.
    """
    ahead, behind = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    sines = np.einsum("qci,qi->qc", np.cross(ahead, behind), normals)
    angles = np.arctan2(sines, (ahead * behind).sum(axis=2)) % (2 * np.pi)
    return angles.round(6).argmax(axis=1)
