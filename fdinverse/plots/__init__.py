"""Pictures of problems and results."""

from pathlib import Path

from matplotlib.figure import Figure

from adaptivity.parallel import on_root

from ..run.result import Result, snapshot_of
from .figures import overview, save_figure


def plot(result: Result, path: str | Path | None = None) -> Figure:
    """The data, state, source, mesh and convergence. All ranks call it; rank 0 saves it."""
    figure = overview(result, snapshot_of(result))
    if path is not None:
        on_root(result.mesh.comm, lambda: save_figure(figure, Path(path)))
    return figure
