"""The field's prior, with the deviation 1."""

import numpy as np

from ..fem.matern import Matern
from .joint import Joint


class Prior:
    """The field `mean + root(white noise)`. This one is empty, as for parameters alone."""

    mean = np.zeros(0)

    def root(self, noise: np.ndarray) -> np.ndarray:
        return noise

    def transposed_root(self, loads: np.ndarray) -> np.ndarray:
        return loads


class FieldPrior(Prior):
    def __init__(self, field: Matern) -> None:
        self.field, self.mean, self.variances = field, np.zeros(len(field)), np.ones(len(field))

    def root(self, noise: np.ndarray) -> np.ndarray:
        return self.field.root(noise)

    def transposed_root(self, loads: np.ndarray) -> np.ndarray:
        return self.field.transposed_root(loads)


class BalancedPrior(FieldPrior):
    """The prior, given the total `masses · field` that a floating equation demands."""

    def __init__(self, field: Matern, masses: np.ndarray, demand: float) -> None:
        super().__init__(field)
        normal = field.transposed_root(masses)
        self._normal = normal / np.linalg.norm(normal)
        along = field.root(self._normal)
        self.mean, self.variances = demand / np.linalg.norm(normal) * along, 1 - along**2

    def root(self, noise: np.ndarray) -> np.ndarray:
        return super().root(self._projected(noise))

    def transposed_root(self, loads: np.ndarray) -> np.ndarray:
        return self._projected(super().transposed_root(loads))

    def _projected(self, noise: np.ndarray) -> np.ndarray:
        return noise - np.multiply.outer(self._normal, self._normal @ noise)


def prior_of(joint: Joint, length: float | None = None) -> Prior:
    """Return the problem's own prior, or that with another length."""
    if joint.penalty is None:
        return Prior()
    field, balance = joint.penalty.field, joint.model.balance
    field = field if length is None else field.ancestry.field(length)
    if not balance.dimension:
        return FieldPrior(field)
    return BalancedPrior(field, joint.whole(joint.penalty.space.masses), balance.demand)
