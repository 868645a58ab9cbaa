"""The geometry that a mesh of high order describes, as a cubic patch on each facet."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..mesh.finder import point_tree
from ..mesh.geometry import Geometry
from ..mesh.soundness import components, facet_numbers
from .listing import Block

_EDGES = (0, 1), (1, 2), (2, 0), (3, 0), (3, 2), (3, 1)  # in the order of Gmsh's nodes
_SMOOTH = np.cos(np.radians(30))  # a larger turn between two facets starts a new surface


class Edges:
    """The points at a third and at two thirds of each curved edge."""

    def __init__(self, points: np.ndarray, blocks: list[Block]) -> None:
        self._points, ends, thirds = points, [np.empty((0, 2), dtype=int)], []
        for (dim, _, order, _), nodes, _ in (x for x in blocks if x.kind.order > 1):
            knots = np.linspace(0, 1, order + 1)
            weights = np.vander([1 / 3, 2 / 3], order + 1) @ np.linalg.inv(np.vander(knots))
            for number, (start, end) in enumerate(_EDGES[: dim * (dim + 1) // 2]):
                inner = dim + 1 + number * (order - 1) + np.arange(order - 1)
                line = points[nodes[:, [start, *inner, end]]]
                arms, chord = line - line[:, :1], line[:, -1:] - line[:, :1]
                squares = np.square(chord).sum(axis=2, keepdims=True)
                aside = arms - (arms * chord).sum(axis=2, keepdims=True) / squares * chord
                least = 1e-9 * np.sqrt(squares) + 64 * np.spacing(np.abs(points).max())
                bent = (np.abs(aside) > least).any(axis=(1, 2))
                pairs, found = nodes[bent][:, [start, end]], line[bent, :1] + weights @ arms[bent]
                ends += [pairs, pairs[:, ::-1]]
                thirds += [found[:, 0], found[:, 1]]
        keys = self._keys(*np.concatenate(ends).T)
        self._known, first = np.unique(keys, return_index=True)
        self._thirds = np.concatenate([points[:0], *thirds])[first]

    def __len__(self) -> int:
        return len(self._known)

    def third(self, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the point a third of the way along each edge, and whether that edge is bent."""
        keys = self._keys(start, end)
        rows = np.searchsorted(self._known, keys).clip(max=len(self) - 1)
        bent = self._known[rows] == keys
        straight = (2 * self._points[start] + self._points[end]) / 3
        return np.where(bent[:, None], self._thirds[rows], straight), bent

    def _keys(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return start.astype(np.int64) * len(self._points) + end


@dataclass(frozen=True, eq=False)
class Patches(Geometry):
    """The geometry of curved facets: for each tag, their points on the cubic lattice."""

    nodes: dict[int, np.ndarray]

    def project(self, tag: int, points: np.ndarray) -> np.ndarray:
        if tag not in self.nodes or not len(points):
            return points
        nodes, dim = self.nodes[tag], points.shape[1] - 1
        centres = (nodes + 0.1 * (nodes.mean(axis=1, keepdims=True) - nodes)).reshape(-1, dim + 1)
        nearest = point_tree(centres).query(points, k=min(4 * dim, len(centres)))[1]
        nearby = nearest // nodes.shape[1]
        feet = np.stack([_foot(nodes[x] - points[:, None], dim) for x in nearby.T], axis=1)
        return points + feet[np.arange(len(points)), np.square(feet).sum(axis=2).argmin(axis=1)]

    def carries(self, tag: int) -> bool:
        return tag in self.nodes


def curved_facets(
    points: np.ndarray, facets: np.ndarray, edges: Edges, first_tag: int
) -> tuple[np.ndarray, Patches | None]:
    """Return rows (vertices..., new tag) for the facets on curved surfaces, and those surfaces."""
    dim, nodes, bent = facets.shape[1] - 1, [], np.zeros(len(facets), dtype=bool)
    if not len(edges) or dim == 0:
        return np.empty((0, dim + 2), dtype=int), None
    lattice = _powers(dim + 1, 3, exactly=True)
    for powers in lattice:
        order = np.argsort(-powers)
        found, is_bent = edges.third(facets[:, order[0]], facets[:, order[1]])
        nodes.append(found if powers.max() == 2 else points[facets[:, order[0]]])
        bent |= is_bent
    patches, tops = np.stack(nodes, axis=1), lattice.max(axis=1)
    # The middle of a triangle, such that quadratic patches are kept.
    middle = patches[:, tops == 2].sum(axis=1) / 4 - patches[:, tops == 3].sum(axis=1) / 6
    patches[:, tops == 1] = middle[:, None]

    surfaces = _surfaces(points, facets)
    curved = np.unique(surfaces[bent])
    kept, tags = np.isin(surfaces, curved), first_tag + np.searchsorted(curved, surfaces)
    by_tag = {tag: patches[kept & (tags == tag)] for tag in np.unique(tags[kept]).tolist()}
    geometry = Patches(by_tag, curved=tuple(by_tag)) if by_tag else None
    return np.column_stack([facets, tags])[kept], geometry


def _surfaces(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Number the facets so that neighbours which continue each other smoothly agree."""
    tangents = points[facets[:, 1:]] - points[facets[:, :1]]
    normals = np.linalg.svd(tangents)[2][:, -1]
    ridges = facet_numbers(facets).ravel()
    order = np.argsort(ridges)
    order = order[np.bincount(ridges)[ridges[order]] == 2] // facets.shape[1]
    first, second = order[::2], order[1::2]
    smooth = np.abs((normals[first] * normals[second]).sum(axis=1)) > _SMOOTH
    return components(len(facets), first[smooth], second[smooth])


def _powers(count: int, degree: int, exactly: bool = False) -> np.ndarray:
    rows = np.array(list(product(range(degree + 1), repeat=count)))
    return rows[rows.sum(axis=1) == degree if exactly else rows.sum(axis=1) <= degree]


def _foot(nodes: np.ndarray, dim: int) -> np.ndarray:
    """Return the point of each patch that is nearest to the origin, by Gauss-Newton steps."""
    powers = _powers(dim, 3)

    def monomials(t: np.ndarray, powers: np.ndarray) -> np.ndarray:
        return np.prod(t[:, None] ** np.maximum(powers, 0), axis=2)

    lattice = _powers(dim + 1, 3, exactly=True)[:, 1:] / 3
    coefficients = np.linalg.inv(monomials(lattice, powers)) @ nodes
    t = np.full((len(nodes), dim), 1 / (dim + 1))
    for _ in range(8):
        feet = monomials(t, powers)[:, None] @ coefficients
        slopes = [monomials(t, powers - step) * (powers @ step) for step in np.eye(dim, dtype=int)]
        tangents = np.stack(slopes, axis=1) @ coefficients
        pull = tangents @ feet.transpose(0, 2, 1)
        t = np.maximum(t - np.linalg.solve(tangents @ tangents.transpose(0, 2, 1), pull)[..., 0], 0)
        t /= np.maximum(t.sum(axis=1, keepdims=True), 1)
    return (monomials(t, powers)[:, None] @ coefficients)[:, 0]
