"""Findings that are points: a measure's Diracs, their refit, and dipoles."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..geometry.patches import Tiling
from ..printing import counted, number, uncertain
from .data import Columns, axis_columns
from .findings import Found, trivial_source
from .pixel_means import PixelMeans
from .snapshot import Snapshot

Vector = tuple[float, ...]

_MOST_SOURCES = 8  # that the report lists
DEVIATIONS = (
    "The standard deviations. They trust the model, the noise level and the number of sources, and "
    "take the fit as linear around them."
)


class PointSource(NamedTuple):
    """Diracs of a measure's optimum that lie close together, merged at their centroid.

    Attributes
    ----------
    position, weight
        The centroid in the user's coordinates, and the sum of their weights.

    Examples
    --------
    >>> position, weight = fdi.PointSource((0.4, 0.6), 2.0)
    """

    position: Vector
    weight: float


@dataclass(frozen=True, kw_only=True)
class FittedSource:
    """A point source that is fitted freely, without the penalty. `Result.point_sources` has them.

    Attributes
    ----------
    position, weight
        Its place in the user's coordinates, and its strength.
    position_error, weight_error
        Their standard deviations, from the covariance ``sigma² (JᵀJ)⁻¹`` of the fit.
    position_covariance
        The covariance matrix of the position, by rows.

    Examples
    --------
    >>> leaks = fdi.solve(fdi.load("leak")).point_sources  # doctest: +SKIP
    >>> leaks[0].position, leaks[0].position_error  # doctest: +SKIP
    """

    position: Vector
    weight: float
    position_error: Vector
    weight_error: float
    position_covariance: tuple[Vector, ...] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Dipole:
    """A fitted dipole, which is the load ``v -> moment . grad v(position)``.

    Attributes
    ----------
    position, moment
        Its place in the user's coordinates, and its strength as a vector.
    position_error, moment_error
        Their standard deviations, from the covariance ``sigma² (JᵀJ)⁻¹`` of the fit.
    position_covariance
        The covariance matrix of the position, by rows.

    Examples
    --------
    >>> strongest = fdi.solve(fdi.load("head")).dipoles[0]  # doctest: +SKIP
    >>> strongest.position, strongest.moment  # doctest: +SKIP
    """

    position: Vector
    moment: Vector
    position_error: Vector
    moment_error: Vector
    position_covariance: tuple[Vector, ...] = field(repr=False)


class FoundWeights(Found):
    """A finding whose source is made of weights at the vertices."""

    def on_tiles(self, snapshot: Snapshot, tiling: Tiling) -> tuple[Columns, Columns]:
        return {"source": tiling.at_vertices(snapshot.source)}, {}

    def image(self, pixels: PixelMeans) -> np.ndarray:
        return pixels.of_points(pixels.snapshot.source_patch)


@dataclass(frozen=True)
class FoundDiracs(FoundWeights):
    sources: tuple[PointSource, ...]

    def statements(self, result: Any, snapshot: Snapshot) -> list[str]:
        if trivial := trivial_source(result, snapshot):
            return [trivial]
        count, total = len(self.sources), number(snapshot.source_total)
        lines = [f"{counted(count, 'point source')}, with the total {total}:"]
        for position, weight in self.sources[:_MOST_SOURCES]:
            lines.append(f"  {weight:+.4g} at {snapshot.place(np.array(position))}")
        more = count - _MOST_SOURCES
        return lines + [f"  and {more:,} weaker ones in sources.csv"] * (more > 0)

    def tables(self, snapshot: Snapshot) -> dict[str, Columns]:
        points = np.reshape([x.position for x in self.sources], (-1, snapshot.mesh.dim))
        return {"sources.csv": axis_columns(points) | {"weight": [x.weight for x in self.sources]}}


@dataclass(frozen=True)
class FoundPoints(FoundDiracs):
    """A measure's Diracs, and the free point sources that they stand for."""

    point_sources: tuple[FittedSource, ...] = ()
    refit_misfit: float | None = None
    refit_note: str | None = None  # why there are no point sources, or what to doubt of them

    def statements(self, result: Any, snapshot: Snapshot) -> list[str]:
        if trivial := trivial_source(result, snapshot):
            return [trivial]
        total, misfit = number(snapshot.source_total), self.refit_misfit or 0.0
        optimum = f"The optimum's Diracs, with the total {total}, are in sources.csv."
        if not self.point_sources:
            return [f"No point sources: {self.refit_note or 'the data need none'}.", optimum]
        lines = [f"{counted(len(self.point_sources), 'point source')}, ± one standard deviation:"]
        for x in self.point_sources:
            weight = "+" * (x.weight > 0) + uncertain(x.weight, x.weight_error)
            lines.append(f"  {weight} at {spelled_place(x, snapshot)}")
        ratio = f", {misfit / result.noise:.3g} times the noise level" if result.noise else ""
        lines.append(f"Fitted without the penalty, to a misfit of {misfit:.5g}{ratio}.")
        return [*lines, *_noted(self.refit_note), f"{optimum} All that follows is about them."]

    def caveats(self, result: Any) -> list[str]:
        if not self.point_sources:
            return super().caveats(result)
        return [*super().caveats(result), DEVIATIONS] if result.answers else [DEVIATIONS]


@dataclass(frozen=True)
class FoundDipoles(FoundWeights):
    dipoles: tuple[Dipole, ...]
    refit_note: str | None = None  # what to doubt of them

    def statements(self, result: Any, snapshot: Snapshot) -> list[str]:
        if not self.dipoles:
            return _noted(self.refit_note) or ["No dipole: the data need none."]
        lines = [f"{counted(len(self.dipoles), 'dipole')}, ± one standard deviation:"]
        for index, x in enumerate(self.dipoles, start=1):
            unit = 10.0 ** (3 * np.floor(np.log10(np.abs(x.moment).max() or 1.0) / 3))
            moment = spelled_vector(np.divide(x.moment, unit), np.divide(x.moment_error, unit))
            lines.append(f"  {index} at {spelled_place(x, snapshot)}")
            lines.append(f"    with the moment {moment}" + f" × {unit:g}" * bool(unit != 1))
        if result.noise is None:
            lines.append("No noise level is given, so the misfit stands in for it.")
        return lines + _noted(self.refit_note)

    def headline(self, snapshot: Snapshot) -> str:
        return f"the fit has {counted(len(self.dipoles), 'dipole')}"

    def enclosed(self, alpha: float | None) -> str:
        return "the best fit's cost"

    def caveats(self, result: Any) -> list[str]:
        return [DEVIATIONS] if self.dipoles else super().caveats(result)

    def on_interval(self, result: Any, snapshot: Snapshot, bounds: str) -> str:
        return (
            f"Without any mesh, the best fit near these dipoles has half its squared misfit in "
            f"{bounds}. The mesh changes the fit by about {result.certificate.state_error:.2g}, "
            "which is corrected for. This says nothing of the true source."
        )


def _noted(note: str | None) -> list[str]:
    return [f"Note: {note}."] if note else []


def spelled_place(source: FittedSource | Dipole, snapshot: Snapshot) -> str:
    return spelled_vector(source.position, source.position_error) + snapshot.length_suffix


def spelled_vector(values: Iterable[float], errors: Iterable[float]) -> str:
    parts = (uncertain(*pair).replace(" ", "\xa0") for pair in zip(values, errors, strict=True))
    return f"({', '.join(parts)})"
