"""overview.png. The defaults suit a source."""

from collections.abc import Callable
from functools import partial, singledispatch
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from ..results.data import ShownData
from ..results.findings import Found
from ..results.result import Result
from ..results.snapshot import Snapshot
from .answers import draw_answers, strip_height
from .arrows import draw_arrows
from .canvas import MAP, Canvas, View
from .data import data_view, draw_data, draw_residual, mark_sensors
from .page import centred, entitled, fixed_grid, spanning

_BAR = 1.25  # inches for a colour bar and its labels
_ONE_SIGN = 0.02  # of its peak may a source reach on the other side, and still have one sign


def overview(result: Result, snapshot: Snapshot, case: str = "") -> Figure:
    """Draw the data, the residual, the unknown and the answers, under a title that sums them up."""
    misfit, limit = result.misfit, "; stopped at a limit" * bool(result.reason)
    fit = f"{misfit / result.noise:.3g} times the noise level" if result.noise else f"{misfit:.3g}"
    text = f"the misfit is {fit}, and {result.found.headline(snapshot)}{limit}"
    text = text if snapshot.data.are_read else "what the prior alone says, before any reading"
    return entitled(page(snapshot.data, result, snapshot), case, text)


@singledispatch
def page(data: ShownData, result: Result, snapshot: Snapshot) -> Figure:
    """Return the overview for this kind of data. For steady ones, the finding decides."""
    return panels(result.found, result, snapshot)


@singledispatch
def panels(found: Found, result: Result, snapshot: Snapshot) -> Figure:
    """Return the overview's panels for this kind of finding."""
    return three_maps(result, snapshot, partial(draw_source, title=found.title))


def three_maps(
    result: Result,
    snapshot: Snapshot,
    draw_unknown: Callable[[Canvas, SubplotSpec], object],
    with_state: bool = True,
) -> Figure:
    """Return the data, the residual and the unknown side by side, above a strip of answers."""
    views = data_view(snapshot), source_view(snapshot)
    canvas = Canvas(figure := Figure(), snapshot)
    proportion = float(np.clip(max(map(canvas.proportion, views)), 0.06, 2))
    is_stacked = proportion < 0.45
    rows, columns = (3, 1) if is_stacked else (1, 3)
    width, height = (11, 3 + 26 * proportion) if is_stacked else (17, 1.4 + 3.7 * proportion)
    strip = strip_height(result.answers)
    figure.set_size_inches(width, height + strip)
    if all(views):
        places = fixed_grid(figure, rows, columns, max(map(canvas.margin, views)), _BAR, strip)
    else:
        free = strip / (height + strip)
        figure.set_layout_engine("constrained", rect=(0, free, 1, 1 - free))
        places = figure.add_gridspec(rows, columns, wspace=0.06)
    draw_data(snapshot.data, canvas, places[0], with_state)
    draw_residual(snapshot.data, canvas, places[1])
    draw_unknown(canvas, places[2])
    if result.answers:
        draw_answers(figure, result.answers, result.confidence)
    return figure


def source_view(snapshot: Snapshot) -> View:
    return MAP if snapshot.source_patch.dim == 3 or snapshot.mesh.dim < 3 else snapshot.source_axes


def draw_source(
    canvas: Canvas, place: SubplotSpec, title: str = "Source", quantity: str = "source"
) -> Any:
    title = canvas.snapshot.labels.words(quantity, title) if title == "Source" else title
    patch, view = canvas.visible(canvas.snapshot.source_patch), source_view(canvas.snapshot)
    values = np.append(patch.samples, [0] * (patch.dim == 0))  # between points, the source is 0
    low, high, colours = values.min(initial=0), values.max(initial=0), centred(values)
    if min(-low, high) <= _ONE_SIGN * max(-low, high):
        colours = spanning(values, "YlOrRd" if high >= -low else "YlGnBu_r")
    axes = canvas.panel(
        place, title + canvas.seen_from(canvas.snapshot.source_axes), view, patch.dim == 3
    )
    canvas.values(axes, patch, view, colours, sized=True)
    canvas.bar(axes, colours, quantity)
    draw_arrows(canvas, axes)
    mark_sensors(canvas, axes, view)
    return axes
