"""Fit a few free sources, and refine until the mesh's error is small beside their deviations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import isclose
from typing import Any, ClassVar

import numpy as np

from adaptivity import Domain

from ..discrete.discretisation import Discretisation
from ..fitting.fit import Fit, Fitter
from ..fitting.located import Error, Located
from ..fitting.mesh_error import MeshError
from ..fitting.noise import Noise
from ..fitting.region import Region
from ..fitting.responses import Responses
from ..fitting.selection import SourceSelection
from ..statement.problem import Problem
from ..statement.settings import FACTORISED_IN_3D, Settings
from .loop import Refinement, Study


@dataclass
class FreePoints(Study[Located]):
    """The study of free sources. It begins at `start`, and tries the `hints` first for more."""

    problem: Problem
    settings: Settings
    start: np.ndarray
    hints: np.ndarray
    count: int | None = None  # of the sources, if the user gives it
    tolerance: float | None = None  # of the cost, likewise
    sealed: bool = False
    record: Callable[[Located], None] = lambda _: None

    stalled = "finer meshes no longer lower their error"
    fitter: ClassVar[Any] = Fitter
    selection: ClassVar[Any] = SourceSelection
    located: ClassVar[Any] = Located

    def __post_init__(self) -> None:
        dim, given = self.problem.domain.dim, self.settings.max_vertices
        self.max_vertices = given or (
            FACTORISED_IN_3D if dim == 3 else self.settings.vertex_limit(dim)
        )
        self._searched = 0.0  # the misfit at which no further source was of use

    def solve(self, domain: Domain, last: Located | None) -> Located:
        if last is not None:
            last.responses.discrete.release()
        discrete = Discretisation(
            self.problem, domain, degree=2, sealed=self.sealed, freeze=False, many_solves=True
        )
        responses = self.responses_on(discrete)
        noise = Noise.of(responses, self.settings) if last is None else last.noise
        fitter = partial(self.fitter, responses, Region(discrete.support), noise)
        plain = fitter(responses.data)
        fit = plain.best(self.start if last is None else last.fit.positions)
        if not len(fit):
            fit = self._selected(plain, fit, may_add=True)
        for _ in range(2):  # if the sources change, so does the mesh's error
            error, before = self.error_of(responses, fit), len(fit)
            corrected = fitter(responses.data - error.change)
            fit = corrected.best(fit.positions)
            # On a mesh that is too coarse, further sources would fit its error.
            fit = self._selected(corrected, fit, responses.norm(error.change) < fit.misfit)
            if len(fit) == before:
                break
        self.record(located := self.located(responses, noise, fit, error, self.tolerance))
        return located

    def responses_on(self, discrete: Discretisation) -> Responses:
        return Responses(discrete)

    def error_of(self, responses: Any, fit: Any) -> Error:
        return MeshError(responses, fit.positions, fit.strengths)

    def shortfall(self, solution: Located) -> float:
        return solution.shortfall

    def estimate(self, solution: Located) -> Refinement:
        if (shortfall := solution.shortfall) <= 1:  # this saves the two solves of the indicators
            return Refinement(solution.error.energies)
        reduction = float(np.clip(0.4 / shortfall, 0.02, 0.4))
        return Refinement(solution.indicators(), reduction, order=3.0)

    def _selected(self, fitter: Fitter, fit: Fit, may_add: bool) -> Fit:
        selection = self.selection(fitter, self.hints)
        if self.count is not None:
            return selection.exactly(fit, self.count)
        if not may_add or isclose(fit.misfit, self._searched, rel_tol=0.1):
            return selection.pruned(fit)
        fit = selection.fewest(fit)
        self._searched = 0.0 if fitter.noise.explains(fit.misfit, fit.unknowns) else fit.misfit
        return fit
