"""The overview of dipoles: in 3D, scalp maps above three cuts through the strongest dipole."""

from functools import partial, singledispatch
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import MaxNLocator

from ..results.data import ShownData, ShownSensors
from ..results.diracs import Dipole, FoundDipoles
from ..results.result import Result
from ..results.snapshot import Snapshot
from .canvas import MAP, Canvas
from .data import MOST_NAMED, draw_fit, mark_sensors
from .marks import draw_ellipse, label
from .overview import panels, three_maps
from .page import centred

_CUTS = ([0, 1], 2), ([0, 2], 1), ([1, 2], 0)  # the axes of each, and the one across it
_ARROW = 0.2  # the strongest moment's length, in sizes of the domain
_IN_PLANE = 0.05  # sizes of the domain: a dipole that is further from a cut is drawn pale


@panels.register
def _(found: FoundDipoles, result: Result, snapshot: Snapshot) -> Figure:
    if snapshot.mesh.dim == 3:
        return _head(snapshot, found.dipoles)
    # Their state is all peak, and so is not shown.
    return three_maps(result, snapshot, partial(_in_plane, found.dipoles), with_state=False)


def _in_plane(dipoles: tuple[Dipole, ...], canvas: Canvas, place: SubplotSpec) -> None:
    axes = canvas.panel(place, "Dipoles, with ellipses of 2 standard deviations", MAP)
    _arrows(axes, canvas, dipoles, MAP, np.ones(len(dipoles), dtype=bool))
    mark_sensors(canvas, axes, MAP)


def _head(snapshot: Snapshot, dipoles: tuple[Dipole, ...]) -> Figure:
    canvas = Canvas(figure := Figure(figsize=(15, 9.6)), snapshot)
    edges = {"left": 0.06, "right": 0.94, "bottom": 0.06, "top": 0.9}
    places = figure.add_gridspec(2, 3, wspace=0.45, hspace=0.2, **edges)
    _scalp_maps(snapshot.data, canvas, [places[0, column] for column in range(3)])
    draw_dipoles(dipoles, canvas, [places[1, column] for column in range(3)])
    return figure


def draw_dipoles(dipoles: tuple[Dipole, ...], canvas: Canvas, places: list[SubplotSpec]) -> None:
    """Draw three cuts through the strongest dipole, or in 2D one map."""
    if canvas.dim == 2:
        return _in_plane(dipoles, canvas, places[0])
    positions, size = np.reshape([x.position for x in dipoles], (-1, 3)), canvas.widths.max()
    centre = positions[0] if dipoles else (canvas.low + canvas.high) / 2
    for column, (view, across) in enumerate(_CUTS):
        level = round(centre[across], int(np.ceil(3 - np.log10(size)))) + 0.0
        axes = canvas.panel(places[column], f"Dipoles, cut at {'xyz'[across]} = {level:g}", view)
        lines = _section(canvas.walls, across, centre[across])[:, :, view]
        axes.add_collection(LineCollection(list(lines), colors="0.35", linewidths=0.8))
        _arrows(
            axes, canvas, dipoles, view, np.abs(positions - centre)[:, across] < _IN_PLANE * size
        )
    key = "Ellipses reach 2 standard deviations.\nA pale dipole lies off the cut."
    axes.text(1.02, 0, key, transform=axes.transAxes, color="0.3", rotation=90, size=9)


@singledispatch
def _scalp_maps(data: ShownData, canvas: Canvas, places: list[SubplotSpec]) -> None:
    draw_fit(data, canvas, *places[:2])


@_scalp_maps.register
def _(data: ShownSensors, canvas: Canvas, places: list[SubplotSpec]) -> None:
    rows = np.flatnonzero(data.used)
    flat = _unrolled(data.observed - canvas.snapshot.box.mean(axis=0))[rows]
    measured, fit = (x[rows, 0] - data.data[rows].mean() for x in (data.data, data.fitted))
    shared, residual = centred(np.append(measured, fit)), measured - fit
    maps = {
        "Scalp map: data less their mean": (measured, shared),
        "The dipoles' fit": (fit, shared),
        "Residual: data − fit": (residual, centred(residual)),
    }
    reach = 1.08 * np.linalg.norm(flat, axis=1).max() or 1.0
    for place, (title, (values, colours)) in zip(places, maps.items(), strict=True):
        axes: Any = canvas.figure.add_subplot(place, aspect=1, xlabel="degrees from the cap's pole")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
        axes.set_title(title, y=1)
        style = {"norm": colours.norm, "cmap": colours.cmap}
        if np.linalg.matrix_rank(flat - flat[0], rtol=1e-6) == 2:
            levels = MaxNLocator(20, symmetric=True).tick_values(*colours.get_clim())
            axes.tricontourf(*flat.T, values, levels, **style)
        size = 28 * min(1, 100 / len(flat))
        axes.scatter(*flat.T, s=size, c=values, edgecolors="k", linewidths=0.6, **style)
        canvas.bar(axes, colours)
    for row in np.argsort(-np.abs(residual))[:MOST_NAMED]:
        label(axes, str(data.labels[rows[row]]), flat[row])


def _unrolled(arms: np.ndarray) -> np.ndarray:
    """Place sensors by their angle from the pole, the end of an axis towards which they gather."""
    arms = arms / np.maximum(np.linalg.norm(arms, axis=1, keepdims=True), 1e-300)
    lean = arms.mean(axis=0) + [0, 0, 0.1]
    pole = int(np.abs(lean).argmax())
    across = np.delete(arms, pole, axis=1)
    sines = np.linalg.norm(across, axis=1)
    angles = np.degrees(np.arctan2(sines, np.sign(lean[pole]) * arms[:, pole]))
    return across * (angles / np.maximum(sines, 1e-300))[:, None]


def _section(triangles: np.ndarray, axis: int, level: float) -> np.ndarray:
    """Return the segments in which triangles meet a plane."""
    above = triangles[:, :, axis] > level
    cut = above.any(axis=1) & ~above.all(axis=1)
    crossing = above[cut] != np.roll(above[cut], -1, axis=1)
    starts, ends = triangles[cut][crossing], np.roll(triangles[cut], -1, axis=1)[crossing]
    shares = (level - starts[:, axis]) / (ends - starts)[:, axis]
    return (starts + shares[:, None] * (ends - starts)).reshape(-1, 2, 3)


def _arrows(
    axes: Any, canvas: Canvas, dipoles: tuple[Dipole, ...], view: list[int], near: np.ndarray
) -> None:
    sizes = np.ptp(canvas.mesh.points, axis=0)
    units = (canvas.widths / sizes)[view]  # of the user's coordinates
    for index, (dipole, in_plane) in enumerate(zip(dipoles, near, strict=True), start=1):
        style = {"color": f"C{index - 1}", "alpha": 1.0 if in_plane else 0.4}
        position, moment = np.array(dipole.position)[view], np.array(dipole.moment)[view]
        tip = position + _ARROW * sizes.max() * moment / np.linalg.norm(dipoles[0].moment) * units
        arrow = {"arrowstyle": "-|>", "lw": 2, "shrinkA": 0, "shrinkB": 0} | style
        axes.annotate("", tip, position, arrowprops=arrow, annotation_clip=False)
        axes.plot(*position, "o", markersize=3, **style)
        draw_ellipse(axes, position, np.array(dipole.position_covariance)[np.ix_(view, view)])
        away = -12 * moment / (np.linalg.norm(moment) or 1.0)
        style |= {"textcoords": "offset points", "ha": "center", "va": "center"}
        axes.annotate(str(index), position, away, **style)
