"""The panel of fitted parameters, and the overview of a steady fit of them alone."""

import textwrap
from typing import Any

from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from ..printing import printable
from ..results.parameters import FoundParameters
from ..results.result import Result
from ..results.snapshot import Snapshot
from .answers import draw_answers, strip_height
from .canvas import MAP, Canvas
from .data import draw_fit
from .overview import panels
from .page import fixed_grid

_MOST_IN_MATRIX = 6


@panels.register
def _(found: FoundParameters, result: Result, snapshot: Snapshot) -> Figure:
    strip = strip_height(result.answers)
    canvas = Canvas(figure := Figure(figsize=(17, 5.2 + strip)), snapshot)
    places = fixed_grid(figure, 1, 3, max(canvas.margin(MAP), 0.95), 1.25, strip)
    draw_fit(snapshot.data, canvas, places[0], places[1])
    draw_parameters(found, canvas, places[2])
    if result.answers:
        draw_answers(figure, result.answers, result.confidence)
    return figure


def draw_parameters(found: FoundParameters, canvas: Canvas, place: SubplotSpec) -> None:
    """Write the values with their errors, and below them the correlations and the notes."""
    axes: Any = canvas.figure.add_subplot(place)
    axes.set_axis_off()
    axes.set_title("Parameters ± one standard error", y=1)
    lines, names = found.spelled(), [printable(name)[:6] for name in found.parameters]
    if found.correlation and 1 < len(names) <= _MOST_IN_MATRIX:
        lines += ["", "Correlations", " " * 6 + "".join(f"{name:>7}" for name in names)]
        lines += [
            f"{name:6}" + "".join(f"{x:7.2f}" for x in row)
            for name, row in zip(names, found.correlation, strict=True)
        ]
    for note in found.parameter_notes:
        lines += ["", *textwrap.wrap(f"Note: {note}.", 46)]
    size = min(13, 210 / len(lines), 560 / max(map(len, lines)))
    axes.text(0, 0.97, "\n".join(lines), family="monospace", size=size, va="top", parse_math=False)
