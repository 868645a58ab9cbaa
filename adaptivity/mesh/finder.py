"""The search for the cell that holds a point."""

import numpy as np
from scipy.spatial import KDTree


def point_tree(points: np.ndarray) -> KDTree:
    """Split at midpoints. A median of 0 recurses without end once subnormals are flushed to 0."""
    return KDTree(points, balanced_tree=False)


def slopes_of(corners: np.ndarray) -> np.ndarray:
    """Return the gradients of each cell's barycentric coordinates."""
    slopes = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    return np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)


class CellFinder:
    """Finds the cell of a point. Cells of like size share a tree, so any grading is fine."""

    def __init__(self, corners: np.ndarray, slopes: np.ndarray) -> None:
        self._origins, self._slopes = corners[:, 0], slopes
        centres = corners.mean(axis=1)
        reach = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        sizes = np.ceil(np.log2(reach) / 2)
        groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        self._groups = [
            (cells, point_tree(centres[cells]), 1.5 * reach[cells].max())
            for cells in sorted(groups, key=len, reverse=True)
        ]

    def __call__(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each position's cell and barycentric coordinates, which are -inf far from all."""
        cells = np.zeros(len(positions), dtype=int)
        found = np.full((len(positions), self._slopes.shape[1]), -np.inf)
        depth = np.full(len(positions), -np.inf)
        pending = [np.arange(len(positions))] * len(self._groups)
        ranks = range(1, 2)
        while any(map(len, pending)):  # ever more neighbours, for the points not yet inside a cell
            for index, (members, tree, reach) in enumerate(self._groups):
                rows = pending[index][depth[pending[index]] < -1e-12]
                nearest = tree.query(positions[rows], k=list(ranks), distance_upper_bound=reach)[1]
                for block in np.array_split(
                    nearest, min(len(ranks), 1 + nearest.size // 5_000), axis=1
                ):
                    some = (block[:, 0] < len(members)) & (depth[rows] < -1e-12)
                    these, block = rows[some], block[some]
                    best, trial = self._deepest(
                        positions[these],
                        members[np.where(block < len(members), block, block[:, :1])],
                    )
                    better = trial.min(axis=1) > depth[these]
                    these = these[better]
                    cells[these], found[these] = best[better], trial[better]
                    depth[these] = found[these].min(axis=1)
                pending[index] = rows[nearest[:, -1] < len(members)]
            # The nearest are tried again, since a longer query may order equal distances anew.
            ranks = range(1, 3 * ranks.stop)
        return cells, found

    def _deepest(
        self, positions: np.ndarray, candidates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the first of each point's candidate cells that holds it, or else the nearest."""
        offsets = positions[:, None] - self._origins[candidates]
        trials = np.einsum("pcij,pcj->pci", self._slopes[candidates], offsets)
        trials[:, :, 0] += 1
        best = np.arange(len(positions)), np.minimum(trials.min(axis=2), -1e-12).argmax(axis=1)
        return candidates[best], trials[best]
