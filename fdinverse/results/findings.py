"""What a result says, in a form that files, pictures and the report can loop over."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..errors import InputError
from ..geometry.patches import Tiling
from ..printing import interval, number, rounded
from ..statement.settings import SENSITIVITY
from .data import Columns
from .pixel_means import PixelMeans
from .snapshot import Snapshot

Sections = dict[str, list[str]]  # the paragraphs under each heading of the report
NO_CLASSES = "classes need pixels, and a coefficient as the unknown"
FINDINGS: dict[str, type["Finding"]] = {}  # by the name that a checkpoint gives each


class Finding:
    """One part of what a result says.

    Subclasses are frozen dataclasses, whose fields are entries of summary.json.
    """

    def __init_subclass__(cls) -> None:
        FINDINGS[cls.__name__] = cls

    def sections(self, result: Any, snapshot: Snapshot) -> Sections:
        """Return its paragraphs of the report on a `Result`."""
        return {}

    def tables(self, snapshot: Snapshot) -> dict[str, Columns]:
        """Return the columns of each table that it writes, by the file's name."""
        return {}


@dataclass(frozen=True)
class LCurve(Finding):
    l_curve: tuple["CurvePoint", ...]


class CurvePoint(NamedTuple):
    alpha: float
    misfit: float
    source_norm: float


class Found(Finding, ABC):
    """The finding about the unknown itself, of which each result has one.

    The defaults suit a source.
    """

    has_classes: ClassVar[bool] = False
    title: ClassVar[str] = "Source"  # of its picture, unless the user has another word

    @abstractmethod
    def statements(self, result: Any, snapshot: Snapshot) -> list[str]:
        """Return what was found, in words."""

    def sections(self, result: Any, snapshot: Snapshot) -> Sections:
        if not snapshot.data.are_read:
            return {"Found": ["Nothing yet, since there are no readings."]}
        certificate = result.certificate
        bounds = interval(certificate.lower, certificate.upper).replace(" ", "\xa0")
        heading = "Estimated" if certificate.assumptions else "Proved"
        return {
            "Found": self.statements(result, snapshot),
            heading: [self.on_interval(result, snapshot, bounds)],
            "Not proved": self.caveats(result),
        }

    def headline(self, snapshot: Snapshot) -> str:
        """Return the clause that a picture's title has on it."""
        return f"the source's total {number(snapshot.source_total)}"

    def enclosed(self, alpha: float | None) -> str:
        """Return the name of the number that the interval holds."""
        return "zero source, its cost" if alpha is None else f"α = {alpha:.4g}, optimum"

    def caveats(self, result: Any) -> list[str]:
        """Return what the interval does not show."""
        if result.posterior:
            return ["That the truth is a typical draw from the prior, as the posterior takes it."]
        if result.answers:
            return ["The shape of this source. The penalty chose it among all that fit the data."]
        return [
            f"How close this is to the true {result.unknown or 'source'}. Others fit these data "
            "too, and the penalty chose among them."
        ]

    def on_interval(self, result: Any, snapshot: Snapshot, bounds: str) -> str:
        """Return what the interval means; `bounds` spells it."""
        certificate = result.certificate
        text = (
            f"The exact optimum lies in {bounds}: the least cost at this alpha, without any mesh."
        )
        if result.alpha is None:
            whose = "This source's" if snapshot.source.any() else "The zero source's"
            text = f"{whose} exact cost lies in {bounds}."
        is_sensitivity = result.problem and result.problem.penalty.weight == SENSITIVITY
        if is_sensitivity and not certificate.assumptions:
            text += " The weight is frozen as the first mesh's sensitivity."
        text += f" On this mesh the cost is {result.cost:.7g}."
        error = rounded(certificate.state_error, 3, up=True)
        which = "The mesh changes" if result.steps is None else "The mesh and the steps change"
        text += (
            f" {which} the fit by {'about' if certificate.assumptions else 'at most'} {error:.3g}"
        )
        if certificate.source_error is not None:
            error = rounded(certificate.source_error, 3, up=True)
            text += (
                f", and the source, whose norm is {result.source_norm:.4g}, by at most {error:.3g}"
            )
        return f"{text}."

    def on_tiles(self, snapshot: Snapshot, tiling: Tiling) -> tuple[Columns, Columns]:
        """Return its fields for a VTU file: those at the points, and those in the cells."""
        return {}, {"source": tiling.means(snapshot.source, snapshot.support)}

    def image(self, pixels: PixelMeans) -> np.ndarray:
        """Return its mean over each pixel."""
        return pixels.of_density(pixels.snapshot.source_patch)

    def classes(self, pixels: PixelMeans) -> np.ndarray:
        """Return -1, 0 or 1 for each pixel that is clearly below, at or above the background."""
        raise InputError(NO_CLASSES)


@dataclass(frozen=True)
class FoundDensity(Found):
    subject = "A source"

    def statements(self, result: Any, snapshot: Snapshot) -> list[str]:
        if trivial := trivial_source(result, snapshot):
            return [trivial]
        source = snapshot.source_patch.at_extremes()
        low, high = source.values.min(), source.values.max()
        low = 0.0 if abs(low) < 1e-5 * high else low  # the optimiser stays just off a bound
        return [
            f"{self.subject} with the total {number(snapshot.source_total)}. Its density runs from "
            f"{number(low)} to {number(high)}{snapshot.labels.suffix('source')}, and is strongest "
            f"at {snapshot.place_of_largest(source)}."
        ]


def trivial_source(result: Any, snapshot: Snapshot) -> str | None:
    """Return the sentence for a source that is 0, or that the data do not call for."""
    if result.alpha is not None:
        return (
            None
            if snapshot.source.any()
            else "No source: at this alpha, none is worth its penalty."
        )
    if not snapshot.source.any():
        return "No source: the data fit within the noise without one."
    total = number(snapshot.source_total)
    return f"The data fit within the noise at any alpha, by a source with the total {total}."
