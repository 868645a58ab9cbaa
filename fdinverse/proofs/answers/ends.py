"""One end of a question's range, and why there may be none."""

from dataclasses import dataclass, replace
from enum import Enum

from ...fem.bound import Bound


class NoBound(Enum):
    """The reasons why an end has no bound, or no sharp one. Each value tells the user so."""

    EITHER_SIGN = (
        "a source of either sign can hide any amount from the data; give source.nonnegative = "
        "true, or source.bounds"
    )
    HIDDEN = (
        "next to a Dirichlet side the data see no source; keep source.region away from such sides, "
        "or give finite source.bounds"
    )
    POLE = (
        "a source may lie at this very point; keep source.region away from it, or give finite "
        "source.bounds"
    )
    NO_PLACE = "no source may lie there; change `within`"

    def advice(self, takes_bounds: bool) -> str:
        """Return the note for a penalty that takes bounds, or for one that does not."""
        needs_other = not takes_bounds and self is not NoBound.NO_PLACE
        return self.value + " with another penalty" * needs_other


@dataclass(frozen=True, eq=False)
class End:
    """One end of a range: the least value is at least `bound`, and on this mesh it is
    `attained`.
    """

    bound: float
    attained: float
    gap: Bound  # between the two, as far as a finer mesh would close it
    why: NoBound | None = None  # there is no bound, or no sharp one

    def negated(self) -> "End":
        return replace(self, bound=-self.bound, attained=-self.attained)
