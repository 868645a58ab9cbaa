"""What every estimator returns: the interval, and where its width arises."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

CONTRADICTED = (
    "two bounds on one optimum contradict each other, so a hypothesis of the proofs has failed"
)


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """An interval that holds the exact optimum, and the exact cost of the computed source.

    "Exact" means without any mesh. The interval says nothing of the true source.

    Attributes
    ----------
    lower, upper
        The ends of the interval.
    state_error
        A bound on ``|C y_h - C y|``, where ``y`` is the state of the exact minimiser.
    source_error
        For L2 and H1, a bound on the distance to the exact minimiser in the penalty's norm.
    assumptions
        The steps that are not proved. Without any, `kind` is ``"guaranteed"``.

    Examples
    --------
    >>> certificate = fdi.Certificate(lower=1.0, upper=1.5, state_error=0.1)
    >>> certificate.kind, certificate.width, 1.2 in certificate
    ('guaranteed', 0.5, True)
    """

    lower: float
    upper: float
    state_error: float
    source_error: float | None = None
    assumptions: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        """Either ``"guaranteed"`` or ``"estimated"``."""
        return "estimated" if self.assumptions else "guaranteed"

    @property
    def width(self) -> float:
        """The distance between the two ends."""
        return self.upper - self.lower

    def __contains__(self, cost: float) -> bool:
        return self.lower <= cost <= self.upper


@dataclass(frozen=True, eq=False)
class Assessment:
    """A certificate, with the cells in which its width arises, and the `terms` that make it up."""

    certificate: Certificate
    indicators: np.ndarray
    terms: dict[str, float]
    cost: float
    is_contradicted: bool = False  # whether two bounds on the optimum have crossed
    at_points: bool = False  # whether the proof needs refinement towards points and corners
    postponed: "Callable[[], Assessment] | None" = None  # gives the proof, if that was put off
    change: np.ndarray | None = None  # about what the exact state would add to the fitted data
    step_indicators: np.ndarray | None = None  # in time, each step's part of the term "time"

    def share(self, term: str) -> float:
        """Return a term's share of the span of lower, upper and the cost."""
        spread = max(self.certificate.upper, self.cost) - min(self.certificate.lower, self.cost)
        return self.terms.get(term, 0.0) / spread if spread > 0 else 0.0

    def checked(
        self, others: Iterable[tuple[float, float]] = (), doubt: bool = False
    ) -> "Assessment":
        """Withdraw the guarantee if the bounds cross, or miss another interval for this optimum.

        With `doubt`, an earlier contradiction has already shown that the proofs fail.
        """
        certificate, ends = self.certificate, [self.certificate.lower, self.certificate.upper]
        clashing = [
            end for other in others for end in other if other[0] > ends[1] or other[1] < ends[0]
        ]
        if ends[0] <= ends[1] and not (clashing or doubt):
            return self
        assumptions = tuple(sorted({*certificate.assumptions, CONTRADICTED}))
        certificate = replace(
            certificate,
            lower=min(ends + clashing),
            upper=max(ends + clashing),
            assumptions=assumptions,
        )
        return replace(self, certificate=certificate, is_contradicted=True)
