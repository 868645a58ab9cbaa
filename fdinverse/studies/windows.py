"""A run for fixed dipoles in a window of time, in which each instant is steady."""

from functools import cached_property
from typing import Any

import numpy as np

from ..discrete.discretisation import Discretisation
from ..errors import InputError
from ..fitting.findings import dipoles_of, strongest_first
from ..fitting.located import Located
from ..fitting.window import Window, WindowResponses
from ..fitting.window_error import LocatedInWindow, WindowError
from ..fitting.window_fit import WindowFitter
from ..fitting.window_selection import WindowSelection
from ..geometry.internals import as_function, owned
from ..observations.sensors import culprits_of
from ..results.histories import FoundDipolesInTime
from ..results.snapshot import Functions
from ..results.timeline import INSTANTS, Timeline
from ..statement.data import Data
from ..statement.models import is_at_rest
from .dipoles import DipoleRun
from .free_points import FreePoints


class FixedDipoles(FreePoints):
    window: Window
    muted: list[int]
    fitter, selection, located = WindowFitter, WindowSelection, LocatedInWindow

    def responses_on(self, discrete: Discretisation) -> WindowResponses:
        return WindowResponses(discrete, self.window, self.muted)

    def error_of(self, responses: Any, fit: Any) -> WindowError:
        return WindowError(responses, fit)


class WindowRun(DipoleRun):
    """The fit of a window. Its suspects are whole channels."""

    @cached_property
    def window(self) -> Window:
        return Window(self.problem)

    def reviewed(self) -> Discretisation:
        model = self.problem.model
        if not is_at_rest(model, model.boundary, self.problem.domain.dim):
            raise InputError("dipoles in time need a model without forcing and boundary values")
        return DipoleRun(self.window.channels, self.settings).reviewed()

    def without(self, suspects: list[str]) -> Data:
        problem = self.problem
        for name in suspects:
            window = Window(problem)
            problem = problem.with_data(
                window.sensors.without(window.rows_of(window.names.index(name)), name)
            )
        return problem.data

    def study(self, *arguments: Any, **more: Any) -> FreePoints:
        study = FixedDipoles(self.window.channels, *arguments, **more)
        study.window, study.muted = self.window, []
        return study

    def described(self, located: Any) -> tuple[FoundDipolesInTime, Functions, tuple[str, ...]]:
        responses, fit, window = located.responses, located.fit, self.window
        space, observed = responses.discrete.system.space, responses.discrete.observed
        states = [
            responses.state(x[None], y[None])
            for x, y in zip(fit.positions, fit.strengths, strict=True)
        ]
        table = fit.histories @ np.reshape(
            [observed.apply(x) for x in states], (len(fit), len(window.names))
        )
        levels = responses.level_of(window.values - table)
        # The readings in the fit also get the mesh's correction.
        weights = np.where(window.weights, window.weights, np.nan)
        residual = window.mixed(fit.residual.reshape(weights.shape), window.weights, 0.5)
        corrected = window.values - residual / weights
        fitted = window.readings(np.where(window.weights, corrected, table + levels[:, None]))

        shown = np.linspace(0, len(window.times) - 1, INSTANTS + 1)[1:].round().astype(int)
        shapes = np.reshape(
            [owned(x) for x in states], (len(fit), len(responses.discrete.system.free))
        )
        snapshots = [
            as_function(space, levels[x] + fit.histories[x] @ shapes, "state") for x in shown
        ]
        lengths = (fit.histories * np.linalg.norm(fit.strengths, axis=1))[:, strongest_first(fit)]
        history = np.column_stack([window.times, lengths]) if len(fit) else np.empty((0, 2))
        timeline = Timeline(window.times, window.times[shown], snapshots, (), history)

        source = responses.on_linears(fit.positions, fit.strengths)
        return (
            FoundDipolesInTime(dipoles_of(located)),
            Functions(source, snapshots[-1], fitted, {}, timeline),
            tuple(window.names[x] for x in responses.muted),
        )

    def culprits(self, located: Located) -> str:
        sizes = np.linalg.norm(located.fit.residual.reshape(self.window.weights.shape), axis=0)
        return culprits_of(sizes, lambda channel: repr(self.window.names[channel][:40]))
