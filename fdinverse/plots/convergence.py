"""convergence.png and l-curve.png: how a run has come to its result."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..printing import interval
from ..results.result import Result
from ..results.snapshot import Snapshot
from .canvas import MAP, Canvas
from .page import entitled, fixed_grid, plain_log_ticks


def convergence(result: Result, snapshot: Snapshot, case: str = "") -> Figure:
    """Draw the mesh, the search for alpha, and the interval by step."""
    canvas = Canvas(figure := Figure(figsize=(13, 9)), snapshot)
    places = fixed_grid(figure, 2, 2, max(canvas.margin(MAP), 1.1), 0.65)
    canvas.cells(places[0], f"mesh: {result.vertices:,} vertices")
    for place, draw in enumerate((_search, _widths, _intervals), start=1):
        draw(axes := figure.add_subplot(places[place]), result)
        if axes.get_xscale() == "log":
            for axis in (axes.xaxis, axes.yaxis):
                plain_log_ticks(axis, *axis.get_view_interval())
    certificate = result.certificate
    bounds = f"{interval(certificate.lower, certificate.upper)}, {certificate.kind}"
    return entitled(
        figure, case, f"{result.penalty} penalty, {result.found.enclosed(result.alpha)} in {bounds}"
    )


def l_curve(result: Result) -> Figure:
    figure = Figure(figsize=(6.4, 4.8), layout="constrained")
    axes, (_, misfits, norms) = figure.add_subplot(), np.transpose(result.l_curve)
    axes.loglog(misfits, norms, ".-")
    axes.loglog(result.misfit, result.source_norm, "oC3", label=f"α = {result.alpha:.3g}")
    axes.set(xlabel="misfit", ylabel="norm of the source", title="L-curve")
    axes.legend()
    return figure


def _search(axes: Any, result: Result) -> None:
    steps = [(step.alpha, step.misfit) for step in result.history if step.alpha is not None]
    if len({alpha for alpha, _ in steps}) > 1:
        axes.loglog(*np.transpose(steps), "o-", color="0.6", markerfacecolor="C0", label="steps")
        axes.loglog(*steps[-1], "oC3", label="result")
        axes.set(title="the search for α", xlabel="α", ylabel="misfit")
    else:
        numbers = range(1, len(result.history) + 1)
        axes.plot(numbers, [step.misfit for step in result.history], "o-", label="steps")
        axes.set(
            title=f"the misfit{_at_alpha(result)}", xlabel="step", ylabel="misfit", xticks=numbers
        )
    if result.noise:
        axes.axhline(result.noise, color="k", linestyle=":", label="noise level")
    axes.legend()


def _widths(axes: Any, result: Result) -> None:
    for kind, style in (("estimated", "oC0"), ("guaranteed", "sC2")):
        if steps := [s for s in result.history if s.kind == kind and s.upper > s.lower]:
            widths = [(step.upper - step.lower) / step.upper for step in steps]
            axes.loglog([step.vertices for step in steps], widths, style, label=kind)
            axes.legend()
    axes.set(title="relative width of the interval", xlabel="vertices")
    axes.grid(alpha=0.3)


def _intervals(axes: Any, result: Result) -> None:
    steps = [(n, s) for n, s in enumerate(result.history, start=1) if s.alpha == result.alpha][-5:]
    numbers, lower, upper, cost = np.transpose([(n, s.lower, s.upper, s.cost) for n, s in steps])
    axes.vlines(numbers, lower, upper, linewidth=8, alpha=0.4, label="interval")
    axes.plot(numbers, cost, "ok", markersize=4, label="cost")
    axes.set(title=f"the last steps{_at_alpha(result)}", xlabel="step", xticks=numbers)
    axes.legend()


def _at_alpha(result: Result) -> str:
    return " at this α" * (result.alpha is not None)
