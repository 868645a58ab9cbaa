"""What a result says of the control of the user's own equation."""

from dataclasses import dataclass
from typing import Any

from ..printing import number
from .findings import Found, trivial_source
from .snapshot import Snapshot


@dataclass(frozen=True)
class FoundControl(Found):
    title = "Control"

    def statements(self, result: Any, snapshot: Snapshot) -> list[str]:
        if trivial := trivial_source(result, snapshot):
            return [trivial]
        place = snapshot.place_of_largest(snapshot.source_patch.at_extremes())
        return [f"T{self.headline(snapshot)[1:]}, and is largest at {place}."]

    def headline(self, snapshot: Snapshot) -> str:
        values, unit = snapshot.source_patch.samples, snapshot.labels.suffix("source")
        if snapshot.has_vector_source:
            return f"the control's length reaches {number(values.max())}{unit}"
        low, high = values.min(), values.max()
        low = 0.0 if abs(low) < 1e-5 * high else low  # the optimiser stays just off a bound
        return f"the control runs from {number(low)} to {number(high)}{unit}"
