"""The interval that holds the exact optimum."""

from dataclasses import dataclass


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
