"""The overview of a measure: its Diracs, or the point sources that are fitted to them."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from ..printing import uncertain
from ..results.diracs import FittedSource, FoundDiracs, FoundPoints
from ..results.result import Result
from ..results.snapshot import Snapshot
from .canvas import MAP, Canvas
from .data import mark_sensors
from .marks import DEVIATIONS, caption, draw_ellipse, label
from .overview import draw_source, panels, three_maps

_VISIBLE = 0.07  # of the panel, that the largest ellipse's radius may reach when it is magnified
_MOST_LABELS = 8
_LABEL = (0.35, 0.2)  # about its width, and the reach of two that face each other, of the panel
_WEIGHTS = "Source: point weights"


@panels.register
def _(found: FoundDiracs, result: Result, snapshot: Snapshot) -> Figure:
    def draw_diracs(canvas: Canvas, place: SubplotSpec) -> None:
        axes = draw_source(canvas, place, _WEIGHTS)
        total = sum(abs(x.weight) for x in found.sources)
        for position, weight in found.sources if canvas.dim == 2 else ():
            if abs(weight) > 0.1 * total and canvas.is_near(position, snapshot.source_patch):
                label(axes, f"Σ = {weight:.3g}", position)

    return three_maps(result, snapshot, draw_diracs)


@panels.register
def _(found: FoundPoints, result: Result, snapshot: Snapshot) -> Figure:
    if not found.point_sources:
        return three_maps(result, snapshot, partial(draw_source, title=_WEIGHTS))
    return three_maps(result, snapshot, partial(draw_points, found.point_sources))


def draw_points(points: tuple[FittedSource, ...], canvas: Canvas, place: SubplotSpec) -> None:
    (_on_line if canvas.dim == 1 else _on_map)(points, canvas, place)


def _on_line(points: tuple[FittedSource, ...], canvas: Canvas, place: SubplotSpec) -> None:
    axes = canvas.panel(place, f"Point sources ± {DEVIATIONS} standard deviations", MAP)
    rows = [(*x.position, x.weight, *x.position_error, x.weight_error) for x in points]
    positions, weights, across, along = np.transpose(rows)
    bars = {"xerr": DEVIATIONS * across, "yerr": DEVIATIONS * along}
    axes.errorbar(positions, weights, fmt="oC3", ecolor="k", markersize=4, **bars)
    axes.vlines(positions, 0, weights)
    axes.axhline(0, color="0.4", linewidth=0.6)


def _on_map(points: tuple[FittedSource, ...], canvas: Canvas, place: SubplotSpec) -> None:
    """Draw them over the optimum's Diracs; in 3D from above, or from their flat side."""
    view = canvas.snapshot.source_axes or MAP
    positions = np.array([x.position for x in points])[:, view]
    reaches = DEVIATIONS * np.array([x.position_error for x in points])[:, view]
    room = _VISIBLE / max((reaches / canvas.widths[view]).max(), 1e-9)
    times = max(x * 10**n for n in range(9) for x in (1, 2, 5) if x * 10**n <= max(room, 1))
    title = f"Point sources{canvas.seen_from(view)}; {DEVIATIONS}σ ellipses"
    axes = canvas.panel(place, title + f" × {times:,}" * (times > 1), view)
    diracs = canvas.flat(canvas.snapshot.source_patch.corners[:, 0], view)
    axes.plot(*diracs.T, ".", color="0.65", markersize=5)
    for index, (point, position) in enumerate(zip(points, positions, strict=True)):
        axes.plot(*position, "oC3" if point.weight > 0 else "oC0", markersize=4, zorder=6)
        draw_ellipse(
            axes, position, times**2 * np.array(point.position_covariance)[np.ix_(view, view)]
        )
        if index < _MOST_LABELS:
            side = _free_side(positions / canvas.widths[view], index)
            end = position + [0, side * times * reaches[index, 1]]
            caption(axes, uncertain(point.weight, point.weight_error), end, side)
    mark_sensors(canvas, axes, view)


def _free_side(places: np.ndarray, index: int) -> int:
    """Return -1 for below if the nearest source in a label's way is the higher one, and else 1."""
    distances = np.abs((places - places[index]) / _LABEL).max(axis=1)
    distances[index] = np.inf
    other = int(distances.argmin())
    is_lower = (places[index, 1], index) < (places[other, 1], other)
    return -1 if distances[other] < 1 and is_lower else 1
