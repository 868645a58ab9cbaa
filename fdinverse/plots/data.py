"""The panels of the data and of the residual. The defaults suit a field."""

from functools import singledispatch
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.gridspec import SubplotSpec
from matplotlib.patheffects import withStroke
from matplotlib.transforms import offset_copy

from ..geometry.patches import Patch
from ..geometry.views import flat_axes
from ..results.data import ShownData, ShownImage, ShownSensors
from ..results.snapshot import Snapshot
from ..results.vectors import ShownVectorField
from .canvas import MAP, Canvas, View
from .marks import label
from .page import centred, spanning

MOST_NAMED = 3  # of the sensors that fit worst


@singledispatch
def draw_data(data: ShownData, canvas: Canvas, place: SubplotSpec, with_state: bool = True) -> None:
    """Draw the data. `with_state` lets data at points stand on the fitted state."""
    _panel(data, canvas, place, "Data", data.data, spanning(_in_fit(data, canvas), data.colours))


@draw_data.register
def _(data: ShownSensors, canvas: Canvas, place: SubplotSpec, with_state: bool = True) -> None:
    if not with_state or canvas.dim == 3:
        _panel(data, canvas, place, "Data", data.data, spanning(_in_fit(data, canvas)))
        return
    state = canvas.snapshot.patch(canvas.snapshot.state)
    weights: dict[str, Any] = {"weights": state.sizes, "method": "inverted_cdf"}
    bulk = np.quantile(state.values.mean(axis=1), [0.002, 0.998], **weights)  # without its peaks
    colours = spanning(np.append(_in_fit(data, canvas), bulk))
    axes = _panel(data, canvas, place, "Data (dots) on the fitted state", data.data, colours)
    canvas.values(axes, state, MAP, colours)
    if canvas.dim == 2:
        for dots in axes.findobj(PathCollection):  # black alone is lost on a dark state
            dots.set_path_effects([withStroke(linewidth=2.2, foreground="w")])
        canvas.contours(axes, canvas.snapshot.state, colours)


@draw_data.register
def _(data: ShownVectorField, canvas: Canvas, place: SubplotSpec, with_state: bool = True) -> None:
    _panel(data, canvas, place, "Length of the data", data.data, spanning(_in_fit(data, canvas)))


@singledispatch
def draw_residual(data: ShownData, canvas: Canvas, place: SubplotSpec) -> None:
    residual = np.where(data.used, data.data - data.fitted, np.nan)
    colours = centred(data.samples(canvas.mesh, residual))
    _panel(data, canvas, place, "Residual: data − fit", residual, colours)


@draw_residual.register
def _(data: ShownSensors, canvas: Canvas, place: SubplotSpec) -> None:
    """Draw the residuals. The worst sensors are named, and those left out are crossed."""
    are_weighted, view = np.size(data.sigmas) > 1, data_view(canvas.snapshot)  # type: ignore[arg-type]
    residual = np.where(
        data.used, data.weighted_residuals if are_weighted else data.data - data.fitted, 0.0
    )
    title = "Residual: data − fit" + ", in deviations" * are_weighted
    axes = _panel(
        data,
        canvas,
        place,
        title,
        residual,
        centred(residual),
        True,
        "" if are_weighted else "state",
    )
    if canvas.dim == 1 or view is None:
        return
    if len(left_out := canvas.flat(data.observed[~data.used[:, 0]], view)):
        axes.plot(*left_out.T, "x", color="k", markersize=9, zorder=6)
        label(axes, "left out", left_out[0])
    worst = np.argsort(-np.abs(residual[:, 0]))[:MOST_NAMED]
    places, room = canvas.flat(data.observed[worst], view), canvas.widths[view] * [0.25, 0.07]
    for index, row in enumerate(worst):
        if not (np.abs(places[:index] - places[index]) < room).all(axis=1).any():
            label(axes, str(data.labels[row]), places[index])


@draw_residual.register
def _(data: ShownVectorField, canvas: Canvas, place: SubplotSpec) -> None:
    colours = spanning(np.append(data.samples(canvas.mesh, data.errors), 0), "Reds")
    _panel(data, canvas, place, "Length of data − fit", data.errors, colours)


@singledispatch
def draw_fit(data: ShownData, canvas: Canvas, first: SubplotSpec, second: SubplotSpec) -> None:
    """Show in two panels how well the data are fitted."""
    draw_data(data, canvas, first)
    draw_residual(data, canvas, second)


@singledispatch
def mark_instruments(data: ShownData, canvas: Canvas, axes: Any) -> np.ndarray:
    """Mark the sensors or stations on a map, and return their places on it."""
    points = canvas.instruments(MAP)
    if canvas.dim == 1:
        points = np.column_stack([points, np.full(len(points), axes.get_ylim()[0])])
    axes.scatter(*points.T, s=16, c="w", edgecolors="k", linewidths=0.7, zorder=4, clip_on=False)
    return points


def data_view(snapshot: Snapshot) -> View:
    corners = snapshot.data.corners(snapshot.mesh)
    return MAP if corners.shape[1] == 4 or snapshot.mesh.dim < 3 else flat_axes(corners)


def mark_sensors(canvas: Canvas, axes: Any, view: View) -> None:
    if canvas.dim == 1 or not len(points := canvas.instruments(view)):
        return
    axes.scatter(*points.T, label="sensor", marker="+", color="k", s=22, linewidths=0.7, zorder=3)
    tight = {"frameon": False, "borderpad": 0, "handletextpad": 0, "borderaxespad": 0}
    below = offset_copy(axes.transAxes, axes.figure, y=-22, units="points")
    axes.legend(loc="upper right", bbox_to_anchor=(1, 0), bbox_transform=below, **tight)


def _in_fit(data: ShownData, canvas: Canvas) -> np.ndarray:
    return data.samples(canvas.mesh, np.where(data.used, data.data, np.nan))


def _panel(
    data: ShownData,
    canvas: Canvas,
    place: SubplotSpec,
    title: str,
    values: np.ndarray,
    colours: ScalarMappable,
    sized: bool = False,
    quantity: str = "state",
) -> Any:
    """Return a panel of values that have the shape of the data."""
    view, is_cut = data_view(canvas.snapshot), data.corners(canvas.mesh).shape[1] == 4
    axes = canvas.panel(place, title + ("" if is_cut else canvas.seen_from(view)), view, is_cut)
    _paint(data, canvas, axes, values, colours, sized)
    canvas.bar(axes, colours, quantity)
    return axes


@singledispatch
def _paint(
    data: ShownData, canvas: Canvas, axes: Any, values: Any, colours: Any, sized: bool
) -> None:
    patch = Patch(data.corners(canvas.mesh), values)
    canvas.values(axes, patch, data_view(canvas.snapshot), colours, sized)


@_paint.register
def _(data: ShownImage, canvas: Canvas, axes: Any, values: Any, colours: Any, sized: bool) -> None:
    style = {"norm": colours.norm, "cmap": colours.cmap, "aspect": axes.get_aspect()}
    axes.imshow(values, extent=data.extent.T.ravel(), **style)
