"""Pictures of problems and results. Each kind of finding and of data registers its own panels."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from adaptivity.parallel import on_root

from ..errors import InputError
from ..results.result import Result
from . import in_time, section, survey  # noqa: F401 - they and what they import register their panels
from .convergence import convergence, l_curve
from .overview import overview
from .page import save_figure
from .posterior import posterior
from .setting import setting

__all__ = ["l_curve", "plot", "plot_convergence", "plot_posterior", "setting"]


def plot(result: Result, path: str | Path | None = None) -> Figure:
    """Draw the data, the residual, the unknown and the answers, as in ``overview.png``.

    Parameters
    ----------
    result
        What to draw. Under MPI, all ranks call this.
    path
        A file to which rank 0 saves the picture; its ending gives the format.

    Examples
    --------
    >>> figure = fdi.plot(result)
    """
    return _drawn(overview, result, path)


def plot_convergence(result: Result, path: str | Path | None = None) -> Figure:
    """Draw the mesh, the interval by step and the search for alpha, as in ``convergence.png``.

    Parameters
    ----------
    result, path
        As for `plot`.

    Examples
    --------
    >>> figure = fdi.plot_convergence(result)
    """
    return _drawn(convergence, result, path)


def plot_posterior(result: Result, path: str | Path | None = None) -> Figure:
    """Draw the posterior's mean and deviations and the design, as in ``posterior.png``.

    Parameters
    ----------
    result, path
        As for `plot`. The result needs a `Gaussian` prior or a `Design`.

    Examples
    --------
    >>> prior = fdi.Gaussian(deviation=20, length=0.5)
    >>> figure = fdi.plot_posterior(fdi.solve(fdi.Problem(mesh, data=heads, penalty=prior)))
    """
    if not result.tables:
        raise InputError("this result has no map of a posterior, and no design")
    return _drawn(posterior, result, path)


def _drawn(draw: Callable[..., Figure], result: Result, path: str | Path | None) -> Figure:
    figure = draw(result, result.snapshot())
    if path is not None:
        on_root(result.mesh.comm, lambda: save_figure(figure, Path(path)))
    return figure
