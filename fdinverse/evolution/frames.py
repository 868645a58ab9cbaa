"""Fields and films in time. Their probes are an orthonormal basis of all that there is to see."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from adaptivity.parallel import summed, total

from ..discrete.discretisation import Discretisation
from ..functions.expression import TIME
from ..geometry.internals import Space, as_function
from ..observations.base import ScalarObservation
from ..statement.field import Field
from ..statement.film import Film
from .readouts import Observer, Readout, observer_of
from .rules import Rule
from .separation import separated
from .steps import Steps
from .trajectories import Trajectory, extension, normalised

_NODES = 5  # of the quadrature of a field on each step


class Frames(NamedTuple):
    """Data at some times. A frame is `patterns @ signals`, as `ScalarObservation.flat` has it."""

    times: np.ndarray
    weights: np.ndarray  # of each frame's squared misfit
    patterns: np.ndarray
    signals: np.ndarray  # by pattern and frame
    unresolved: float = 0.0


class FramesObserver(Observer):
    has_instruments = False

    def __init__(self, discrete: Discretisation) -> None:
        self._discrete, self._observed = discrete, discrete.observed

    @abstractmethod
    def frames(self, steps: Steps) -> Frames: ...

    def fitted(self, state: Trajectory, steps: Steps, space: Space) -> np.ndarray | None:
        """Return the last frame."""
        last = state.at(steps, self.frames(steps).times[-1:])[:, 0]
        return self._observed.as_given(self._observed.apply(as_function(space, last)))

    def readout(self, steps: Steps, space: Space, shapes: np.ndarray) -> Readout:
        observed, frames, comm = self._observed, self.frames(steps), self._observed.holders
        seen = (observed.flat(observed.apply(as_function(space, x))) for x in shapes.T)
        columns = normalised(np.column_stack([frames.patterns, *seen]), comm)
        axes = extension(columns[:, :0], columns, comm, least=1e-10)
        probes = np.reshape(
            [observed.adjoint(observed.unflat(x), space) for x in axes.T],
            (axes.shape[1], len(shapes)),
        )
        roots, count = np.sqrt(frames.weights), axes.shape[1]
        values = (roots * (summed(comm, axes.T @ frames.patterns) @ frames.signals)).T.ravel()
        return Readout(
            probes.T,
            np.tile(np.arange(count), len(roots))[:, None],
            roots.repeat(count)[:, None],
            frames.times.repeat(count),
            np.zeros(len(values), dtype=int),
            values,
            frames.unresolved,
        )


@observer_of.register(Film)
class FilmObserver(FramesObserver):
    def __init__(self, film: Film, discrete: Discretisation) -> None:
        super().__init__(discrete)
        count, pixels = len(film.frames), film.frames[:, film.last.used].T
        self._frames = Frames(film.times, np.ones(count), pixels, np.eye(count))

    def frames(self, steps: Steps) -> Frames:
        return self._frames


@observer_of.register(Field)
class FieldObserver(FramesObserver):
    def __init__(self, field: Field, discrete: Discretisation) -> None:
        super().__init__(discrete)
        self._field, self._known = field, (b"", Frames(*np.empty((4, 0))))

    def frames(self, steps: Steps) -> Frames:
        if self._known[0] != (key := steps.knots.tobytes()):
            self._known = key, field_frames(self._field, self._observed, Steps(steps.knots, _NODES))
        return self._known[1]


def field_frames(field: Field, observed: ScalarObservation, nodes: Steps) -> Frames:
    """Return a field at its one time, or else at the nodes of these steps."""
    grid = observed.simplices.grid
    times, weights = field.times, np.ones(1)
    if times is None:
        times, weights = (x[nodes.times < field.last_time] for x in (nodes.times, nodes.weights))
    if TIME not in field.values.variables:
        unresolved = weights.sum() * total(grid.comm, observed.unresolved)
        pattern = observed.flat(observed.values)
        return Frames(times, weights, pattern[:, None], np.ones((1, len(times))), unresolved)
    rule = Rule(observed.simplices, grid.space("CG", 3), 10)
    comm = grid.comm
    patterns, signals = separated(field.values, rule.points, times, comm)
    values = patterns.T.reshape(patterns.shape[1], *rule.weights.shape)
    cubics = values @ rule.to_cubics
    rests = (np.sqrt(rule.weights) * (values - cubics @ rule.basis)).reshape(
        len(values), len(patterns)
    )
    unresolved = total(comm, (rests @ rests.T) * (weights * signals.T @ signals))
    flat = np.reshape([observed.flat(x) for x in cubics], (len(cubics), observed.values.size))
    return Frames(times, weights, flat.T, signals.T, unresolved)
