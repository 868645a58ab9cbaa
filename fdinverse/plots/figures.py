"""The pictures that the commands write."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec, SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ..geometry.patches import Patch
from ..printing import counted, interval, number, printable
from ..run.result import Result
from ..run.snapshot import Snapshot
from . import maps
from .answers import MOST_ANSWERS, ROW, draw_answers
from .canvas import Canvas
from .coefficient import draw_coefficient, draw_coverage, draw_stations, draw_survey_fit
from .dipoles import draw_dipoles, draw_head
from .points import draw_points

Masks = Mapping[str, np.ndarray]

_MOST_SIDES, _DPI = 18, 100
_BAR = 1.25  # inches for a colour bar and its labels


def save_figure(figure: Figure, path: Path) -> None:
    with matplotlib.rc_context({"agg.path.chunksize": 20_000}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        if path.suffix != ".png":
            return figure.savefig(path, dpi=_DPI)
        figure.set_dpi(_DPI)  # savefig would draw all twice, the first time for the layout alone
        FigureCanvasAgg(figure).print_png(path, pil_kwargs={"compress_level": 2})


def overview(result: Result, snapshot: Snapshot, title: str = "") -> Figure:
    """For a report: the data, the residual, the source, and the answers."""
    if result.dipoles is not None and snapshot.mesh.dim == 3:
        draw_head(figure := Figure(), snapshot, result.dipoles)
    elif result.unknown is not None:
        figure = _four_panels(result.unknown, snapshot)
    else:
        figure = _three_maps(result, snapshot)
    misfit, found = result.misfit, f"the source's total {number(snapshot.source_total)}"
    if result.dipoles is not None:
        found = f"the fit has {counted(len(result.dipoles), 'dipole')}"
    if snapshot.coefficient is not None:
        low, high = map(number, snapshot.coefficient_range)
        found = f"the {result.unknown} runs from {low} to {high}"
    fit = f"{misfit / result.noise:.3g} times the noise level" if result.noise else f"{misfit:.3g}"
    text = f"the misfit is {fit}, and {found}" + "; stopped at a limit" * bool(result.reason)
    figure.suptitle(_titled(title, text), parse_math=False, fontsize=14)
    return figure


def _four_panels(name: str, snapshot: Snapshot) -> Figure:
    """Of a coefficient: the fit above, and below it the map and its coverage."""
    canvas = Canvas(figure := Figure(layout="constrained"), snapshot, _height(snapshot))
    height = 1.2 + 4.4 * float(np.clip(canvas.proportion([0, 1]), 0.3, 1.3))
    above = height if snapshot.rows is None else 3.6
    figure.set_size_inches(13, above + height)
    places = figure.add_gridspec(2, 2, height_ratios=(above, height))
    if snapshot.rows is None:
        maps.draw_data(canvas, places[0])
        maps.draw_residual(canvas, places[1])
    else:
        draw_survey_fit(figure, places[0], places[1], snapshot)
    draw_coefficient(canvas, places[2], name)
    draw_coverage(canvas, places[3])
    return figure


def _three_maps(result: Result, snapshot: Snapshot) -> Figure:
    views = maps.data_view(snapshot), maps.source_view(snapshot)
    figure = Figure(layout=None if all(views) else "constrained")
    canvas = Canvas(figure, snapshot, _height(snapshot))
    proportion = float(np.clip(max(map(canvas.proportion, views)), 0.06, 2))
    stacked = proportion < 0.45
    width, height = (11, 3 + 26 * proportion) if stacked else (17, 1.4 + 3.7 * proportion)
    strip = 0.7 + ROW * min(len(result.answers), MOST_ANSWERS) if result.answers else 0.0
    figure.set_size_inches(width, height + strip)
    rows, columns = (3, 1) if stacked else (1, 3)
    if all(views):
        places = _places(figure, rows, columns, max(map(canvas.margin, views)), _BAR, strip)
    else:
        places = figure.add_gridspec(rows, columns, wspace=0.06)
        free = strip / (height + strip)
        figure.set_layout_engine("constrained", rect=(0, free, 1, 1 - free))
    maps.draw_data(canvas, places[0], with_state=result.dipoles is None)  # theirs is all peak
    maps.draw_residual(canvas, places[1])
    if result.dipoles is not None:
        draw_dipoles(canvas, places[2], result.dipoles)
    elif result.point_sources:
        draw_points(canvas, places[2], result.point_sources)
    else:
        labelled = result.sources if result.point_sources is None else ()
        maps.draw_source(canvas, places[2], labelled or ())
    if result.answers:
        box = 0.02, 0.15 / (height + strip), 0.96, (strip - 0.6) / (height + strip)
        sure = (
            "" if result.confidence is None else f", with {100 * result.confidence:g}% confidence"
        )
        draw_answers(
            figure.add_axes(box), result.answers, f"Answers: what the true source gives{sure}"
        )
    return figure


def convergence(result: Result, snapshot: Snapshot, title: str = "") -> Figure:
    """For an analyst: the mesh, the interval by step, and the search for alpha."""
    canvas = Canvas(figure := Figure(figsize=(13, 9)), snapshot, _height(snapshot))
    places = _places(figure, 2, 2, max(canvas.margin([0, 1]), 1.1), 0.65)
    canvas.cells(places[0], f"mesh: {result.vertices:,} vertices")
    for place, draw in enumerate((_search, _widths, _intervals), start=1):
        draw(figure.add_subplot(places[place]), result)
    certificate = result.certificate
    alpha = "zero source, its cost" if result.alpha is None else f"α = {result.alpha:.4g}, optimum"
    if result.dipoles is not None or (result.unknown and result.alpha is None):
        alpha = "the best fit's cost"
    elif result.unknown is not None:
        alpha = alpha.replace("optimum", "local minimum")
    text = f"{result.penalty} penalty, {alpha} in {interval(certificate.lower, certificate.upper)}"
    figure.suptitle(_titled(title, f"{text}, {certificate.kind}"), parse_math=False, fontsize=14)
    return figure


def l_curve(result: Result) -> Figure:
    figure = Figure(figsize=(6.4, 4.8), layout="constrained")
    axes, (_, misfits, norms) = figure.add_subplot(), np.transpose(result.l_curve)
    axes.loglog(misfits, norms, ".-")
    axes.loglog(result.misfit, result.source_norm, "oC3", label=f"α = {result.alpha:.3g}")
    axes.set(xlabel="misfit", ylabel="norm of the source", title="L-curve")
    axes.legend()
    return figure


def setting(snapshot: Snapshot, regions: Masks, title: str, sides: Masks) -> Figure:
    """The first mesh, its regions and sides, the source's place and the data."""
    figure = Figure(figsize=(14, 8.4), layout="constrained")
    places, canvas = figure.add_gridspec(2, 3), Canvas(figure, snapshot)
    facets = {printable(x): snapshot.patch(snapshot.state, sides[x]).corners for x in sides}
    _sides(canvas, places[0, 2], places[1, 2], facets)
    canvas.cells(places[0, 0], f"first mesh: {len(snapshot.mesh.points):,} vertices")
    numbers = np.zeros_like(snapshot.state)
    largest_first = sorted(regions, key=lambda name: -regions[name].sum())
    for index, name in enumerate(largest_first, start=1):
        numbers[regions[name]] = index
    listed = ", ".join(f"{index} {printable(x)}" for index, x in enumerate(largest_first, start=1))
    axes = canvas.panel(places[0, 1], f"regions: {listed[:50] or 'none'}", [0, 1], canvas.dim == 3)
    canvas.values(axes, snapshot.patch(numbers), [0, 1], colours := maps.spanning(numbers))
    canvas.bar(axes, colours)
    support = snapshot.patch(numbers, snapshot.support).corners
    view = [0, 1] if snapshot.support.ndim == 1 else maps.source_view(snapshot)
    sought = "the source may be" if snapshot.coefficient is None else "the coefficient may change"
    axes = canvas.panel(places[1, 0], f"where {sought}", view, support.shape[1] == 4)
    canvas.values(
        axes, Patch(support, np.ones(support.shape[:2])), view, maps.centred(np.full(1, 2))
    )
    if snapshot.stations is None:
        maps.draw_data(canvas, places[1, 1], with_state=False)
    else:
        draw_stations(canvas, places[1, 1])
    figure.suptitle(printable(title), parse_math=False, fontsize=14)
    return figure


def _places(
    figure: Figure, rows: int, columns: int, left: float, right: float, strip: float = 0.0
) -> GridSpec:
    """With these inches beside each panel. A layout engine would double the time of drawing."""
    (width, height), above, below, title = figure.get_size_inches(), 0.35, 0.55, 0.45
    return figure.add_gridspec(
        rows,
        columns,
        left=left / width,
        right=1 - right / width,
        bottom=(below + strip) / height,
        top=1 - (title + above) / height,
        wspace=(left + right) / (width / columns - left - right),
        hspace=(above + below) / ((height - title - strip) / rows - above - below),
    )


def _logarithmic(axes: Any) -> None:
    """With a few plain labels: minor ticks and typeset powers are slow to draw."""
    for axis in (axes.xaxis, axes.yaxis):
        decades = np.ptp(np.log10(axis.get_view_interval()))
        rounds = LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,), numticks=8)
        axis.set_major_locator(MaxNLocator(4) if decades < 1 else rounds)
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_locator(NullLocator())


def _titled(title: str, text: str) -> str:
    return f"{printable(title)}: {text}" if title else text[0].upper() + text[1:]


def _height(snapshot: Snapshot) -> float | None:
    """Of the strongest source."""
    source = snapshot.source_patch
    sizes = np.abs(source.values).mean(axis=1)
    return source.corners[sizes.argmax(), :, -1].mean() if sizes.any() else None


def _sides(
    canvas: Canvas, place: SubplotSpec, key: SubplotSpec, facets: dict[str, np.ndarray]
) -> None:
    """Each label's facets in a colour of their own, and beside them the key."""
    marks, dim = [], canvas.dim
    axes = canvas.panel(place, "sides", None if dim == 3 else [0, 1])
    for index, (label, given) in enumerate(facets.items()):
        colour, corners = f"C{index % 10}", canvas.flat(given, None)
        marks.append(Line2D([], [], color=colour, linewidth=6))
        distances = np.square(corners - corners.mean(axis=(0, 1))).sum(axis=(1, 2))
        if dim == 1:
            axes.plot(corners.ravel(), 0 * corners.ravel(), "o", color=colour)
            axes.set_yticks([])
        elif dim == 2:
            axes.add_collection(LineCollection(list(corners), colors=colour, linewidths=5))
        else:
            axes.add_collection(Poly3DCollection(corners, facecolors=colour, alpha=0.4))
        widths = canvas.high - canvas.low
        if index < _MOST_SIDES and (
            dim < 3 or widths.min() > 0.2 * widths.max()
        ):  # else they overlap
            style = {"bbox": {"fc": "white", "ec": colour, "pad": 2}, "zorder": 99}
            at = np.append(corners[distances.argmin()].mean(axis=0), [0] * (dim == 1))
            name = label.rpartition(":")[0][:20]
            axes.text(*at, name, ha="center", va="center", parse_math=False, **style)
    labels = [f" {label[:45]}" for label in facets]  # a leading underscore would hide one
    beside = canvas.figure.add_subplot(key)
    beside.set_axis_off()
    legend = beside.legend(marks[:_MOST_SIDES], labels[:_MOST_SIDES], loc="upper center")
    for text in legend.get_texts():
        text.set_parse_math(False)


def _search(axes: Any, result: Result) -> None:
    steps = [(step.alpha, step.misfit) for step in result.history if step.alpha is not None]
    if len({alpha for alpha, _ in steps}) > 1:
        axes.loglog(*np.transpose(steps), "o-", color="0.6", markerfacecolor="C0", label="steps")
        axes.loglog(*steps[-1], "oC3", label="result")
        axes.set(title="the search for α", xlabel="α", ylabel="misfit")
    else:
        numbers, misfits = zip(*enumerate((x.misfit for x in result.history), start=1), strict=True)
        axes.plot(numbers, misfits, "o-", label="steps")
        axes.set(
            title=f"the misfit{_at_alpha(result)}", xlabel="step", ylabel="misfit", xticks=numbers
        )
    if result.noise:
        axes.axhline(result.noise, color="k", linestyle=":", label="noise level")
    if axes.get_xscale() == "log":
        _logarithmic(axes)
    axes.legend()


def _at_alpha(result: Result) -> str:
    return " at this α" * (result.alpha is not None)


def _widths(axes: Any, result: Result) -> None:
    for kind, style in (("estimated", "oC0"), ("guaranteed", "sC2")):
        steps = [s for s in result.history if s.kind == kind and s.upper > s.lower]
        if steps:
            widths = [(step.upper - step.lower) / step.upper for step in steps]
            axes.loglog([step.vertices for step in steps], widths, style, label=kind)
            axes.legend()
    axes.set(title="relative width of the interval", xlabel="vertices")
    if axes.get_xscale() == "log":
        _logarithmic(axes)
    axes.grid(alpha=0.3)


def _intervals(axes: Any, result: Result) -> None:
    steps = [(n, s) for n, s in enumerate(result.history, start=1) if s.alpha == result.alpha][-5:]
    numbers, lower, upper, cost = np.transpose([(n, s.lower, s.upper, s.cost) for n, s in steps])
    axes.vlines(numbers, lower, upper, linewidth=8, alpha=0.4, label="interval")
    axes.plot(numbers, cost, "ok", markersize=4, label="cost")
    axes.set(title=f"the last steps{_at_alpha(result)}", xlabel="step", xticks=numbers)
    axes.legend()
