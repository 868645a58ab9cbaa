"""Draw values on cells, facets, points or pixels, in one, two or three dimensions."""

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import FuncFormatter, MaxNLocator, ScalarFormatter
from matplotlib.transforms import (
    Bbox,
    ScaledTranslation,
    TransformedBbox,
    blended_transform_factory,
)
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from adaptivity.mesh.labels import on_facets
from adaptivity.mesh.soundness import are_outer, facet_numbers

from ..geometry.patches import Patch, Tiling, parts_for
from ..results.snapshot import Snapshot
from ..statement.labels import with_unit

View = list[int] | None  # the two axes of a map, or None for a picture in space

MAP = [0, 1]
_SEEN_FROM = {(0, 1): ", from above", (0, 2): ", from the front", (1, 2): ", from the right"}
_MOST_INSTRUMENTS = 2_000
_MOST_TRIANGLES = 60_000  # finer meshes show as their cells' size, since lines would fill the panel
_FAR = 100  # times the site's size, from which the rest of a mesh is not shown
_RIM = 0.03  # of the domain's size, that a panel shows around it
_ROUND = [1, 2, 2.5, 5, 10]
_THINNEST = 1 / 40  # a map that is thinner would show nothing in its true proportions


class Canvas:
    """Panels of one mesh, in the user's coordinates.

    A volume is cut by the plane z = `height`, which passes through the strongest source.
    """

    def __init__(self, figure: Figure, snapshot: Snapshot) -> None:
        self.figure, self.snapshot, self.mesh = figure, snapshot, snapshot.mesh
        self.dim, points = self.mesh.dim, snapshot.to_user(self.mesh.points)
        self.low, self.high = points.min(axis=0), points.max(axis=0)
        self._is_cropped = np.ptp(points, axis=0).max() > _FAR * np.ptp(snapshot.box, axis=0).max()
        if self._is_cropped:  # a plane shows its site
            self.low, self.high = snapshot.box
        self.widths = self.high - self.low

    def visible(self, patch: Patch) -> Patch:
        """Return the part of a patch that reaches into the panels."""
        if not self._is_cropped:
            return patch
        low, high = self.low - _RIM * self.widths, self.high + _RIM * self.widths
        return patch[
            ((patch.corners.max(axis=1) > low) & (patch.corners.min(axis=1) < high)).all(axis=1)
        ]

    @cached_property
    def height(self) -> float:
        source, middle = self.snapshot.source_patch, (self.low + self.high)[-1] / 2
        sizes, reach = np.abs(source.values).mean(axis=1), 0.49 * self.widths[-1]
        height = source.corners[sizes.argmax(), :, -1].mean() if sizes.any() else middle
        return np.clip(height, middle - reach, middle + reach)

    def seen_from(self, view: View) -> str:
        """Return the words that a title needs on a flat view of a volume."""
        return _SEEN_FROM[view[0], view[1]] if view and self.dim == 3 else ""

    def instruments(self, view: View) -> np.ndarray:
        """Return where a panel has the sensors or stations, unless they are too many to mark."""
        points = self.snapshot.data.instruments
        if points is None or len(points) > _MOST_INSTRUMENTS:
            points = self.mesh.points[:0]
        return self.flat(points, view)

    def proportion(self, view: View) -> float:
        """Return a panel's height over its width."""
        if view is None or self.dim == 1:
            return 0.75
        width, height = np.ptp(self.mesh.points, axis=0)[view]
        return float(height / width)

    def panel(self, place: SubplotSpec, title: str, view: View, cut: bool = False) -> Any:
        axes: Any = self.figure.add_subplot(place, projection=None if view else "3d")
        axes.set_title(
            f"{title}, at z = {self.height:.4g}" if cut else title, y=1, parse_math=False
        )
        widths, shown, chart = self.widths, self._shown(view), self.snapshot.chart
        unit = self.snapshot.labels.unit_of("length")
        names = (
            ("longitude", "latitude")
            if chart and chart.in_degrees
            else [with_unit(x, unit) for x in "xyz"]
        )
        for letter, axis in zip("xyz", shown, strict=False):
            ends = self.low[axis] - _RIM * widths[axis], self.high[axis] + _RIM * widths[axis]
            axes.set(**{f"{letter}lim": ends, f"{letter}label": names[axis]})
            ticks = getattr(axes, f"{letter}axis")
            ticks.label.set_parse_math(False)
            ticks.set_major_formatter(FuncFormatter(_tick))
            ticks.set_major_locator(self._locator(axis, view))
            if view is None:
                ticks.labelpad = 12
                if widths[axis] < 0.15 * widths.max():  # they would run into the next axis's
                    ticks.set_ticks([])
        if view is None:
            axes.set_box_aspect(widths, zoom=0.85)
        elif self.dim > 1 and _THINNEST < self.proportion(view) < 1 / _THINNEST:
            axes.set_aspect(self.proportion(view) * widths[view[0]] / widths[view[1]])
        if self.dim == 2:
            axes.plot(*_polyline(self.walls), color="0.25", linewidth=0.8, zorder=2)
        return axes

    def margin(self, view: View) -> float:
        """Return the inches that the labels need on a panel's left."""
        if view is None or self.dim == 1:
            return 1.0
        ticks = self._locator(view[1], view).tick_values(self.low[view[1]], self.high[view[1]])
        return 0.5 + 0.09 * max(len(_tick(x)) for x in ticks)

    def flat(self, corners: np.ndarray, view: View) -> np.ndarray:
        """Return where a panel has these points."""
        corners = self.snapshot.to_user(corners)
        return corners[..., view] if view and corners.shape[-1] == 3 else corners

    def values(
        self, axes: Any, patch: Patch, view: View, colours: ScalarMappable, sized: bool = False
    ) -> None:
        """Draw a patch on a panel. `sized` draws larger points for larger values."""
        if self.dim == 1:
            return _on_line(axes, patch.tiled(), sized)
        patch = (patch.sliced(self.height) if patch.dim == 3 else self.visible(patch)).tiled()
        corners, count = self.flat(patch.corners, view), patch.corners.shape[1]
        style: dict[str, Any] = {"norm": colours.norm, "cmap": colours.cmap}
        if count == 1:
            shares = np.abs(patch.values[:, 0]) / (np.abs(patch.values).max(initial=0) or 1.0)
            sizes = (20 + 130 * shares if sized else 50) * min(1, 200 / max(len(shares), 1)) ** 0.7
            style |= {"edgecolors": "k", "linewidths": 0.6 * (len(shares) < 2_000), "zorder": 4}
            axes.scatter(*corners[:, 0].T, s=sizes, c=patch.values[:, 0], **style)
        elif count == corners.shape[2]:
            kind: Any = LineCollection if view else Poly3DCollection
            style |= {"array": patch.values.mean(axis=1), "linewidths": 5 * bool(view)}
            axes.add_collection(kind(corners, **style))
        elif len(patch.values):
            x, y = corners.reshape(-1, 2).T
            triangles = np.arange(len(x)).reshape(-1, 3)
            mesh = axes.tripcolor(x, y, triangles, patch.values.ravel(), shading="gouraud", **style)
            mesh.set_in_layout(False)  # a layout would measure each triangle

    def contours(self, axes: Any, values: np.ndarray, colours: ScalarMappable) -> None:
        """Draw the contours of a continuous function in 2D, with their levels written on them."""
        levels = MaxNLocator(12, steps=_ROUND).tick_values(*colours.get_clim())[1:-1]
        tiling = Tiling(self.mesh, parts_for(2, self.snapshot.degree, len(values)))
        (x, y), nodal = self.flat(tiling.points, None).T, tiling.at_points(values)
        if len(levels := levels[(nodal.min() < levels) & (levels < nodal.max())]):
            lines = axes.tricontour(x, y, tiling.cells, nodal, levels, colors="w", linewidths=0.7)
            axes.clabel(lines, fmt="%.6g", fontsize=8)

    def bar(self, axes: Any, colours: ScalarMappable, quantity: str = "") -> Any:
        """Add the scale of a panel's values, in the user's words for them, and return its axes."""
        words = self.snapshot.labels.title(quantity, "").strip() if quantity else ""
        if self.dim == 1:
            axes.set_ylabel(words, parse_math=False)
            return axes
        style: dict[str, Any] = {"ax": axes}
        if axes.name == "3d":
            style |= {"shrink": 0.6, "pad": 0.12}
        elif self.figure.get_layout_engine() is None:
            style["cax"] = self._beside(axes)
        bar = self.figure.colorbar(colours, format=ScalarFormatter(useOffset=False), **style)
        bar.set_label(words, parse_math=False)
        return bar.ax

    def is_near(self, position: tuple[float, ...], patch: Patch) -> bool:
        near = np.abs(self.flat(patch.corners, None) - position) < 0.03 * self.widths
        return bool(near.all(axis=2).any())

    def cells(self, place: SubplotSpec, title: str) -> None:
        corners, view = self.mesh.points[self.mesh.cells], MAP
        sizes = np.linalg.norm(corners - corners[:, :1], axis=2).max(axis=1)
        patch = Patch(corners, np.log10(sizes)[:, None].repeat(self.dim + 1, axis=1))
        if self.dim == 1 or (self.dim == 2 and len(corners) > _MOST_TRIANGLES):
            axes = self.panel(place, f"{title}, log10 of the cell size", view)
            colours = ScalarMappable(Normalize(patch.values.min(), patch.values.max()))
            self.values(axes, patch, view, colours)
            self.bar(axes, colours)
            return
        axes = self.panel(place, title, view, cut=self.dim == 3)
        corners = self.flat(corners, view) if self.dim == 2 else patch.sliced(self.height).corners
        outlines = _polyline(corners[:, [0, 1, 2, 0]])
        axes.plot(*outlines, "k", linewidth=min(0.5, 12 / len(corners) ** 0.5))

    def _beside(self, axes: Any) -> Any:
        """Return narrow axes that follow a panel's right edge, whatever its proportions."""
        inches = self.figure.dpi_scale_trans + ScaledTranslation(1, 0, axes.transAxes)
        to_figure = blended_transform_factory(inches, axes.transAxes) - self.figure.transFigure
        place = TransformedBbox(Bbox.from_bounds(0.15, 0, 0.18, 1), to_figure)
        return self.figure.add_axes(place.bounds, axes_locator=lambda *_: place)

    def _shown(self, view: View) -> list[int]:
        return (view or [0, 1, 2])[: self.dim]

    def _locator(self, axis: int, view: View) -> MaxNLocator:
        share = self.widths[axis] / self.widths[self._shown(view)].max()
        count = int(np.clip(6 * share, 1, 5 if view else 3))
        return MaxNLocator(count, steps=_ROUND, min_n_ticks=min(count, 2))

    @cached_property
    def walls(self) -> np.ndarray:
        """The corners of the boundary's facets, and of the tagged interfaces'."""
        outer = on_facets(self.mesh.cells, are_outer(facet_numbers(self.mesh.cells)))
        return self.flat(self.mesh.points[np.vstack([outer, self.mesh.facet_tags[:, :-1]])], None)


def _tick(value: float, _: object = None) -> str:
    return f"{value + 0.0:,.10g}"


def _polyline(lines: np.ndarray) -> np.ndarray:
    """Return the x and y of many lines as those of one with gaps, which is drawn much faster."""
    return np.hstack([lines, np.full_like(lines[:, :1], np.nan)]).reshape(-1, 2).T


def _on_line(axes: Any, patch: Patch, stems: bool) -> None:
    x, values = patch.corners[:, :, 0], patch.values
    if x.shape[1] == 2:
        axes.plot(*_polyline(np.stack([x, values], axis=2)))
        return
    axes.plot(x, values, "ok", markersize=4)
    if stems:
        axes.vlines(x, 0, values)
        axes.axhline(0, color="0.4", linewidth=0.6)
