"""The overview of a resistivity survey: the fit, and the section at its true proportions."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import TriMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from adaptivity.readers.terrain import spacings, stand_above

from ..geometry import bernstein
from ..geometry.patches import Patch
from ..results.result import Result
from ..results.section import (
    SEEN,
    FoundSection,
    ShownResistivity,
    ratios,
    resistivities,
    shown_survey,
)
from ..results.snapshot import Snapshot
from ..statement.labels import with_unit
from .overview import panels
from .page import plain_log_ticks
from .pseudosections import draw_crossplot, draw_pseudosection, shown_values

_WIDTH, _LEFT, _RIGHT = 13.0, 0.85, 1.15  # inches: the page, and the room beside each panel
_ABOVE, _BELOW, _TITLE = 0.32, 0.5, 0.5
_FAINTEST = 0.12  # the strength of the colours where the data see nothing
_SLICES = 0.1, 0.35, 0.7  # of the depth down to which the data see


class Layer(NamedTuple):
    """A positive quantity, by its logarithm at the corners of each cell."""

    title: str
    logs: np.ndarray
    colours: ScalarMappable


@dataclass
class Sheet:
    """A figure that is filled row by row from the top, with all sizes in inches."""

    figure: Figure
    height: float = _TITLE

    def row(self, height: float, columns: int = 1) -> list[Any]:
        width = _width(columns)
        self.height += _ABOVE + height + _BELOW
        lefts = _LEFT + (_LEFT + width) * np.arange(columns)
        return [self.figure.add_axes((x, _BELOW - self.height, width, height)) for x in lefts]

    def bar(self, axes: Any, colours: ScalarMappable, label: str) -> None:
        box = axes.get_position(original=True)
        place = self.figure.add_axes((box.x1 + 0.12, box.y0, 0.16, box.height))
        bar = self.figure.colorbar(colours, cax=place, label=label)
        if isinstance(norm := colours.norm, LogNorm):
            plain_log_ticks(bar.ax.yaxis, norm.vmin or 1.0, norm.vmax or 1.0)

    def finished(self) -> Figure:
        self.figure.set_size_inches(_WIDTH, self.height)
        for axes in self.figure.axes:
            left, bottom, width, height = axes.get_position(original=True).bounds
            axes.set_position(
                (left / _WIDTH, 1 + bottom / self.height, width / _WIDTH, height / self.height)
            )
        return self.figure


@panels.register
def _(found: FoundSection, result: Result, snapshot: Snapshot) -> Figure:
    data, sheet, seen = shown_survey(snapshot), Sheet(Figure()), found.seen(snapshot)
    corners = bernstein.indices(snapshot.mesh.dim, 2).argmax(axis=0)
    logs = -np.log(snapshot.maps["coefficient"][:, corners])
    layers = [
        Layer(
            "Resistivity (Ω m)", logs, _spanning(found.range_of(resistivities(snapshot), snapshot))
        )
    ]
    if data.before is not None:
        layers.append(
            Layer(
                "Ratio to the reference",
                -snapshot.source,
                _about_one(found.range_of(ratios(snapshot), snapshot)),
            )
        )
    _draw_fit(sheet, snapshot, data)
    for layer in layers:
        (_draw_section if snapshot.mesh.dim == 2 else _draw_slices)(sheet, snapshot, layer, seen)
    return sheet.finished()


def _draw_fit(sheet: Sheet, snapshot: Snapshot, data: ShownResistivity) -> None:
    measured, fitted = shown_values(data)
    name = "apparent resistivity (Ω m)" if data.before is None else "ratio to the reference"
    residuals = data.weighted_residuals[:, 0]
    title = "Residual: data − fit" + ", in deviations" * (data.sigmas is not None)
    if snapshot.mesh.dim == 3 or not data.is_open or stand_above(data.stations).any():
        first, second = sheet.row(2.4, 2)
        draw_crossplot(first, data, name[0].upper() + name[1:])
        second.scatter(np.arange(len(residuals)) + 1, residuals, s=7, linewidths=0)
        second.set(title=title, xlabel="reading")
        return
    usable = measured[data.used[:, 0] & (measured > 0)]
    colours = (_spanning if data.before is None else _about_one)(usable)
    limit = 3 * np.sqrt(np.nanmean(residuals**2)) if data.sigmas is None else 4
    signed = ScalarMappable(Normalize(-limit, limit), "RdBu_r")
    inches = (_WIDTH - _LEFT - _RIGHT) / np.ptp(snapshot.box[:, 0])
    size = float(np.clip(55 * inches * np.median(spacings(data.stations)), 2, 9))
    for text, values, shades in (
        (f"Measured {name}", measured, colours),
        (f"Fitted {name}", fitted, colours),
        (title, residuals, signed),
    ):
        (axes,) = sheet.row(1.5)
        axes.set(title=text, xlim=snapshot.box[:, 0])
        draw_pseudosection(axes, data, values, shades, size)
        axes.set_ylabel(_with_length(snapshot, "pseudodepth"), parse_math=False)
        sheet.bar(axes, shades, "")


def _draw_section(sheet: Sheet, snapshot: Snapshot, layer: Layer, seen: np.ndarray) -> None:
    corners, box = snapshot.mesh.points[snapshot.mesh.cells], snapshot.box
    (axes,) = sheet.row(_height(box, 1, 6.5))
    _paint(axes, corners, layer.logs, _strengths(snapshot), layer.colours)
    _frame(
        axes,
        snapshot,
        box,
        "xz" if shown_survey(snapshot).is_open else "xy",
        shown_survey(snapshot).stations,
    )
    axes.set_title(
        layer.title + ", faded where the data see little" * bool(shown_survey(snapshot).is_open)
    )
    sheet.bar(axes, layer.colours, "")


def _draw_slices(sheet: Sheet, snapshot: Snapshot, layer: Layer, seen: np.ndarray) -> None:
    """Draw level slices, and an upright cut along the longer side through the strongest feature."""
    corners, box = snapshot.mesh.points[snapshot.mesh.cells], snapshot.box
    stations, centres = shown_survey(snapshot).stations, corners.mean(axis=1)[seen]
    top = box[1, 2] if stand_above(stations).any() else min(stations[:, 2].min(), box[1, 2])
    means = layer.logs.mean(axis=1)[seen]
    along = int(np.ptp(box[:, :2], axis=0).argmax())
    aside = centres[np.abs(means - np.median(means)).argmax(), 1 - along]

    def cut(axes: Any, order: list[int], at: float) -> None:
        pieces = [
            Patch(corners[:, :, order], x).sliced(at).tiled()
            for x in (layer.logs, _strengths(snapshot))
        ]
        _paint(axes, pieces[0].corners, pieces[0].values, pieces[1].values, layer.colours)
        _frame(axes, snapshot, box[:, order[:2]], ["xyz"[x] for x in order], stations[:, order[:2]])
        axes.set_title(
            f"{'xyz'[order[2]]} = {at:.{_digits(box, at)}g}{snapshot.length_suffix}",
            parse_math=False,
        )

    row = sheet.row(_height(box[:, :2], len(_SLICES), 3.5), len(_SLICES))
    for axes, share in zip(row, _SLICES, strict=True):
        cut(axes, [0, 1, 2], top - share * (top - centres[:, 2].min()))
        axes.axline(
            *np.array([[0, aside], [1, aside]])[:, :: 1 - 2 * along], color="0.3", lw=0.7, ls="--"
        )
    (axes,) = sheet.row(_height(box[:, [along, 2]], 1, 4.5))
    cut(axes, [along, 2, 1 - along], aside)
    sheet.bar(axes, layer.colours, layer.title)


def _strengths(snapshot: Snapshot) -> np.ndarray:
    """Return how strong the colours are at the corners. They fade over a factor 3 in coverage."""
    shares = 1 + np.log(np.maximum(snapshot.maps["coverage"] / SEEN, 1e-9)) / np.log(3)
    return np.where(
        snapshot.support[:, None] & bool(shown_survey(snapshot).is_open),
        shares.clip(_FAINTEST, 1),
        1.0,
    )


def _paint(
    axes: Any, corners: np.ndarray, logs: np.ndarray, strengths: np.ndarray, colours: ScalarMappable
) -> None:
    """Shade triangles. Each is cut up first, since colours blend otherwise than values do."""
    if not len(corners):
        return
    weights = bernstein.lattice(2, 2)[bernstein.tiles(2, 2)].reshape(-1, 3)
    points, values, shares = (
        (weights @ corners).reshape(-1, 2),
        logs @ weights.T,
        strengths @ weights.T,
    )
    shades = 1 - shares.reshape(-1, 1) * (1 - colours.to_rgba(np.exp(values.ravel())))
    triangles = Triangulation(points[:, 0], points[:, 1], np.arange(len(points)).reshape(-1, 3))
    axes.add_collection(TriMesh(triangles, facecolors=shades), autolim=False)


def _frame(
    axes: Any, snapshot: Snapshot, box: np.ndarray, names: Any, electrodes: np.ndarray
) -> None:
    margin = 0.01 * np.ptp(box, axis=0).max()
    axes.plot(*electrodes.T, ".", color="black", markersize=3)
    axes.set(xlim=box[:, 0], ylim=(box[0, 1], box[1, 1] + margin), aspect="equal")
    for axis, name in zip((axes.xaxis, axes.yaxis), names, strict=False):
        axis.set_label_text(_with_length(snapshot, name), parse_math=False)
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))


def _width(columns: int) -> float:
    return (_WIDTH - _RIGHT) / columns - _LEFT


def _height(box: np.ndarray, columns: int, most: float) -> float:
    width, height = np.ptp(box, axis=0)
    return float(np.clip(_width(columns) * (height / width + 0.012), 0.5, most))


def _digits(box: np.ndarray, position: float) -> int:
    """Return the digits that tell a position to a hundredth of the box."""
    return 3 + int(max(np.log10(abs(position) / np.ptp(box, axis=0).min() + 1), 0))


def _with_length(snapshot: Snapshot, name: str) -> str:
    return with_unit(name, snapshot.labels.unit_of("length"))


def _spanning(values: np.ndarray) -> ScalarMappable:
    """Return colours for these values, over at least a factor 1.5."""
    low, high = (values.min(), values.max()) if len(values) else (1.0, 1.0)
    room = max(1.5 * low / high, 1.0) ** 0.5
    return ScalarMappable(LogNorm(low / room, high * room), "Spectral_r")


def _about_one(values: np.ndarray) -> ScalarMappable:
    factor = max(np.exp(np.abs(np.log(values)).max(initial=0)), 1.05)
    return ScalarMappable(LogNorm(1 / factor, factor), "RdBu_r")
