"""Conforming refinement by longest-edge bisection, with each rank on its own cells.

PETSc has such a transform, but its set-up is cubic in the number of split patterns, of which an
unstructured 3D mesh has hundreds: a few thousand tetrahedra take minutes.
"""

from itertools import combinations

import numpy as np

from ..mesh.piece import MeshArrays, Piece
from ..parallel import anywhere, joined, largest, offset


def halve_by_bisection(piece: Piece, marked: np.ndarray) -> tuple[Piece, np.ndarray]:
    """Split all edges of the marked cells. Also return each new cell's parent."""
    arrays, comm = piece.arrays, piece.comm
    dim = arrays.dim
    keys, cell_edges = np.unique(_edge_keys(arrays.cells), return_inverse=True)
    cell_edges = cell_edges.reshape(len(arrays.cells), dim * (dim + 1) // 2)
    ends = np.column_stack([keys >> 32, keys & 0xFFFFFFFF])
    shared, names = piece.shared[ends].all(axis=1), _edge_keys(piece.numbers[ends])[:, 0]

    # Longest first. Ties go by position, so the mesh is the same on any number of ranks.
    first, second = arrays.points[ends[:, 0]], arrays.points[ends[:, 1]]
    middles = (first + second) / 2
    order = np.lexsort((*middles.T, -np.square(first - second).sum(axis=1)))
    longest = order[np.argsort(order)[cell_edges].min(axis=1)]

    split = np.zeros(len(keys), dtype=bool)
    split[cell_edges[marked]] = True
    while True:  # a cell with any split edge has its longest split too, which keeps the angles
        agreed = np.unique(joined(comm, names[split & shared]))
        split[shared] = np.isin(names[shared], agreed)
        missing = longest[split[cell_edges].any(axis=1) & ~split[longest]]
        split[missing] = True
        if not anywhere(comm, len(missing) > 0):
            break

    new = order[split[order]]
    finer, parents = split_edges(arrays, ends[new], middles[new], similar=dim == 2)
    start = int(largest(comm, piece.numbers.astype(float))) + 1
    private = start + len(agreed) + offset(comm, len(new)) + np.arange(len(new))
    numbers = np.where(shared[new], start + np.searchsorted(agreed, names[new]), private)
    flags = np.append(piece.shared, shared[new])
    return Piece(finer, np.append(piece.numbers, numbers), flags, comm), parents


def split_edges(
    arrays: MeshArrays, edges: np.ndarray, points: np.ndarray, similar: bool = False
) -> tuple[MeshArrays, np.ndarray]:
    """Put a new point on each of these edges in turn. Also return each new cell's parent."""
    midpoints = _Midpoints(_edge_keys(edges)[:, 0], len(arrays.points))
    cells, parents = _split(arrays.cells, midpoints, similar)
    facets, facet_parents = _split(arrays.facet_tags[:, :-1], midpoints, similar=False)
    finer = MeshArrays(
        np.concatenate([arrays.points, points]),
        cells,
        arrays.inherited_tags(parents),
        np.column_stack([facets, arrays.facet_tags[facet_parents, -1]]),
    )
    return finer, parents


def corner_pairs(corners: int) -> np.ndarray:
    return np.array(list(combinations(range(corners), 2)), dtype=int).reshape(-1, 2)


def _edge_keys(simplices: np.ndarray) -> np.ndarray:
    """Return one integer for each edge of each simplex."""
    ends = corner_pairs(simplices.shape[1]).T
    first, second = (simplices[:, end].astype(np.int64) for end in ends)
    return np.minimum(first, second) << 32 | np.maximum(first, second)


class _Midpoints:
    """The number of the new vertex on each edge.

    A longer edge has a lower one, an uncut one NONE.
    """

    NONE = np.iinfo(np.int64).max

    def __init__(self, keys: np.ndarray, first_vertex: int) -> None:
        order = np.argsort(keys)
        self.keys = np.append(keys[order], self.NONE)
        self.vertices = np.append(order + first_vertex, self.NONE)

    def __call__(self, simplices: np.ndarray) -> np.ndarray:
        keys = _edge_keys(simplices)
        places = np.searchsorted(self.keys, keys)
        return np.where(self.keys[places] == keys, self.vertices[places], self.NONE)


def _split(
    simplices: np.ndarray, midpoints: _Midpoints, similar: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Bisect by the split edges, longest first: neighbours then agree on their common face."""
    pairs, parents = corner_pairs(simplices.shape[1]), np.arange(len(simplices))
    done = [(simplices[:0], parents[:0])]
    while len(simplices):
        middle = midpoints(simplices)
        splits = np.count_nonzero(middle != midpoints.NONE, axis=1)
        done.append((simplices[splits == 0], parents[splits == 0]))
        if similar:  # a triangle with three split edges has four similar children
            nodes = np.hstack([simplices, middle])[splits == 3]
            children = nodes[:, [0, 3, 4, 1, 3, 5, 2, 4, 5, 3, 4, 5]].reshape(-1, 3)
            done.append((children, parents[splits == 3].repeat(4)))
            splits[splits == 3] = 0
        if not splits.any():
            break
        middle, halves = middle[splits > 0], simplices[splits > 0].repeat(2, axis=0)
        replaced = pairs[middle.argmin(axis=1)].ravel()
        halves[np.arange(len(halves)), replaced] = middle.min(axis=1).repeat(2)
        simplices, parents = halves, parents[splits > 0].repeat(2)
    children, parents = (np.concatenate(part) for part in zip(*done, strict=True))
    order = np.argsort(parents, kind="stable")
    return children[order], parents[order]
