"""The errors of a cubic solution on the true domain, which may have round rims."""

import numpy as np

from adaptivity.parallel import largest

from ...fem.bound import Bound
from ...geometry.simplices import Simplices
from .enclosure import Enclosure


class Drifted:
    """An enclosure's bounds plus its drift. They cover the slivers beside the simplices too.

    The `smooth` enclosure may stand for it on the mesh, if its poles are known.
    """

    def __init__(self, enclosure: Enclosure, smooth: Enclosure | None = None) -> None:
        self.on_mesh, self._rims, self._whole = smooth or enclosure, enclosure.rims, enclosure

    def l2(self, simplices: Simplices, factors: np.ndarray | float = 1.0) -> Bound:
        top = largest(simplices.comm, factors) * self._volume(simplices) ** 0.5
        return self.on_mesh.l2(simplices, factors) + self._whole.drift * top

    def l1(self, simplices: Simplices) -> Bound:
        return self.on_mesh.l1(simplices) + self._whole.drift * self._volume(simplices)

    def maximum(
        self, simplices: Simplices, factors: np.ndarray | float, slack: np.ndarray | float
    ) -> Bound:
        drift = self._whole.drift * largest(simplices.comm, factors)
        return self.on_mesh.maximum(simplices, factors, slack) + drift

    def _volume(self, simplices: Simplices) -> float:
        return simplices.volume + (self._rims.volume(simplices).value if self._rims else 0.0)
