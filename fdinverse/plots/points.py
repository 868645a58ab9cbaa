"""The panel of refitted point sources."""

import numpy as np
from matplotlib.gridspec import SubplotSpec

from ..printing import uncertain
from ..run.result import FittedSource
from . import maps
from .canvas import Canvas
from .marks import DEVIATIONS, caption, draw_ellipse

_VISIBLE = 0.07  # of the panel, that the largest ellipse's radius may reach when it is magnified
_MOST_LABELS = 8
_LABEL = (0.35, 0.2)  # about its width, and the reach of two that face each other, of the panel


def draw_points(canvas: Canvas, place: SubplotSpec, points: tuple[FittedSource, ...]) -> None:
    """Over the optimum's Diracs. In 3D they are seen from above, or from their flat side."""
    snapshot, widths = canvas.snapshot, canvas.high - canvas.low
    view = (snapshot.source_axes or [0, 1])[: canvas.dim]
    positions, errors = (
        np.array([getattr(x, name) for x in points]) for name in ("position", "position_error")
    )
    if canvas.dim == 1:
        axes, weights = (
            canvas.panel(place, f"Point sources ± {DEVIATIONS} standard deviations", [0, 1]),
            [x.weight for x in points],
        )
        bars = {
            "xerr": DEVIATIONS * errors[:, 0],
            "yerr": [DEVIATIONS * x.weight_error for x in points],
        }
        axes.errorbar(positions[:, 0], weights, fmt="oC3", ecolor="k", markersize=4, **bars)
        axes.vlines(positions[:, 0], 0, weights)
        axes.axhline(0, color="0.4", linewidth=0.6)
        return
    room = _VISIBLE / max(DEVIATIONS * (errors / widths)[:, view].max(), 1e-9)
    times = max(x * 10**n for n in range(9) for x in (1, 2, 5) if x * 10**n <= max(room, 1))
    title = (
        f"Point sources{maps.SEEN_FROM[tuple(view)] * (canvas.dim == 3)}; {DEVIATIONS}σ ellipses"
    )
    title += f" × {times:,}" * (times > 1)
    axes = canvas.panel(place, title, view)
    diracs = canvas.flat(snapshot.source_patch.corners[:, 0], view)
    axes.plot(*diracs.T, ".", color="0.65", markersize=5)
    for number, (point, position) in enumerate(zip(points, positions[:, view], strict=True)):
        axes.plot(*position, "oC3" if point.weight > 0 else "oC0", markersize=4, zorder=6)
        covariance = np.array(point.position_covariance)[np.ix_(view, view)]
        draw_ellipse(axes, position, covariance, times)
        if number < _MOST_LABELS:
            side = _free_side((positions / widths)[:, view], number)
            end = position + [0, side * times * DEVIATIONS * errors[number, view[1]]]
            caption(axes, uncertain(point.weight, point.weight_error), end, side)
    maps.mark_sensors(canvas, axes, view)


def _free_side(places: np.ndarray, number: int) -> int:
    """Below if the nearest source in a label's way is the higher one, and else above."""
    distances = np.abs((places - places[number]) / _LABEL).max(axis=1)
    distances[number] = np.inf
    other = int(distances.argmin())
    is_lower = (places[number, 1], number) < (places[other, 1], other)
    return -1 if distances[other] < 1 and is_lower else 1
