"""The finding about a coefficient. The snapshot's source is log(coefficient / prior)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..geometry import bernstein
from ..geometry.patches import Tiling
from ..printing import number
from .classes import classes_of
from .data import Columns
from .findings import Found
from .pixel_means import PixelMeans
from .snapshot import Snapshot


@dataclass(frozen=True)
class FoundCoefficient(Found):
    unknown: str
    on_bounds: float | None = None  # the share of its region where it lies on a bound
    contacts: dict[str, float] | None = None  # by electrode

    has_classes = True

    def span(self, snapshot: Snapshot) -> str:
        """Return the range of its values where it may change, in words."""
        values = snapshot.patch(snapshot.maps["coefficient"], snapshot.support).samples
        unit = snapshot.labels.suffix("coefficient")
        return f"from {number(values.min())} to {number(values.max())}{unit}"

    def unseen(self, snapshot: Snapshot) -> np.ndarray:
        """Return the cells in which the data would not notice a change."""
        return snapshot.support & (snapshot.maps["coverage"].mean(axis=1) < 1)

    def statements(self, result: Any, snapshot: Snapshot) -> list[str]:
        lines = [f"A {self.unknown} {self.span(snapshot)}.{_beside_prior(result, snapshot)}"]
        if self.on_bounds:
            lines.append(
                f"It sits on its bounds in {share_in_words(self.on_bounds)} of its region; the "
                "data ask for more there."
            )
        near = snapshot.support & snapshot.data.surveyed(snapshot.mesh)
        place = "the part around the stations"
        if not near.any() or (near == snapshot.support).all():
            near, place = snapshot.support, "its region"
        sizes = snapshot.patch(snapshot.source).sizes
        if unseen := sizes[self.unseen(snapshot) & near].sum() / sizes[near].sum():
            lines.append(
                f"The data see nothing in {share_in_words(unseen)} of {place}; the penalty fills "
                "that in."
            )
        if self.contacts:
            low, high = (number(x(self.contacts.values())) for x in (min, max))
            lines.append(
                f"The contacts run from {low} to {high}."
                if low != high
                else f"Each contact is {low}."
            )
        return lines

    def headline(self, snapshot: Snapshot) -> str:
        return f"the {self.unknown} runs {self.span(snapshot)}"

    def enclosed(self, alpha: float | None) -> str:
        return "the best fit's cost" if alpha is None else f"α = {alpha:.4g}, local minimum"

    def on_interval(self, result: Any, snapshot: Snapshot, bounds: str) -> str:
        whose = (
            "At this alpha, the cost of the local minimum" if result.alpha else "This fit's cost"
        )
        return (
            f"{whose} lies in {bounds} without any mesh. On this mesh it is {result.cost:.7g}. "
            f"The mesh changes the fit by about {result.certificate.state_error:.2g}."
        )

    def on_tiles(self, snapshot: Snapshot, tiling: Tiling) -> tuple[Columns, Columns]:
        return {}, {"log_ratio": tiling.means(snapshot.source)}

    def image(self, pixels: PixelMeans) -> np.ndarray:
        return pixels.of_quadratics(pixels.snapshot.maps["coefficient"])

    def classes(self, pixels: PixelMeans) -> np.ndarray:
        raising = bernstein.interpolation(pixels.snapshot.mesh.dim, 1, 2)
        return classes_of(pixels.of_quadratics(pixels.snapshot.source @ raising))


def _beside_prior(result: Any, snapshot: Snapshot) -> str:
    """Return the sentence on where the coefficient differs most from its prior."""
    log = snapshot.source_patch
    corners, factors = log.corners.reshape(-1, log.dim), np.exp(log.values.ravel())
    if np.ptp(log.values) > 1e-3:
        low, high = (
            f"{factors[x]:.3g} times the prior at {snapshot.place(snapshot.to_user(corners[x]))}"
            for x in (factors.argmin(), factors.argmax())
        )
        return f" It runs from {low} to {high}."
    scaled = f"{factors.mean():.4g} times " * bool(abs(factors.mean() - 1) > 1e-3)
    return (
        ""
        if result.alpha
        else f" The data fit within the noise at any alpha, by {scaled}the prior."
    )


def share_in_words(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "less than 1%"
