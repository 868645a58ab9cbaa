"""Draw values on cells, facets or points, in one, two or three dimensions."""

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from adaptivity.mesh.labels import on_facets
from adaptivity.mesh.piece import MeshArrays
from adaptivity.mesh.soundness import are_outer, facet_numbers

from ..run.snapshot import Patch

_MOST_SIDES = 18
_MOST_TRIANGLES = 60_000  # finer meshes show as their cells' size, since lines would fill the panel


class Canvas:
    """Panels of one mesh. A volume is cut by the plane z = `height`."""

    def __init__(self, figure: Figure, mesh: MeshArrays, height: float | None = None) -> None:
        self.figure, self.mesh, self.dim = figure, mesh, mesh.dim
        self.low, self.high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        extent = self.high[-1] - self.low[-1]
        height = self.low[-1] + extent / 2 if height is None else height
        self.height = np.clip(height, self.low[-1] + 0.01 * extent, self.high[-1] - 0.01 * extent)

    def values(
        self, place: SubplotSpec, patch: Patch, title: str, signed: bool = False, bar: bool = True
    ) -> Any:
        """`signed` centres the colours on 0, and sizes points by their value."""
        count = patch.corners.shape[1]
        axes = self._axes(place, title, spatial=self.dim == 3 and count < 4)
        if self.dim == 1:
            self._on_line(axes, patch, signed)
            return axes
        if count == 4:
            patch = sliced(patch, self.height)
        top = np.abs(patch.values).max(initial=0) or 1.0
        scale = Normalize(-top, top) if signed else Normalize()
        scale.autoscale_None(patch.values)
        colours = ScalarMappable(scale, "RdBu_r" if signed else "viridis")
        style: dict[str, Any] = {"norm": scale, "cmap": colours.cmap}
        if count == 1:
            sizes = 6 + 120 * np.abs(patch.values[:, 0]) / top if signed else 30
            style |= {"edgecolors": "k", "linewidths": 0.3, "zorder": 3}
            axes.scatter(*patch.corners[:, 0].T, s=sizes, c=patch.values[:, 0], **style)
        elif count == self.dim:
            kind: Any = LineCollection if self.dim == 2 else Poly3DCollection
            style |= {"array": patch.values.mean(axis=1), "linewidths": 5 * (self.dim == 2)}
            axes.add_collection(kind(patch.corners, **style))
        elif len(patch.values):
            x, y = patch.corners.reshape(-1, 2).T
            triangles = np.arange(len(x)).reshape(-1, 3)
            axes.tripcolor(x, y, triangles, patch.values.ravel(), shading="gouraud", **style)
        if bar:
            self.figure.colorbar(colours, ax=axes, shrink=0.8)
        return axes

    def sides(self, place: SubplotSpec, key: SubplotSpec, facets: dict[str, np.ndarray]) -> None:
        """Each label's facets in a colour of their own, and beside them the key."""
        axes, marks = self._axes(place, "sides", spatial=self.dim == 3), []
        for number, (label, corners) in enumerate(facets.items()):
            colour = f"C{number % 10}"
            marks.append(Line2D([], [], color=colour, linewidth=6))
            distances = np.square(corners - corners.mean(axis=(0, 1))).sum(axis=(1, 2))
            if self.dim == 1:
                axes.plot(corners.ravel(), 0 * corners.ravel(), "o", color=colour)
                axes.set_yticks([])
            elif self.dim == 2:
                axes.add_collection(LineCollection(list(corners), colors=colour, linewidths=5))
            else:
                axes.add_collection(Poly3DCollection(corners, facecolors=colour, alpha=0.4))
            if number < _MOST_SIDES:
                style = {"bbox": {"fc": "white", "ec": colour, "pad": 2}, "zorder": 99}
                at = np.append(corners[distances.argmin()].mean(axis=0), [0] * (self.dim == 1))
                name = label.rpartition(":")[0][:20]
                axes.text(*at, name, ha="center", va="center", parse_math=False, **style)
        labels = [f" {label[:45]}" for label in facets]  # a leading underscore would hide one
        beside = self.figure.add_subplot(key)
        beside.set_axis_off()
        legend = beside.legend(marks[:_MOST_SIDES], labels[:_MOST_SIDES], loc="upper center")
        for text in legend.get_texts():
            text.set_parse_math(False)

    def is_near(self, position: tuple[float, ...], patch: Patch) -> bool:
        near = np.abs(patch.corners - position) < 0.03 * (self.high - self.low)
        return bool(near.all(axis=2).any())

    def cells(self, place: SubplotSpec, title: str) -> None:
        corners = self.mesh.points[self.mesh.cells]
        sizes = np.linalg.norm(corners - corners[:, :1], axis=2).max(axis=1)
        patch = Patch(corners, np.log10(sizes)[:, None].repeat(self.dim + 1, axis=1))
        if self.dim == 1 or (self.dim == 2 and len(corners) > _MOST_TRIANGLES):
            self.values(place, patch, f"{title}, log10 of the cell size")
            return
        axes = self._axes(place, title, spatial=False)
        corners = corners if self.dim == 2 else sliced(patch, self.height).corners
        outlines = np.hstack([corners[:, [0, 1, 2, 0]], np.full_like(corners[:, :1], np.nan)])
        axes.plot(*outlines.reshape(-1, 2).T, "k", linewidth=min(0.5, 12 / len(corners) ** 0.5))

    def _axes(self, place: SubplotSpec, title: str, spatial: bool) -> Any:
        axes: Any = self.figure.add_subplot(place, projection="3d" if spatial else None)
        cut = f", at z = {self.height:.3g}" if self.dim == 3 and not spatial else ""
        axes.set_title(title + cut, parse_math=False)
        margin = 0.03 * (self.high - self.low)
        limits = np.transpose([self.low - margin, self.high + margin])
        for name, ends in zip("xyz"[: 3 if spatial else 2], limits, strict=False):
            axes.set(**{f"{name}lim": ends, f"{name}label": name})
        axes.locator_params(nbins=4)
        if spatial:
            axes.set_box_aspect(self.high - self.low, zoom=0.9)
        elif self.dim > 1 and np.ptp(np.log10(self.high - self.low)[:2]) < 1:
            axes.set_aspect("equal")
        if self.dim == 2:
            axes.add_collection(LineCollection(self._outline, colors="0.4", lw=0.6, zorder=2))
        return axes

    @cached_property
    def _outline(self) -> list[np.ndarray]:
        """The boundary and the tagged interfaces."""
        outer = on_facets(self.mesh.cells, are_outer(facet_numbers(self.mesh.cells)))
        return list(self.mesh.points[np.vstack([outer, self.mesh.facet_tags[:, :2]])])

    @staticmethod
    def _on_line(axes: Any, patch: Patch, signed: bool) -> None:
        x, values = patch.corners[:, :, 0], patch.values
        if x.shape[1] == 2:
            axes.plot(*(np.column_stack([v, np.full(len(v), np.nan)]).ravel() for v in (x, values)))
            return
        axes.plot(x, values, "oC0", markersize=4)
        if signed:
            axes.vlines(x, 0, values)
            axes.axhline(0, color="0.4", linewidth=0.6)


def sliced(patch: Patch, height: float) -> Patch:
    """The triangles in which tetrahedra meet the plane z = height."""
    rows = np.concatenate([patch.corners, patch.values[:, :, None]], axis=2)
    rows = np.take_along_axis(rows, np.argsort(rows[:, :, 2], axis=1)[:, :, None], axis=1)
    below = np.count_nonzero(rows[:, :, 2] < height, axis=1)
    triangles = []
    for count, edges in ((1, "01 02 03"), (2, "02 03 13"), (2, "02 13 12"), (3, "03 13 23")):
        ends = [[int(corner) for corner in edge] for edge in edges.split()]
        first, last = np.moveaxis(rows[below == count][:, ends], 2, 0)
        fraction = (height - first[:, :, 2:3]) / (last[:, :, 2:3] - first[:, :, 2:3])
        triangles.append(first + fraction * (last - first))
    cut = np.concatenate(triangles)
    return Patch(cut[:, :, :2], cut[:, :, 3])
