"""What every estimator returns: the interval, and where its width arises."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

CONTRADICTED = (
    "two bounds on one optimum contradict each other, so a hypothesis of the proofs has failed"
)


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """The exact optimum, and the exact cost of the computed source, lie in [lower, upper].

    `state_error` bounds |C y_h - C y| for the exact minimiser's state y. `source_error` bounds
    the distance to the exact minimiser in the penalty's norm, where R is strongly convex.
    `assumptions` lists the steps that are not proved.
    """

    lower: float
    upper: float
    state_error: float
    source_error: float | None = None
    assumptions: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        return "estimated" if self.assumptions else "guaranteed"

    @property
    def width(self) -> float:
        return self.upper - self.lower

    def __contains__(self, cost: float) -> bool:
        return self.lower <= cost <= self.upper


def contradicted(certificate: Certificate) -> Certificate:
    return replace(certificate, assumptions=tuple(sorted({*certificate.assumptions, CONTRADICTED})))


def consistent(certificate: Certificate, others: Iterable[tuple[float, float]] = ()) -> Certificate:
    """Bounds that cross, or miss another proved interval for the same optimum, prove nothing."""
    lower, upper = certificate.lower, certificate.upper
    clashing = [end for other in others for end in other if other[0] > upper or other[1] < lower]
    if lower <= upper and not clashing:
        return certificate
    ends = [lower, upper, *clashing]
    return replace(contradicted(certificate), lower=min(ends), upper=max(ends))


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
