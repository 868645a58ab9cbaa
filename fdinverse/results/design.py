"""The finding about where to read next, and the data before there are any."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from firedrake import Function

from ..geometry.triangulation import Triangulation
from ..printing import number, printable
from .data import Columns, ShownSensors
from .findings import Finding, Sections
from .series import FRAMES, HISTORY
from .snapshot import Snapshot

RANKING = "ranking.csv"
_MOST_LISTED = 20


@dataclass(frozen=True)
class ChosenPlace:
    """One of the places that a `Design` has chosen.

    Attributes
    ----------
    name, position
        As the candidate was given.
    deviation
        What is left of the goal's deviation once this place and those before it are read. It is
        None if the linearisation has failed its test.

    Examples
    --------
    >>> first = fdi.ChosenPlace("C9", (0.9, 0.1), 1.46)
    """

    name: str
    position: tuple[float, ...]
    deviation: float | None


@dataclass(frozen=True)
class Designed(Finding):
    design: tuple[ChosenPlace, ...]
    design_question: str | None = None
    design_deviation: float | None = None  # before any new reading

    def sections(self, result: Any, snapshot: Snapshot) -> Sections:
        goal = "the typical deviation"
        if self.design_question is not None:
            goal = f"the deviation of {printable(self.design_question)}"
        now = "" if self.design_deviation is None else f", now {number(self.design_deviation)},"
        lines = [f"These places lower {goal}{now} most, in this order:"]
        for x in self.design[:_MOST_LISTED]:
            left = "" if x.deviation is None else f" leaves {number(x.deviation)}"
            lines.append(
                f"  {printable(x.name)[:40]} at {snapshot.place(np.array(x.position))}{left}"
            )
        if self.design_deviation is None:
            lines.append("The order rests on the linearisation, so take it as a hint.")
        return {"Design": [*lines, f"{RANKING} ranks all the candidates."]}


@dataclass(frozen=True, eq=False, kw_only=True)
class ShownUnread(ShownSensors):
    """No readings yet. The candidates stand in their place."""

    kind, are_read = "none", False
    files: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def of(
        cls, data: Any, grid: Triangulation, state: Function, fitted: Any, root: int | None
    ) -> Self:
        return super().of(data, grid, state, None, root)

    @property
    def readings(self) -> Any:
        return None

    @property
    def instruments(self) -> np.ndarray:
        return self.observed[:0]

    def tables(self) -> dict[str, Columns]:
        return {}

    def description(self) -> str:
        return "none yet, so all values are"


@dataclass(frozen=True, eq=False, kw_only=True)
class ShownUnreadInTime(ShownUnread):
    kind, files = "none in time", (HISTORY, *FRAMES)
