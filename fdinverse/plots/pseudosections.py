"""The readings of a resistivity survey beside their fit."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable

from ..geometry.half_space import median_depths
from ..results.section import ShownResistivity
from .page import plain_log_ticks


def shown_values(data: ShownResistivity) -> tuple[np.ndarray, np.ndarray]:
    """Return the measured and the fitted apparent resistivities, or their ratios to a reference."""
    if data.before is None:
        return data.apparent(data.data), data.apparent(data.fitted)
    before = np.where(data.before != 0, data.before, np.nan)
    return data.data[:, 0] / before, data.fitted[:, 0] / before


def draw_pseudosection(
    axes: Any, data: ShownResistivity, values: np.ndarray, colours: ScalarMappable, size: float
) -> None:
    """Draw each reading beneath the middle of its electrodes, at its median depth.

    `size` is the width of a mark, in points. An electrode beyond the axes counts as remote.
    """
    limits = axes.get_xlim()
    x = np.append(data.stations[:, 0], np.nan)
    along = np.where((limits[0] <= x) & (x <= limits[1]), x, np.nan)[data.rows].reshape(-1, 2, 2)
    places = np.column_stack(
        [
            np.ma.masked_invalid(along).mean(axis=2).mean(axis=1).filled(np.nan),
            median_depths(data.stations, data.rows),
        ]
    )
    used = data.used[:, 0]
    shades = colours.to_rgba(values[used])
    axes.scatter(*places[used].T, c=shades, s=size**2, marker="s", linewidths=0)
    if not used.all():
        axes.plot(*places[~used].T, "x", color="black", markersize=3.5, label="left out")
        axes.legend(loc="lower right", fontsize=8)
    axes.set_ylim(1.06 * places[:, 1].max(), 0)


def draw_crossplot(axes: Any, data: ShownResistivity, title: str) -> None:
    """Draw the fitted against the measured values, for surveys that have no pseudosection."""
    measured, fitted = np.abs(shown_values(data))[:, data.used[:, 0]]
    is_shown = measured * fitted > 0
    low, high = np.min(measured[is_shown]) / 1.1, np.max(measured[is_shown]) * 1.1
    axes.plot([low, high], [low, high], color="0.5", linewidth=0.8)
    axes.scatter(measured[is_shown], fitted[is_shown], s=7, linewidths=0, zorder=3)
    axes.set(xscale="log", yscale="log", title=title, xlabel="measured", ylabel="fitted")
    for axis in (axes.xaxis, axes.yaxis):
        plain_log_ticks(axis, low, high)
