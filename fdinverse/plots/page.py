"""A figure as a whole: its grid, its title and its file."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullLocator

from ..printing import printable

_DPI = 100


def save_figure(figure: Figure, path: Path) -> None:
    with matplotlib.rc_context({"agg.path.chunksize": 20_000}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        if path.suffix != ".png":
            return figure.savefig(path, dpi=_DPI)
        figure.set_dpi(_DPI)  # savefig would draw all twice, the first time for the layout alone
        FigureCanvasAgg(figure).print_png(path, pil_kwargs={"compress_level": 2})


def entitled(figure: Figure, case: str, text: str) -> Figure:
    """Put the text above the figure, after the name of the case if there is one."""
    title = f"{printable(case)}: {text}" if case else text[0].upper() + text[1:]
    figure.suptitle(title, parse_math=False, fontsize=14)
    return figure


def fixed_grid(
    figure: Figure, rows: int, columns: int, left: float, right: float, strip: float = 0.0
) -> GridSpec:
    """Return a grid with these inches beside each panel, and a free `strip` at the bottom.

    A layout engine would double the time of drawing.
    """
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


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Give a logarithmic axis a few plain labels; minor ticks and powers are slow to draw."""
    decades = np.log10(high / low)
    rounds = LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,), numticks=8)
    axis.set_major_locator(MaxNLocator(4) if decades < 1 else rounds)
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_locator(NullLocator())


def spanning(values: np.ndarray, name: str = "viridis") -> ScalarMappable:
    """Return colours from the least to the largest of the values."""
    low, high = (np.nanmin(values), np.nanmax(values)) if values.size else (0.0, 0.0)
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        low, high = sorted([0.0, high or 1.0])
    return ScalarMappable(Normalize(low, high), name)


def centred(values: np.ndarray) -> ScalarMappable:
    """Return colours that are white at 0, blue below and red above."""
    top = np.nanmax(np.abs(values), initial=0) or 1.0
    return ScalarMappable(Normalize(-top, top), "RdBu_r")
