"""What every estimator returns."""

from dataclasses import dataclass

import numpy as np

from ..certificate import Certificate


@dataclass(frozen=True, eq=False)
class Assessment:
    """The indicators show in which cells the width arises, and `terms` from which cause."""

    certificate: Certificate
    indicators: np.ndarray
    terms: dict[str, float]
