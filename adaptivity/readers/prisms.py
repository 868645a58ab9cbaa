"""Layers between surfaces that share their triangles. Prisms fill them, however thin they are."""

import numpy as np

from ..mesh.finder import point_tree
from ..mesh.piece import MeshArrays, signed_volumes
from .surfaces import Surface

_PRISM = [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]]  # neighbours agree if the corners are sorted


def wrapped(
    points: np.ndarray, cells: np.ndarray, triangles: np.ndarray, shells: list[np.ndarray]
) -> MeshArrays:
    """Wrap a core's mesh in layers. Layers and shells are tagged from 1, from the outside in.

    `shells` are the points of each surface, the core's own last. They share the `triangles`.
    """
    triangles, count = np.sort(triangles, axis=1), len(shells)
    below = point_tree(points).query(shells[-1])[1][triangles]
    places, blocks, tags, facets = [points], [cells], [count], [(below, count)]
    for tag in range(count - 1, 0, -1):
        outer, inner = shells[tag - 1 : tag + 1]
        width = np.linalg.norm(np.diff(outer[triangles], axis=1), axis=2).mean()
        levels = int(np.ceil(np.linalg.norm(outer - inner, axis=1).mean() / width))
        for level in np.linspace(inner, outer, levels + 1)[1:]:
            above = triangles + sum(map(len, places))
            places.append(level)
            blocks.append(np.hstack([below, above])[:, _PRISM].reshape(-1, 4))
            tags, below = [*tags, tag], above
        facets.append((below, tag))
    cell_tags = np.repeat(tags, list(map(len, blocks)))
    return MeshArrays(
        np.vstack(places),
        np.vstack(blocks),
        np.column_stack([np.arange(len(cell_tags)), cell_tags]),
        np.vstack([np.column_stack([x, np.full(len(x), tag)]) for x, tag in facets]),
    )


def shells_of(surfaces: list[Surface]) -> list[np.ndarray] | None:
    """Return each surface's points in the last one's order, if each is a copy around the next."""
    shells = [surfaces[-1].points]
    triangles = np.unique(np.sort(surfaces[-1].triangles, axis=1), axis=0)
    for outer, inner in zip(surfaces[-2::-1], surfaces[:0:-1], strict=True):
        order = point_tree(outer.points).query(shells[0])[1]
        ours, theirs = (
            np.unique(np.sort(x, axis=1), axis=0) for x in (order[triangles], outer.triangles)
        )
        if (
            len(outer.volumes) > 1
            or len(outer.points) != len(order)
            or not np.array_equal(ours, theirs)
        ):
            return None
        cells = np.hstack([triangles, triangles + len(order)])[:, _PRISM].reshape(-1, 4)
        filled = (
            np.abs(signed_volumes(np.vstack([shells[0], outer.points[order]]), cells)).sum() / 6
        )
        if abs(filled - (outer.volumes[0] - inner.volumes[0])) > 1e-9 * filled:  # some are inverted
            return None
        shells.insert(0, outer.points[order])
    return shells
