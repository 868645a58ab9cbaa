"""The state at the last reading, and its linear changes with the field, for a map of its deviation.

A state is an array of values at the nodes of a Lagrange space, with a column for each component.
"""

from collections.abc import Iterator
from functools import singledispatch
from typing import Any

import numpy as np
from firedrake import Function

from ..evolution.instants import last_time_of
from ..evolution.trajectories import Trajectory
from ..fem import matrices
from ..fem.any_space import flat, scalar_space
from ..forward.general.iterates import Iterate
from ..forward.in_time import SourceRun
from ..forward.scalar import ScalarState
from ..forward.source import SourceState
from ..geometry.internals import Space, as_function, owned
from ..statement.survey import Survey
from .joint import Joint
from .laplace import Laplace

# Probes of the prior's coarsest scales, and of all others together, where solves are cheap or dear.
_CHEAP, _DEAR = (128, 192), (48, 80)
_AT_ONCE = 32
_ROUGH = 2e-2  # the accuracy of a basis in time for their responses
_STEP = 1e-4  # of a probe, in a difference quotient


class States:
    """The states of one kind of `Linearisation`."""

    space: Space
    probes = _CHEAP

    def of(self, at: Any) -> np.ndarray:
        raise NotImplementedError

    def changes(self, directions: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the state's derivative along each column of this rank's unknowns."""
        raise NotImplementedError

    def function(self, variances: np.ndarray) -> Function:
        """Return the root of the sum of the components' variances."""
        return as_function(self.space, np.sqrt(variances.sum(axis=1)))


def states_for(joint: Joint) -> States | None:
    """Return None if there is no one state, or none whose changes are at hand."""
    if joint.penalty is None or isinstance(joint.problem.data, Survey):
        return None
    return None if joint.discrete.nullspace.dimension else _states(joint.linearisation, joint)


def state_variances(laplace: Laplace, states: States) -> np.ndarray:
    """Return the linearised posterior's variances. Their number of solves is fixed."""
    joint = laplace.joint
    probes, by_parameters = laplace.root(laplace.probes(*states.probes)), []
    if laplace.size > joint.size:
        by_parameters = joint.differences(
            lambda x: states.of(joint.at(x)), joint.point, laplace.steps
        )
    variances: Any = 0.0
    for chunk in np.array_split(probes, 1 + probes.shape[1] // _AT_ONCE, axis=1):
        changes = states.changes(joint.penalty.own(chunk[: joint.size]))
        for change, shifts in zip(changes, chunk[joint.size :].T, strict=True):
            variances += sum(map(np.multiply, by_parameters, shifts), change) ** 2
    return variances


@singledispatch
def _states(at: Any, joint: Joint) -> States | None:
    return None


@_states.register(SourceState)
class _OfSource(States):
    def __init__(self, at: SourceState, joint: Joint) -> None:
        self._forward, self.space = at.forward, at.forward.discrete.system.space

    def of(self, at: SourceState) -> np.ndarray:
        forward = at.forward
        return owned(forward.discrete.system.state(forward.coupling.load(at.values)))[:, None]

    def changes(self, directions: np.ndarray) -> Iterator[np.ndarray]:
        loads = matrices.times_columns(self._forward.coupling.matrix, directions)
        yield from self._forward.discrete.system.responses(loads).T[:, :, None]


@_states.register(ScalarState)
class _OfCoefficient(States):
    def __init__(self, at: ScalarState, joint: Joint) -> None:
        self._at, self.space = at, at.solver.space

    def of(self, at: ScalarState) -> np.ndarray:
        return at.states

    def changes(self, directions: np.ndarray) -> Iterator[np.ndarray]:
        at, unknowns = self._at, self._at.forward.space
        whole = np.transpose([owned(unknowns.function(x)) for x in directions.T])
        loads = matrices.product(next(at.couplings()), whole, transpose=True)
        yield from at.solver.responses(loads).T[:, :, None]


@_states.register(SourceRun)
class _OfSourceInTime(States):
    probes = _DEAR

    def __init__(self, at: SourceRun, joint: Joint) -> None:
        self._inputs, self._simulation = at.forward.inputs, at.simulation
        self._evolution, self.space = at.simulation.evolution, at.simulation.evolution.space
        self._time = np.array([last_time_of(joint.problem)])

    def of(self, at: SourceRun) -> np.ndarray:
        return at.whole.trajectory.at(self._evolution.steps, self._time)

    def changes(self, directions: np.ndarray) -> Iterator[np.ndarray]:
        parts = [self._inputs.loads(x, self._evolution) for x in directions.T]
        signals = np.hstack([x.amplitudes for x in parts]) * np.eye(len(parts))
        loads = Trajectory(np.hstack([x.shapes for x in parts]), signals)
        self._simulation = simulation = self._simulation.holding(loads, accuracy=_ROUGH)
        shares = self._evolution.steps.at(self._time).toarray()[0]
        last = np.tensordot(shares, simulation.amplitudes(loads), 1)
        yield from (simulation.basis.shapes @ last).T[:, :, None]


@_states.register(Iterate)
class _OfAnyEquation(States):
    """What is observed of the state."""

    probes = _DEAR

    def __init__(self, at: Iterate, joint: Joint) -> None:
        discrete: Any = joint.discrete
        self._at, self.space = at, scalar_space(discrete.reader.space)
        self._shares = np.ones((1, 1))  # of each stage, in the state at the last reading
        if joint.problem.time is not None:
            self._shares = discrete.runs.at(np.array([last_time_of(joint.problem)])).toarray()

    def of(self, at: Iterate) -> np.ndarray:
        return self._observed(at, self._last(at.states))

    def changes(self, directions: np.ndarray) -> Iterator[np.ndarray]:
        at, state, before = self._at, self._last(self._at.states), self.of(self._at)
        for change in self._last(at.changes(directions)).T:
            yield (self._observed(at, state + _STEP * change) - before) / _STEP

    def _last(self, states: Any) -> np.ndarray:
        return np.sum([self._shares[0, x] * states[x] for x in np.flatnonzero(self._shares)], 0)

    def _observed(self, at: Iterate, state: np.ndarray) -> np.ndarray:
        reader = at.chain.reader
        observed = reader.function(at.tangent.points[-1]._replace(state=state))
        return flat(observed).reshape(-1, reader.space.block_size)
