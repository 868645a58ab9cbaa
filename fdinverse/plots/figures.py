"""The pictures that the commands write."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ..printing import interval, printable
from ..run.result import Result
from ..run.snapshot import DIRACS, Patch, Snapshot
from .canvas import Canvas

Masks = Mapping[str, np.ndarray]


def save_figure(figure: Figure, path: Path) -> None:
    with matplotlib.rc_context({"agg.path.chunksize": 20_000}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(path, dpi=100)


def overview(result: Result, snapshot: Snapshot, title: str = "") -> Figure:
    figure, source = Figure(figsize=(14, 8.4)), snapshot.source_patch
    margins: Any = {"left": 0.06, "right": 0.97, "bottom": 0.07, "top": 0.89}
    places = figure.add_gridspec(2, 3, wspace=0.3, hspace=0.3, **margins)
    sizes = np.abs(source.values).mean(axis=1)
    height = source.corners[sizes.argmax(), :, -1].mean() if sizes.any() else None
    canvas = Canvas(figure, snapshot.mesh, height)
    canvas.values(places[0, 0], snapshot.data_patch, "data")
    canvas.values(places[0, 1], snapshot.patch(snapshot.state), "state")
    name = "source: Diracs' weights" if snapshot.source_degree == DIRACS else "source"
    axes = canvas.values(places[0, 2], source, name, signed=True)
    total = sum(abs(weight) for _, weight in result.sources or ())
    for position, weight in result.sources or ():
        if canvas.dim == 2 and abs(weight) > 0.1 * total and canvas.is_near(position, source):
            axes.annotate(f"Σ = {weight:.3g}", position, (9, 9), textcoords="offset points")
    canvas.cells(places[1, 0], f"mesh: {result.vertices:,} vertices")
    _convergence(figure.add_subplot(places[1, 1]), result)
    _intervals(figure.add_subplot(places[1, 2]), result)
    certificate = result.certificate
    alpha = "zero source, its cost" if result.alpha is None else f"α = {result.alpha:.4g}, optimum"
    text = f"{result.penalty} penalty, {alpha} in {interval(certificate.lower, certificate.upper)}"
    text = f"{printable(title)}: " * bool(title) + f"{text}, {certificate.kind}"
    figure.suptitle(text, parse_math=False, fontsize=14)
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
    places, canvas = figure.add_gridspec(2, 3), Canvas(figure, snapshot.mesh)
    facets = {printable(x): snapshot.patch(snapshot.state, sides[x]).corners for x in sides}
    canvas.sides(places[0, 2], places[1, 2], facets)
    canvas.cells(places[0, 0], f"first mesh: {len(snapshot.mesh.points):,} vertices")
    numbers = np.zeros_like(snapshot.state)
    for number, mask in enumerate(regions.values(), start=1):
        numbers[mask] = number
    listed = ", ".join(f"{number} {printable(x)}" for number, x in enumerate(regions, start=1))
    canvas.values(places[0, 1], snapshot.patch(numbers), f"regions: {listed[:50] or 'none'}")
    support = snapshot.patch(numbers, snapshot.support).corners
    allowed = Patch(support, np.ones(support.shape[:2]))
    canvas.values(places[1, 0], allowed, "where the source may be", signed=True, bar=False)
    canvas.values(places[1, 1], snapshot.data_patch, "data")
    figure.suptitle(printable(title), parse_math=False, fontsize=14)
    return figure


def _convergence(axes: Any, result: Result) -> None:
    for kind, style in (("estimated", "oC0"), ("guaranteed", "sC2")):
        steps = [s for s in result.history if s.kind == kind and s.upper > s.lower]
        if steps:
            widths = [(step.upper - step.lower) / step.upper for step in steps]
            axes.loglog([step.vertices for step in steps], widths, style, label=kind)
            axes.legend()
    axes.set(title="relative width of the interval", xlabel="vertices")
    axes.tick_params(which="minor", labelbottom=False)
    axes.grid(alpha=0.3)


def _intervals(axes: Any, result: Result) -> None:
    steps = [(n, s) for n, s in enumerate(result.history, start=1) if s.alpha == result.alpha][-5:]
    numbers, lower, upper, cost = np.transpose([(n, s.lower, s.upper, s.cost) for n, s in steps])
    axes.vlines(numbers, lower, upper, linewidth=8, alpha=0.4, label="interval")
    axes.plot(numbers, cost, "ok", markersize=4, label="cost")
    axes.set(title="the last steps at this α", xlabel="step", xticks=numbers)
    axes.legend()
