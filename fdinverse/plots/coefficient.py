"""The overview of a coefficient: the fit above, and below it the map and where the data see it."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ..geometry.patches import Patch
from ..results.coefficient import FoundCoefficient
from ..results.result import Result
from ..results.snapshot import Snapshot
from .canvas import MAP, Canvas
from .data import draw_fit, mark_instruments
from .overview import panels
from .page import plain_log_ticks

_VEIL: dict[str, Any] = {"fc": (1, 1, 1, 0.45), "ec": "0.3", "hatch": "///", "lw": 0}


@panels.register
def _(found: FoundCoefficient, result: Result, snapshot: Snapshot) -> Figure:
    canvas = Canvas(figure := Figure(layout="constrained"), snapshot)
    height = 1.2 + 4.4 * float(np.clip(canvas.proportion(MAP), 0.3, 1.3))
    figure.set_size_inches(13, max(height, 3.6) + height)
    places = figure.add_gridspec(2, 2, height_ratios=(max(height, 3.6), height))
    draw_fit(snapshot.data, canvas, places[0], places[1])

    draw_coefficient(found, canvas, places[2])

    coverage = snapshot.patch(snapshot.maps["coverage"], snapshot.support)
    floor = min(0.1, 1e-3 * coverage.values.max()) or 0.1
    shown = Patch(coverage.corners, coverage.values.clip(floor))
    _logarithmic_map(canvas, places[3], "Coverage: signal over noise", shown, "magma")
    return figure


def draw_coefficient(found: FoundCoefficient, canvas: Canvas, place: SubplotSpec) -> None:
    snapshot = canvas.snapshot
    values, unseen = snapshot.maps["coefficient"], found.unseen(snapshot)
    title = snapshot.labels.title("coefficient", found.unknown.capitalize())
    title += "; hatched where the data see nothing" * bool(unseen.any())
    shown = snapshot.patch(values, None if values.min() > 0 else snapshot.support)
    _veil(canvas, _logarithmic_map(canvas, place, title, shown, "viridis"), unseen)


def _veil(canvas: Canvas, axes: Any, cells: np.ndarray) -> None:
    patch = canvas.visible(canvas.snapshot.patch(canvas.snapshot.source, cells))
    if canvas.dim == 1:
        for ends in patch.corners[:, :, 0]:
            axes.axvspan(*ends, **_VEIL)
    elif len(patch.values):
        corners = canvas.flat(
            (patch.sliced(canvas.height) if canvas.dim == 3 else patch).corners, MAP
        )
        mirrored = np.linalg.det(corners[:, 1:] - corners[:, :1])[:, None, None] < 0
        outline = Path.make_compound_path_from_polys(np.where(mirrored, corners[:, ::-1], corners))
        axes.add_artist(PathPatch(outline, **_VEIL))


def _logarithmic_map(
    canvas: Canvas, place: SubplotSpec, title: str, patch: Patch, shades: str
) -> Any:
    patch = canvas.visible(patch)
    low, high = patch.samples.min(), patch.samples.max()
    low, high = (low, high) if high > 1.001 * low else (low / 1.1, high * 1.1)
    colours = ScalarMappable(LogNorm(low, high), shades)
    axes = canvas.panel(place, title, MAP, canvas.dim == 3)
    canvas.values(axes, patch, MAP, colours)
    if canvas.dim == 1:
        axes.set_yscale("log")
    plain_log_ticks(canvas.bar(axes, colours).yaxis, low, high)
    mark_instruments(canvas.snapshot.data, canvas, axes)
    return axes
