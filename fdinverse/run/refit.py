"""Fit a few free sources, and refine until the mesh's error is small beside their deviations."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import isclose

import numpy as np

import adaptivity
from adaptivity import Domain

from ..discrete.discretisation import Discretisation
from ..fitting.fit import Fit, Fitter
from ..fitting.located import Located
from ..fitting.mesh_error import MeshError
from ..fitting.noise import Noise
from ..fitting.region import Region
from ..fitting.responses import Responses
from ..fitting.selection import Selection
from ..statement.problem import Problem
from ..statement.settings import Settings
from .pace import Progress, marked

_MOST_IN_3D = 40_000  # vertices by default, whose quadratics are factorised within a minute or so


@dataclass
class Refit:
    """It starts from the sources at `start`, and tries the `hints` first for further ones."""

    problem: Problem
    settings: Settings
    start: np.ndarray
    hints: np.ndarray
    count: int | None = None
    tolerance: float | None = None
    sealed: bool = False

    def __post_init__(self) -> None:
        self.obstacle: str | None = None  # why the last step is not accurate enough
        self._searched = 0.0  # the misfit at which no further source was of use

    def steps(self, domain: Domain, stop: Callable[[], str | None]) -> Iterator[Located]:
        default = _MOST_IN_3D if domain.dim == 3 else self.settings.vertex_limit(domain.dim)
        limit, mark = self.settings.max_vertices or default, partial(marked, self.settings, 3.0)
        progress = Progress(limit, stop, "finer meshes no longer lower their error")
        for step in adaptivity.adapt(domain, self._on_mesh, _estimate, mark, limit):
            yield step.solution
            if progress.ends_at(step.solution.shortfall):
                break
        self.obstacle = progress.obstacle

    def _on_mesh(self, domain: Domain, last: Located | None) -> Located:
        if last is not None:
            last.responses.discrete.release()
        discrete = Discretisation(
            self.problem, domain, degree=2, sealed=self.sealed, freeze=False, many_solves=True
        )
        responses = Responses(discrete)
        noise = Noise.of(responses, self.settings) if last is None else last.noise
        fitter = partial(Fitter, responses, Region(responses.discrete.support), noise)
        plain = fitter(responses.data)
        fit = plain.best(self.start if last is None else last.fit.positions)
        if not len(fit):
            fit = self._selected(plain, fit, may_add=True)
        for _ in range(2):  # the error of other sources is another
            error, before = MeshError(responses, fit.positions, fit.strengths), len(fit)
            corrected = fitter(responses.data - error.change)
            fit = corrected.best(fit.positions)
            # On a mesh that is too coarse, further sources would fit its error.
            fit = self._selected(corrected, fit, responses.norm(error.change) < fit.misfit)
            if len(fit) == before:
                break
        return Located(responses, noise, fit, error, self.tolerance)

    def _selected(self, fitter: Fitter, fit: Fit, may_add: bool) -> Fit:
        selection = Selection(fitter, self.hints)
        if self.count is not None:
            return selection.exactly(fit, self.count)
        if not may_add or isclose(fit.misfit, self._searched, rel_tol=0.1):
            return selection.pruned(fit)
        fit = selection.fewest(fit)
        self._searched = 0.0 if fitter.noise.explains(fit.misfit, fit.unknowns) else fit.misfit
        return fit


def _estimate(located: Located) -> adaptivity.Estimate:
    if (shortfall := located.shortfall) <= 1:  # no indicators are needed, which take two solves
        return adaptivity.Estimate(np.zeros(located.responses.discrete.grid.size))
    return adaptivity.Estimate(located.indicators(), float(np.clip(0.4 / shortfall, 0.02, 0.4)))
