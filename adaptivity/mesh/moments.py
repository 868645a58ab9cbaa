"""Numbers that all meshes of one polyhedral shape have in common, and others have not."""

from math import comb

import numpy as np
from firedrake import MeshGeometry

from ..parallel import summed
from . import labels
from .internals import cell_corners

_ORDER = 6
_DIRECTIONS = np.sqrt([[2.0, 3, 5], [7, 0.3, 1.1], [0.2, 6, 0.7], [1.3, 0.5, 11]]) * [
    [1, 1, 1], [1, -1, 1], [1, -1, -1], [1, 1, -1],
]  # fmt: skip


def moments(mesh: MeshGeometry, bounds: np.ndarray) -> dict[tuple[str, int | None], np.ndarray]:
    """Return the moments of each tagged part. The first moment is the part's size.

    The tag None stands for the whole domain, and for its whole boundary.
    """
    corners = (cell_corners(mesh) - bounds.mean(axis=0)) / np.ptp(bounds, axis=0)
    parts: dict[tuple[str, int | None], np.ndarray] = {
        (labels.CELL_LABEL, None): corners,
        (labels.FACET_LABEL, None): labels.on_facets(corners, labels.exterior_facets(mesh)),
    }
    for tag in labels.tags(mesh, labels.CELL_LABEL):
        parts[labels.CELL_LABEL, tag] = corners[labels.tagged_cells(mesh, [tag])]
    for tag in labels.tags(mesh, labels.FACET_LABEL):
        facets = labels.tagged_facets(mesh, [tag])
        parts[labels.FACET_LABEL, tag] = labels.on_facets(corners, facets)
    return {part: summed(mesh.comm, _integrals(simplices)) for part, simplices in parts.items()}


def _integrals(simplices: np.ndarray) -> np.ndarray:
    """Integrate powers of linear functions, by complete symmetric polynomials in the corners."""
    dim, edges = simplices.shape[1] - 1, simplices[:, 1:] - simplices[:, :1]
    sizes = np.abs(np.diagonal(np.linalg.qr(edges.transpose(0, 2, 1), "r"), 0, 1, 2)).prod(axis=1)
    directions = _DIRECTIONS[:, : simplices.shape[2]]
    heights = 2 * simplices @ directions.T / np.abs(directions).sum(axis=1)
    sums = np.zeros((_ORDER + 1, len(simplices), len(directions)))
    sums[0] = 1
    for height in heights.transpose(1, 0, 2):
        for order in range(_ORDER):
            sums[order + 1] += height * sums[order]
    counts = [[comb(order + dim, dim)] for order in range(_ORDER + 1)]
    return (sizes @ sums / counts).ravel()
