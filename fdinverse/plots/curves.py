"""Readings in time: each instrument's curve with its fit, and the residuals."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D

from ..printing import printable
from ..results.series import ShownSeries
from ..results.snapshot import Snapshot
from ..results.timeline import are_logarithmic
from ..statement.labels import with_unit
from .canvas import Canvas
from .data import draw_data, draw_fit
from .page import plain_log_ticks

_MOST_NAMED, _LONGEST_NAME = 20, 16  # curves in the legend, and the letters of each
_MOST_DOTS = 20_000


def time_axis(axes: Any, snapshot: Snapshot) -> None:
    axes.set_xlabel(
        with_unit("t", snapshot.time_unit and printable(snapshot.time_unit)), parse_math=False
    )


def curve_colours(count: int) -> Any:
    if count <= 20:
        return colormaps["tab10" if count <= 10 else "tab20"](np.arange(count))
    return colormaps["turbo"](np.linspace(0, 1, count))


class Curves:
    """The curves of a snapshot. A pumping test's are drawdowns against the logarithm of time."""

    def __init__(self, data: ShownSeries, canvas: Canvas) -> None:
        self.data, self.figure, self.snapshot = data, canvas.figure, canvas.snapshot
        self.rows = data.curves()
        self.colours = curve_colours(len(self.rows))
        self.is_logarithmic = are_logarithmic(np.unique(data.times[data.times > 0]))
        self.are_drawdowns = data.are_drawdowns
        self.is_logarithmic |= (
            self.are_drawdowns and data.times.max() > 10 * data.times[data.times > 0].min()
        )

    def readings(self, place: SubplotSpec, with_fit: bool) -> None:
        data, labels, sign = self.data, self.snapshot.labels, -1 if self.are_drawdowns else 1
        title = "Readings (dots) and their fit" if with_fit else "Readings"
        quantity = (
            with_unit("Drawdown", labels.unit_of("state"))
            if self.are_drawdowns
            else labels.title("state", "State")
        )
        axes = self._panel(place, title, quantity, sign * data.data[:, 0])
        for rows, colour in zip(self.rows.values(), self.colours, strict=True) if with_fit else ():
            axes.plot(
                data.times[rows],
                sign * data.fitted[rows, 0],
                color=0.75 * colour[:3],
                linewidth=1.2,
            )
        if len(self.rows) <= _MOST_NAMED:
            self._legend(axes)

    def _legend(self, axes: Any) -> None:
        """Name the curves beside the panel, where a map has its colour bar."""
        marks = [Line2D([], [], color=x, marker="o", markersize=4) for x in self.colours]
        # A name that began with an underscore would be hidden.
        names = [f" {printable(name)[:_LONGEST_NAME]}" for name in self.rows]
        style = {"fontsize": 8, "frameon": False, "handlelength": 1, "handletextpad": 0.2}
        legend = axes.legend(marks, names, loc="upper left", bbox_to_anchor=(1, 1), **style)
        for text in legend.get_texts():
            text.set_parse_math(False)

    def residuals(self, place: SubplotSpec) -> None:
        data, are_weighted = self.data, np.size(self.data.sigmas) > 1  # type: ignore[arg-type]
        residual = (
            data.weighted_residuals
            if are_weighted
            else np.where(data.used, data.data - data.fitted, np.nan)
        )
        unit = "deviations" if are_weighted else self.snapshot.labels.unit_of("state")
        sign = -1 if self.are_drawdowns else 1
        self._panel(place, "Residual: data − fit", unit, sign * residual[:, 0]).axhline(
            0, color="0.4", linewidth=0.8
        )

    def _panel(self, place: SubplotSpec, title: str, quantity: str, values: np.ndarray) -> Any:
        data, axes = self.data, self.figure.add_subplot(place)
        size, stride = 4 if len(values) < 500 else 1.5, len(values) // _MOST_DOTS + 1
        for rows, colour in zip(self.rows.values(), self.colours, strict=True):
            rows = rows[data.used[rows, 0]][::stride]
            axes.plot(
                data.times[rows],
                values[rows],
                "o",
                color=colour,
                markersize=size,
                markeredgewidth=0,
                alpha=0.8,
            )
        if (left_out := ~data.used[:, 0] & ~np.isnan(values)).any():
            axes.plot(data.times[left_out], values[left_out].clip(*axes.get_ylim()), "xk")
            title += "; × is left out"
        if self.is_logarithmic:
            axes.set_xscale("log")
            plain_log_ticks(axes.xaxis, data.times[data.times > 0].min(), data.times.max())
        axes.set_title(title, y=1)
        axes.set_ylabel(quantity, parse_math=False)
        time_axis(axes, self.snapshot)
        return axes


@draw_data.register(ShownSeries)
def _(data: ShownSeries, canvas: Canvas, place: SubplotSpec, with_state: bool = True) -> None:
    Curves(data, canvas).readings(place, with_fit=with_state)


@draw_fit.register(ShownSeries)
def _(data: ShownSeries, canvas: Canvas, first: SubplotSpec, second: SubplotSpec) -> None:
    curves = Curves(data, canvas)
    curves.readings(first, with_fit=True)
    curves.residuals(second)
