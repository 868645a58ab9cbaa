"""The ranges of the answers, each on a scale of its own."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..printing import printable, span, uncertain
from ..results.answers import Answer

_MOST_ANSWERS = 24
_ROW = 0.42  # inches


def strip_height(answers: Mapping[str, Answer]) -> float:
    """Return the inches that the answers need at the bottom of a figure."""
    return 0.7 + _ROW * min(len(answers), _MOST_ANSWERS) if answers else 0.0


def draw_answers(figure: Figure, answers: Mapping[str, Answer], confidence: float | None) -> None:
    shown, height = list(answers.items())[:_MOST_ANSWERS], figure.get_figheight()
    axes: Any = figure.add_axes((0.02, 0.15 / height, 0.96, (strip_height(answers) - 0.6) / height))
    axes.set(xlim=(-0.3, 2.0), ylim=(len(shown) - 0.4, -0.7), xticks=[], yticks=[])
    sure = "" if confidence is None else f", with {100 * confidence:g}% confidence"
    more = f"; the first {_MOST_ANSWERS}" * (len(answers) > _MOST_ANSWERS)
    has_moments = any(x.posterior for x in answers.values())
    axes.set_title(f"Answers: where the truth lies{sure}{more}")
    for row, (name, answer) in enumerate(shown):
        words = {"va": "center", "parse_math": False}
        axes.text(-0.29, row, printable(name)[:20], weight="bold", **words)
        note = printable(answer.note or answer.kind)
        note = textwrap.fill(note, 40 if has_moments else 80, max_lines=2)
        if answer.posterior is not None:
            moments = uncertain(answer.posterior.mean, answer.posterior.deviation)
            axes.text(1.98, row, f"posterior {moments}", ha="right", color="C4", **words)
        if has_moments and answer.lower is None and answer.upper is None:
            axes.text(0.55, row, "no proved range", ha="center", color="0.35", **words)
        else:
            axes.text(1.2, row, note, size=9, color="0.35", **words)
        if answer.lower is not None or answer.upper is not None:
            _range(axes, row, answer)


def _range(axes: Any, row: int, answer: Answer) -> None:
    """Draw a range as a bar, with an arrow at an open end."""
    lower, value, upper = span(answer.lower, answer.value, answer.upper)
    colour = "C0" if answer.kind == "guaranteed" else "C1"
    axes.plot([0.15, 0.95], [row, row], color=colour, linewidth=5, alpha=0.5, solid_capstyle="butt")
    ends = (answer.lower, 0.15, lower, "<", "right"), (answer.upper, 0.95, upper, ">", "left")
    for end, place, text, arrow, side in ends:
        axes.plot(place, row, arrow if end is None else "|", color=colour, markersize=12)
        label = "no bound" if end is None else text
        axes.text(place + (0.02 if side == "left" else -0.02), row, label, ha=side, va="center")
    if answer.value is not None:
        share = 0.5
        if answer.lower is not None and answer.upper is not None and answer.upper > answer.lower:
            share = float(np.interp(answer.value, [answer.lower, answer.upper], [0, 1]))
        axes.plot(0.15 + 0.8 * share, row, "ok", markersize=6)
        axes.text(0.15 + 0.8 * share, row - 0.15, value, ha="center", va="bottom", size=9)
