"""posterior.png: the mean and the deviations, the next places, and what each statement rests on."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from ..printing import interval
from ..results.design import RANKING, ShownUnread
from ..results.posterior import DEVIATION, MEAN, NODES, SAMPLES, STATE_DEVIATION
from ..results.result import Result
from ..results.snapshot import Snapshot
from .answers import draw_answers, strip_height
from .canvas import MAP, Canvas
from .curves import time_axis
from .data import mark_instruments
from .marks import label
from .overview import page, source_view
from .page import centred, entitled, fixed_grid, spanning

_STATEMENTS = 1.0  # inches
_MOST_DRAWS, _MOST_PLACES = 5, 20


def posterior(result: Result, snapshot: Snapshot, case: str = "") -> Figure:
    return entitled(_panels(snapshot.data, result, snapshot), case, "how sure the unknown is")


@page.register(ShownUnread)
def _panels(data: Any, result: Result, snapshot: Snapshot) -> Figure:
    canvas = Canvas(figure := Figure(), snapshot)
    names = [x for x in (MEAN, DEVIATION, STATE_DEVIATION) if x in snapshot.maps]
    is_history = "t" in snapshot.tables.get(NODES, ())
    count = max(len(names) + is_history, 1)
    proportion = float(np.clip(canvas.proportion(source_view(snapshot)), 0.15, 1.5))
    is_stacked, strip = proportion < 0.45, strip_height(result.answers)
    width = 13 if is_stacked else 17
    height = 0.5 + count * (1 + 10 * proportion) if is_stacked else 1.4 + 3.7 * proportion
    figure.set_size_inches(width, height + strip + _STATEMENTS)
    shape = (count, 1) if is_stacked else (1, max(count, 2))
    places = [*fixed_grid(figure, *shape, max(canvas.margin(MAP), 0.95), 1.25, strip + _STATEMENTS)]  # type: ignore[misc]
    if is_history:
        _history(canvas, places.pop(0))
    for name, place in zip(names, places, strict=False):
        axes, view = _map(canvas, place, name, result.unknown)
        if name != MEAN:
            _candidates(canvas, axes, view, result)
    if not names and not is_history:
        _candidates(canvas, canvas.panel(places[0], "Candidates", MAP), MAP, result)
    text = "\n".join(textwrap.shorten(x, 11 * width) for x in _statements(result, snapshot))
    place = 0.02, (strip + 0.1) / figure.get_figheight()
    figure.text(*place, text, size=11, linespacing=1.6, parse_math=False)
    if result.answers:
        draw_answers(figure, result.answers, result.confidence)
    return figure


def _statements(result: Result, snapshot: Snapshot) -> list[str]:
    """Return one sentence each on the mesh's error, the proved range and the posterior."""
    certificate = result.certificate
    mesh = (
        "it was refined until the posterior had settled" if result.reason is None else result.reason
    )
    if snapshot.data.are_read:
        ends = interval(certificate.lower, certificate.upper)
        mesh = f"without any mesh the cost lies in {ends} ({certificate.kind}); {mesh}"
    ranges = "none, since no question was asked"
    if answers := result.answers.values():
        is_open = all(x.lower is None and x.upper is None for x in answers)
        ranges = (
            f"none, since {next(iter(answers)).note}"
            if is_open
            else "the bars below, which hold for a source of any shape"
        )
    trust = result.posterior.trust()
    return [
        f"Mesh: {mesh}.",
        f"Proved range: {ranges}.",
        f"Posterior: {trust[0].lower()}{trust[1:]}",
    ]


def _map(canvas: Canvas, place: SubplotSpec, name: str, coefficient: str | None) -> tuple[Any, Any]:
    snapshot, is_state = canvas.snapshot, name == STATE_DEVIATION
    view = source_view(snapshot)
    mask = snapshot.support if not is_state or snapshot.source_patch.dim == 2 < canvas.dim else None
    patch = canvas.visible(snapshot.patch(snapshot.maps[name], mask))
    quantity = "state" if is_state else "" if coefficient else "source"
    whose = (
        "the state" + ", at the last reading" * bool(snapshot.timeline)
        if is_state
        else "the source"
    )
    whose = f"log({coefficient} / prior)" if coefficient and not is_state else whose
    values = patch.samples
    colours = spanning(values, "magma_r")
    if name == MEAN:
        colours = centred(values) if values.min() < 0 < values.max() else spanning(values)
    title = f"{'Mean' if name == MEAN else 'Deviation'} of {whose}"
    axes = canvas.panel(place, title, view, patch.dim == 3)
    canvas.values(axes, patch, view, colours)
    canvas.bar(axes, colours, quantity)
    mark_instruments(snapshot.data, canvas, axes) if view == MAP else None
    return axes, view


def _history(canvas: Canvas, place: SubplotSpec) -> None:
    snapshot, axes = canvas.snapshot, canvas.figure.add_subplot(place)
    times, mean, deviation = snapshot.tables[NODES].values()
    band = mean - 2 * deviation, mean + 2 * deviation
    axes.fill_between(times, *band, alpha=0.25, linewidth=0)
    for draw in [*snapshot.tables.get(SAMPLES, {}).values()][1 : 1 + _MOST_DRAWS]:
        axes.plot(times, draw, color="0.4", linewidth=0.6)
    axes.plot(times, mean)
    axes.set_title("History: the mean, and two deviations", y=1)
    axes.set_ylabel(snapshot.labels.title("source", "Source"), parse_math=False)
    time_axis(axes, snapshot)


def _candidates(canvas: Canvas, axes: Any, view: Any, result: Result) -> None:
    """Mark the candidates, and name the chosen ones in their order."""
    if not result.design or view is None:
        return

    def flat(positions: Any) -> np.ndarray:
        points = np.array(positions)
        return np.pad(points, ((0, 0), (0, 1)))[:, view]

    table = canvas.snapshot.tables[RANKING]
    everywhere = flat(np.transpose([table[x] for x in "xyz"[: canvas.dim]]))
    axes.plot(*everywhere.T, ".", color="C0", markersize=3, zorder=5)
    chosen = flat([x.position for x in result.design[:_MOST_PLACES]])
    axes.plot(*chosen.T, "*", color="C9", markeredgecolor="k", markersize=16, zorder=6)
    for order, (place, point) in enumerate(zip(result.design, chosen, strict=False), start=1):
        label(axes, f"{order}. {place.name}", point)
