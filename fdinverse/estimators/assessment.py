"""What every estimator returns."""

from dataclasses import dataclass

import numpy as np

from .certificate import Certificate


@dataclass(frozen=True, eq=False)
class Assessment:
    """The indicators show in which cells the width arises, and `terms` from which cause."""

    certificate: Certificate
    indicators: np.ndarray
    terms: dict[str, float]
    cost: float

    def share(self, term: str) -> float:
        """Of the span of lower, upper and the cost."""
        spread = max(self.certificate.upper, self.cost) - min(self.certificate.lower, self.cost)
        return self.terms.get(term, 0.0) / spread if spread > 0 else 0.0
