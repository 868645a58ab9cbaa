"""The parts of the deviation of a survey's rows, which add in squares."""

from dataclasses import dataclass, field, replace

import numpy as np

MEDIAN_SIZE = 0.6745  # of a normal error, in deviations


@dataclass(frozen=True)
class Deviations:
    """Each part by its name, with an entry for each row. Two of them are shares.

    `is_uniform` says that the user gave one number for all rows, and nothing else.
    """

    parts: dict[str, np.ndarray] = field(default_factory=dict)
    is_uniform: bool = False

    def total(self, values: np.ndarray, before: np.ndarray | None) -> np.ndarray | None:
        """Return each row's deviation, given its value and the reference's."""
        sizes = {"relative": values}
        if before is not None:
            sizes = {"relative": before, "relative_to_change": values - before}
        parts = [x * sizes.get(name, 1.0) for name, x in self.parts.items()]
        return np.linalg.norm(parts, axis=0) if parts else None

    def with_part(self, name: str, part: np.ndarray) -> "Deviations":
        return Deviations(self.parts | {name: np.hypot(part, self.parts.get(name, 0.0))})

    def without_part(self, name: str) -> "Deviations":
        return replace(self, parts={key: x for key, x in self.parts.items() if key != name})

    def of_rows(self, rows: np.ndarray) -> "Deviations":
        return replace(self, parts={name: x[rows] for name, x in self.parts.items()})
