"""Pictures of problems and results."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from adaptivity.parallel import on_root

from ..run.result import Result, snapshot_of
from .figures import convergence, overview, save_figure


def plot(result: Result, path: str | Path | None = None) -> Figure:
    """The data, the residual and the source. All ranks call it; rank 0 saves it."""
    return _drawn(overview, result, path)


def plot_convergence(result: Result, path: str | Path | None = None) -> Figure:
    """The mesh, the interval by step, and the search for alpha."""
    return _drawn(convergence, result, path)


def _drawn(draw: Callable[..., Figure], result: Result, path: str | Path | None) -> Figure:
    figure = draw(result, snapshot_of(result))
    if path is not None:
        on_root(result.mesh.comm, lambda: save_figure(figure, Path(path)))
    return figure
