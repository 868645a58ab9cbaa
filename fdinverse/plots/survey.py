"""The panels of a survey: its stations, and its fit row by row."""

from typing import Any

import numpy as np
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import MaxNLocator

from ..printing import printable
from ..results.data import ShownData, ShownSurvey
from ..statement.labels import with_unit
from .canvas import MAP, Canvas
from .data import draw_data, draw_fit, mark_instruments
from .marks import label

_MOST_NAMED_STATIONS = 64


@draw_data.register
def _(data: ShownSurvey, canvas: Canvas, place: SubplotSpec, with_state: bool = True) -> None:
    axes = canvas.panel(place, f"Stations{canvas.seen_from(MAP)}", MAP)
    style = {"textcoords": "offset points", "fontsize": 7, "parse_math": False}
    points = mark_instruments(data, canvas, axes)[:_MOST_NAMED_STATIONS]
    for name, point in zip(data.station_names, points, strict=False):
        axes.annotate(printable(str(name))[:12], point, (3, 3), **style)


@draw_fit.register
def _(data: ShownSurvey, canvas: Canvas, first: SubplotSpec, second: SubplotSpec) -> None:
    """Draw the fitted against the measured values, and each row's residual."""
    before, kind = (0.0, "value") if data.before is None else (data.before, "change")
    rows, left_out = np.flatnonzero(data.used), np.flatnonzero(~data.used)
    values, fitted = ((x[:, 0] - before)[rows] for x in (data.data, data.fitted))
    dots = {"s": 14 if len(rows) < 500 else 5, "linewidths": 0, "zorder": 3}
    axes: Any = canvas.figure.add_subplot(first)
    axes.axline((values[0], values[0]), slope=1, color="0.5", linewidth=0.8)
    axes.scatter(values, fitted, **dots)
    labels = canvas.snapshot.labels
    kind = (
        labels.title("state", kind)
        if data.before is None
        else with_unit(kind, labels.unit_of("state"))
    )
    axes.set_title("Fit")
    axes.set_xlabel(f"measured {kind}", parse_math=False)
    axes.set_ylabel(f"fitted {kind}", parse_math=False)

    axes, residual = canvas.figure.add_subplot(second), data.weighted_residuals[rows, 0]
    axes.axhline(0, color="0.5", linewidth=0.8)
    axes.scatter(rows + 1, residual, **dots)
    unit = "" if data.sigmas is None else ", in deviations"
    axes.set(title=f"Residual: data − fit{unit}", xlabel="reading")
    if len(left_out):
        axes.plot(left_out + 1, 0 * left_out, "x", color="crimson", markersize=4, label="left out")
        axes.legend(loc="lower right")
    axes.margins(y=0.12)
    worst = int(np.abs(residual).argmax())
    label(axes, str(data.labels[rows[worst]]), (rows[worst] + 1, residual[worst]))


@mark_instruments.register
def _(data: ShownSurvey, canvas: Canvas, axes: Any) -> np.ndarray:
    """Mark the stations, and zoom in if the domain reaches far beyond them."""
    points = mark_instruments.dispatch(ShownData)(data, canvas, axes)
    spread = np.ptp(canvas.flat(data.stations, None), axis=0).max()
    if canvas.dim > 1 and len(points) and 0 < spread < canvas.widths[:2].max() / 3:
        low = np.maximum(points.min(axis=0) - spread / 2, canvas.low[:2] - spread / 30)
        high = np.minimum(points.max(axis=0) + spread / 2, canvas.high[:2] + spread / 30)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        axes.yaxis.set_major_locator(MaxNLocator(4))
    return points
