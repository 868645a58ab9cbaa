"""Whether a measure's optimum is a few points, or spreads along a curve or over a patch."""

import numpy as np

from adaptivity.mesh.finder import point_tree

# Of the gaps between points. A curve's mass lies a quarter of them away, and a patch's further.
_SMEARED = 0.2
_WIDEST = 0.25  # of the domain's diameter: a larger gap counts as this
_THICK = 0.15  # of a neighbourhood's larger variance, from which the smaller one counts


class DiracCloud:
    """The positions and absolute weights of the optimum's Diracs."""

    def __init__(self, positions: np.ndarray, weights: np.ndarray, diameter: float) -> None:
        self._positions, self._masses, self._widest = positions, np.abs(weights), _WIDEST * diameter

    def gathers_at(self, points: np.ndarray) -> bool:
        """Return whether the mass gathers at these points, and does not spread between them."""
        tree = point_tree(points)
        distances, nearest = tree.query(self._positions)
        gaps = tree.query(points, k=2)[0][:, 1].clip(1e-300, self._widest)
        shares = np.minimum(distances / gaps[nearest], 0.5)
        return bool(np.average(shares, weights=self._masses) < _SMEARED)

    def gathers(self, most: int) -> bool:
        """Return whether the mass gathers at no more than `most` points, placed by
        Lloyd's method.
        """
        positions, masses = self._positions, self._masses
        points = positions[[masses.argmax()]]
        for _ in range(most):
            for _ in range(8):
                distances, nearest = point_tree(points).query(positions)
                sums = np.array([np.bincount(nearest, masses * x) for x in (1, *positions.T)])
                points = (sums[1:, sums[0] > 0] / sums[0, sums[0] > 0]).T
            if self.gathers_at(points):
                return True
            points = np.vstack([points, positions[(masses * distances**2).argmax()]])
        return False

    @property
    def shape(self) -> str:
        """ "A curve" or "a patch", by how the mass spreads around a typical heavy Dirac."""
        heavy = np.argsort(-self._masses, kind="stable")[:500]
        positions, masses = self._positions[heavy], self._masses[heavy]
        arms = positions[None] - positions[:, None]
        distances = np.linalg.norm(arms, axis=2)
        reach = 0.5 * np.average(distances, weights=np.outer(masses, masses))
        near = masses * (distances <= np.maximum(reach, np.sort(distances)[:, :5][:, -1:]))
        arms = arms - (near[:, None] @ arms) / near.sum(axis=1)[:, None, None]
        variances = np.linalg.eigvalsh((near[:, :, None] * arms).mT @ arms)
        directions = (variances > _THICK * variances[:, -1:]).sum(axis=1)
        is_thin = np.average(directions, weights=masses) < 1.5 and positions.shape[1] > 1
        return "a curve" if is_thin else "a patch"
