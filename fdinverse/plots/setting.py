"""check.png: how a case was understood."""

from collections.abc import Mapping

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ..printing import printable
from ..results.snapshot import Snapshot
from .canvas import MAP, Canvas
from .data import draw_data
from .page import centred, spanning

Masks = Mapping[str, np.ndarray]

_MOST_SIDES = 18


def setting(snapshot: Snapshot, regions: Masks, sides: Masks, case: str, subject: str) -> Figure:
    """Draw the first mesh, its regions and sides, the place of the unknown, and the data."""
    figure = Figure(figsize=(14, 8.4), layout="constrained")
    places, canvas = figure.add_gridspec(2, 3), Canvas(figure, snapshot)
    facets = {printable(x): snapshot.patch(snapshot.state, sides[x]).corners for x in sides}
    _sides(canvas, places[0, 2], places[1, 2], facets)
    canvas.cells(places[0, 0], f"first mesh: {len(snapshot.mesh.points):,} vertices")

    numbers = np.zeros_like(snapshot.state)
    largest_first = dict(enumerate(sorted(regions, key=lambda name: -regions[name].sum()), start=1))
    for index, name in largest_first.items():
        numbers[regions[name]] = index
    key = ", ".join(f"{index} {printable(name)}" for index, name in largest_first.items())
    axes = canvas.panel(places[0, 1], f"regions: {key[:50] or 'none'}", MAP, canvas.dim == 3)
    canvas.values(axes, snapshot.patch(numbers), MAP, colours := spanning(numbers))
    canvas.bar(axes, colours)

    support = snapshot.patch(np.ones_like(numbers), snapshot.support)
    view = MAP if support.dim == 3 or canvas.dim < 3 else snapshot.source_axes
    axes = canvas.panel(places[1, 0], f"where the {subject} is sought", view, support.dim == 3)
    canvas.values(axes, support, view, centred(np.full(1, 2)))
    draw_data(snapshot.data, canvas, places[1, 1], with_state=False)
    figure.suptitle(printable(case), parse_math=False, fontsize=14)
    return figure


def _sides(canvas: Canvas, place: SubplotSpec, key: SubplotSpec, facets: Masks) -> None:
    """Draw each label's facets in a colour of their own, and beside them the key."""
    marks, dim = [], canvas.dim
    axes = canvas.panel(place, "sides", None if dim == 3 else MAP)
    has_room = dim < 3 or canvas.widths.min() > 0.2 * canvas.widths.max()  # else the names overlap
    for index, (text, given) in enumerate(facets.items()):
        colour, corners = f"C{index % 10}", canvas.flat(given, None)
        marks.append(Line2D([], [], color=colour, linewidth=6))
        if dim == 1:
            axes.plot(corners.ravel(), 0 * corners.ravel(), "o", color=colour)
            axes.set_yticks([])
        elif dim == 2:
            axes.add_collection(LineCollection(list(corners), colors=colour, linewidths=5))
        else:
            axes.add_collection(Poly3DCollection(corners, facecolors=colour, alpha=0.4))
        if index < _MOST_SIDES and has_room:
            distances = np.square(corners - corners.mean(axis=(0, 1))).sum(axis=(1, 2))
            middle = np.append(corners[distances.argmin()].mean(axis=0), [0] * (dim == 1))
            style = {
                "bbox": {"fc": "white", "ec": colour, "pad": 2},
                "zorder": 99,
                "parse_math": False,
            }
            axes.text(*middle, text.rpartition(":")[0][:20], ha="center", va="center", **style)
    labels = [f" {text[:45]}" for text in facets]  # a leading underscore would hide one
    beside = canvas.figure.add_subplot(key)
    beside.set_axis_off()
    for entry in beside.legend(
        marks[:_MOST_SIDES], labels[:_MOST_SIDES], loc="upper center"
    ).get_texts():
        entry.set_parse_math(False)
