"""The overview in time: the fit and the unknown above, and snapshots below."""

from functools import singledispatch
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec, SubplotSpec

from ..results.coefficient import FoundCoefficient
from ..results.diracs import FoundDipoles
from ..results.findings import Found
from ..results.histories import FoundHistory, FoundPlaces, FoundSpaceTime, history_of
from ..results.parameters import FoundParameters
from ..results.result import Result
from ..results.series import ShownFieldInTime, ShownFilm, ShownSeries
from ..results.snapshot import Snapshot
from ..results.vectors import ShownVectorFieldInTime
from .answers import draw_answers, strip_height
from .canvas import MAP, Canvas
from .coefficient import draw_coefficient
from .curves import curve_colours, time_axis
from .data import draw_fit, mark_instruments
from .dipoles import draw_dipoles
from .overview import draw_source, page
from .page import centred, fixed_grid, spanning
from .parameters import draw_parameters
from .points import draw_points

_SHOWN = [3, 7, 11]  # of a result's snapshots


@page.register(ShownSeries)
@page.register(ShownFieldInTime)
@page.register(ShownVectorFieldInTime)
@page.register(ShownFilm)
def _(data: Any, result: Result, snapshot: Snapshot) -> Figure:
    strip = strip_height(result.answers)
    canvas = Canvas(figure := Figure(figsize=(17, 9 + strip)), snapshot)
    places = fixed_grid(figure, 2, 3, max(canvas.margin(MAP), 0.95), 1.15, strip)
    draw_fit(data, canvas, places[0], places[1])
    for axes in (x for x in figure.axes if x.get_title()):
        axes.title.set_text(axes.get_title() + data.when)
    draw_unknown(result.found, canvas, places)
    if result.answers:
        draw_answers(figure, result.answers, result.confidence)
    return figure


@singledispatch
def draw_unknown(found: Found, canvas: Canvas, places: GridSpec) -> None:
    """Fill the last four of six panels."""
    draw_source(canvas, places[2], found.title)
    _states(canvas, places)


@draw_unknown.register
def _(found: FoundParameters, canvas: Canvas, places: GridSpec) -> None:
    draw_parameters(found, canvas, places[2])
    _states(canvas, places)


@draw_unknown.register
def _(found: FoundCoefficient, canvas: Canvas, places: GridSpec) -> None:
    draw_coefficient(found, canvas, places[2])
    _states(canvas, places)


@draw_unknown.register
def _(found: FoundHistory, canvas: Canvas, places: GridSpec) -> None:
    _histories(canvas, places[2], found.are_impulses)
    _states(canvas, places)


@draw_unknown.register
def _(found: FoundPlaces, canvas: Canvas, places: GridSpec) -> None:
    if not found.point_sources:
        return draw_unknown.dispatch(Found)(found, canvas, places)
    draw_points(found.point_sources, canvas, places[2])
    if has_histories := len(history_of(canvas.snapshot)) > 0:
        _histories(canvas, places[3])
    _states(canvas, places, skipped=has_histories)


@draw_unknown.register
def _(found: FoundDipoles, canvas: Canvas, places: GridSpec) -> None:
    _histories(canvas, places[2], title="Moments")
    draw_dipoles(found.dipoles, canvas, [places[index] for index in range(3, 6)])


@draw_unknown.register
def _(found: FoundSpaceTime, canvas: Canvas, places: GridSpec) -> None:
    snapshot = canvas.snapshot
    assert snapshot.timeline is not None
    draw_source(canvas, places[2], "Integral of the source over time", quantity="")
    _snapshots(canvas, places, snapshot.timeline.sources, "source", snapshot.support)


def _histories(
    canvas: Canvas, place: SubplotSpec, are_impulses: bool = False, title: str = "History"
) -> None:
    snapshot, axes = canvas.snapshot, canvas.figure.add_subplot(place)
    times, *histories = history_of(snapshot).T
    for number, (values, colour) in enumerate(
        zip(histories, curve_colours(len(histories)), strict=True), start=1
    ):
        axes.plot(times, values, "o" if are_impulses else "-", color=colour, label=str(number))
        if are_impulses:
            axes.vlines(times, 0, values, color=colour)
    if len(histories) > 1:
        axes.legend(loc="upper right")
    axes.axhline(0, color="0.4", linewidth=0.6)
    axes.set_title(title, y=1)
    axes.set_ylabel(snapshot.labels.title("source", "Source"), parse_math=False)
    time_axis(axes, snapshot)


def _states(canvas: Canvas, places: GridSpec, skipped: bool = False) -> None:
    assert canvas.snapshot.timeline is not None
    _snapshots(canvas, places, canvas.snapshot.timeline.states, "state", None, int(skipped))


def _snapshots(
    canvas: Canvas, places: GridSpec, functions: Any, quantity: str, mask: Any, skipped: int = 0
) -> None:
    """Draw a function at three times, in one scale of colours that leaves out its peaks."""
    snapshot = canvas.snapshot
    assert snapshot.timeline is not None
    patches = [canvas.visible(snapshot.patch(functions[index], mask)) for index in _SHOWN]
    means = np.concatenate([x.values.mean(axis=1) for x in patches])
    sizes = np.concatenate([x.sizes for x in patches])
    bulk = np.quantile(means, [0.0005, 0.9995], weights=sizes + 1e-300, method="inverted_cdf")
    colours = centred(bulk) if quantity == "source" and bulk[0] < 0 < bulk[1] else spanning(bulk)
    view = MAP if patches[0].dim == 3 or canvas.dim < 3 else snapshot.source_axes
    words = snapshot.labels.words(quantity, quantity.capitalize())
    for column in range(skipped, 3):
        title = f"{words} at t = {snapshot.moment(snapshot.timeline.times[_SHOWN[column]])}"
        axes = canvas.panel(places[3 + column], title, view, patches[0].dim == 3)
        canvas.values(axes, patches[column], view, colours)
        canvas.bar(axes, colours, quantity)
        if canvas.dim == 1:  # the scale of the values is then the axis
            axes.update_datalim(
                [(canvas.low[0], y) for x in patches for y in (x.samples.min(), x.samples.max())]
            )
            axes.autoscale_view(scalex=False)
        if view == MAP:
            mark_instruments(snapshot.data, canvas, axes)
