"""Findings about a source in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..geometry.patches import Tiling
from ..printing import counted, number, uncertain
from .data import Columns
from .diracs import DEVIATIONS, FittedSource, FoundDipoles, FoundWeights, spelled_place
from .findings import Found, FoundDensity
from .pixel_means import PixelMeans
from .series import HISTORY
from .snapshot import DIRACS, Snapshot


def history_of(snapshot: Snapshot) -> np.ndarray:
    assert snapshot.timeline is not None
    return snapshot.timeline.history


def history_table(snapshot: Snapshot) -> dict[str, Columns]:
    times, *places = history_of(snapshot).T
    names = ["value", *(f"value{number}" for number in range(2, len(places) + 1))]
    return {HISTORY: {"t": times, **dict(zip(names, places, strict=False))}}


@dataclass(frozen=True)
class FoundHistory(Found):
    """A history, whose integral over time is the `total`. Impulses are one as well."""

    total: float
    are_impulses: bool = False

    def statements(self, result: Any, snapshot: Snapshot) -> list[str]:
        times, values = history_of(snapshot).T
        if not values.any():
            return ["No source: the data fit without one."]
        peak, unit = np.abs(values).argmax(), snapshot.labels.suffix("source")
        when = f"t\xa0=\xa0{snapshot.moment(times[peak])}"
        if self.are_impulses:
            return [
                f"{counted(len(times), 'impulse')} with the total {number(self.total)}. The "
                f"strongest is {number(values[peak])}, at {when}; {HISTORY} has them all."
            ]
        low = 0.0 if abs(values.min()) < 1e-5 * values.max() else values.min()
        return [
            f"A history whose integral over time is {number(self.total)}. It runs from "
            f"{number(low)} to {number(values.max())}{unit}, and is strongest at {when}."
        ]

    def headline(self, snapshot: Snapshot) -> str:
        return f"the history's integral {number(self.total)}"

    def tables(self, snapshot: Snapshot) -> dict[str, Columns]:
        return history_table(snapshot)

    def on_tiles(self, snapshot: Snapshot, tiling: Tiling) -> tuple[Columns, Columns]:
        return _like_its_source(snapshot).on_tiles(self, snapshot, tiling)

    def image(self, pixels: PixelMeans) -> np.ndarray:
        return _like_its_source(pixels.snapshot).image(self, pixels)


def _like_its_source(snapshot: Snapshot) -> Any:
    return FoundWeights if snapshot.source_degree == DIRACS else Found


@dataclass(frozen=True)
class FoundInitialState(FoundDensity):
    subject, title = "An addition to the initial state", "Added to the initial state"

    def headline(self, snapshot: Snapshot) -> str:
        return f"the initial state gains the total {number(snapshot.source_total)}"


@dataclass(frozen=True)
class FoundSpaceTime(FoundDensity):
    """A density in both place and time. The snapshot's source is its integral over time."""

    def statements(self, result: Any, snapshot: Snapshot) -> list[str]:
        assert snapshot.timeline is not None
        if not snapshot.source.any():
            return ["No source: the data fit without one."]
        patches = [snapshot.patch(x, snapshot.support) for x in snapshot.timeline.sources]
        samples = np.array([x.samples for x in patches])
        instant, cell, _ = np.unravel_index(np.abs(samples).argmax(), samples.shape)
        place = snapshot.place(snapshot.to_user(patches[0].corners[cell].mean(axis=0)))
        return [
            f"A source with the total {number(snapshot.source_total)} over all time. In the "
            f"snapshots its density runs from {number(samples.min())} to {number(samples.max())}"
            f"{snapshot.labels.suffix('source')}, and is strongest near {place} at "
            f"t\xa0=\xa0{snapshot.moment(snapshot.timeline.times[instant])}."
        ]


@dataclass(frozen=True)
class FoundPlaces(FoundWeights):
    """A few point sources in time. The weight of one with a history is that history's integral."""

    point_sources: tuple[FittedSource, ...]
    refit_note: str | None = None  # what to doubt of them

    def statements(self, result: Any, snapshot: Snapshot) -> list[str]:
        if not self.point_sources:
            return ["No point sources: the data need none."]
        lines = [f"{counted(len(self.point_sources), 'point source')}, ± one standard deviation:"]
        for x in self.point_sources:
            place = spelled_place(x, snapshot)
            lines.append(
                f"  {'+' * (x.weight > 0)}{uncertain(x.weight, x.weight_error)} at {place}"
            )
        if len(history_of(snapshot)):
            lines.append(f"A weight is the integral of its history, which is in {HISTORY}.")
        return lines + [f"Note: {self.refit_note}."] * bool(self.refit_note)

    def headline(self, snapshot: Snapshot) -> str:
        return f"the fit has {counted(len(self.point_sources), 'point source')}"

    def tables(self, snapshot: Snapshot) -> dict[str, Columns]:
        return history_table(snapshot) if len(history_of(snapshot)) else {}

    def enclosed(self, alpha: float | None) -> str:
        return "the fit's cost"

    def caveats(self, result: Any) -> list[str]:
        return [DEVIATIONS] if self.point_sources else []

    def on_interval(self, result: Any, snapshot: Snapshot, bounds: str) -> str:
        return (
            f"Without any mesh or steps, these sources have half their squared misfit in {bounds}. "
            f"The mesh and the steps change the fit by about {result.certificate.state_error:.2g}."
        )


@dataclass(frozen=True)
class FoundDipolesInTime(FoundDipoles):
    """Fixed dipoles. A moment is that at its peak, and a history is its length along that way."""

    def statements(self, result: Any, snapshot: Snapshot) -> list[str]:
        times, *histories = history_of(snapshot).T
        if not self.dipoles:
            return super().statements(result, snapshot)
        peaks = ", ".join(snapshot.moment(times[x.argmax()]) for x in histories)
        when = f"Each moment is given at its peak, at t\xa0=\xa0{peaks}; {HISTORY} has its course."
        return [*super().statements(result, snapshot), when]

    def tables(self, snapshot: Snapshot) -> dict[str, Columns]:
        return history_table(snapshot) if self.dipoles else {}
