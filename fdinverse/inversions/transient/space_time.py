"""A density in both place and time as the unknown. It alone has a value for each step and cell."""

from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ...evolution.evolution import Evolution
from ...evolution.steps import Steps
from ...evolution.trajectories import Trajectory, times_columns
from ...fem.load import Load
from ...forward.base import LeastSquares
from ...forward.in_time import Inputs, SourceRun
from ...forward.least_squares import Coupling, LayeredLeastSquares
from ...geometry.internals import as_function
from ...geometry.points import distances_to
from ...geometry.simplices import Simplices
from ...penalties.base import DiscretePenalty, discretise_penalty
from ...penalties.space_time import SpaceTimePenalty
from ...quadrature.projection import project
from ...results.findings import Found
from ...results.histories import FoundSpaceTime
from ...results.snapshot import Functions
from ...statement.penalties import Ball, Measure
from ...statement.places import parts_of
from ...statement.problem import Problem
from ...statement.sensors import Sensors
from ...statement.settings import Settings
from ...unknowns.limits import Limits
from ...unknowns.space_time import SpaceTimeSpace
from ..source import with_prior
from .base import Gradient
from .source import LinearInTime

MOST_VALUES = 10_000_000
_MOST_STEPS = 500
_FEW, _MOST_ENTRIES = 2_000, 5e7  # readings whose adjoints are kept, and the size of them all


class SpaceTimeInputs(Inputs):
    def __init__(
        self, space: SpaceTimeSpace, steps: Steps, inside: np.ndarray, prior: Load
    ) -> None:
        self.space, self._steps, self._inside, self._prior = space, steps, inside, prior
        self._couplings: dict[Any, Coupling] = {}

    def signals(self, times: np.ndarray) -> np.ndarray:
        """Return the value of each of the unknown's nodes in time at these times."""
        return self._steps.at(times)[:, self._inside].toarray()

    def coupling(self, evolution: Evolution) -> Coupling:
        if (states := evolution.space) not in self._couplings:
            self._couplings[states] = Coupling(self.space.in_space.coupling(states), evolution.free)
        return self._couplings[states]

    def loads(self, values: np.ndarray, evolution: Evolution) -> Trajectory:
        shapes = times_columns(self.coupling(evolution).matrix, self.space.by_time(values).T)
        return Trajectory.of(shapes, self.signals(evolution.steps.times))

    def prior(self, evolution: Evolution) -> Trajectory:
        if not self._prior.densities:
            return evolution.zero()
        return Trajectory.of(
            self._prior.tested(evolution.space), self.signals(evolution.steps.times).sum(axis=1)
        )

    def pulled_back(self, adjoint: Trajectory, evolution: Evolution) -> np.ndarray:
        fields = adjoint.shapes @ (
            adjoint.amplitudes[:, :, 0].T @ self.signals(evolution.steps.times)
        )
        return times_columns(self.coupling(evolution).transposed, fields).T.reshape(-1, 1)

    def least_squares(self, at: SourceRun) -> LeastSquares:
        simulation, count = at.simulation, len(at.residual)
        entries = len(self._steps.times) * len(simulation.basis) * count
        if not simulation.observer.has_instruments or count > _FEW or entries > _MOST_ENTRIES:
            return super().least_squares(at)
        adjoints = [x.amplitudes[self._inside] for x in simulation.adjoints_of_readings()]
        shapes = times_columns(
            self.coupling(simulation.evolution).transposed, simulation.basis.shapes
        )
        return LayeredLeastSquares(at, shapes, np.dstack(adjoints))


class SpaceTimeProblem(LinearInTime):
    _large = (*LinearInTime._large, "inputs", "penalty")

    @cached_property
    def in_space(self) -> DiscretePenalty:
        """The penalty at one instant."""
        stated = self.stated.penalty
        if isinstance(stated, Measure):
            raise InputError("places with a history each have no convex cost; only `solve` applies")
        is_given = stated.prior is not None or stated.bounds is not None
        bounds = Limits.of(stated, self.support) if is_given else None
        return discretise_penalty(stated, self, bounds, self.system.degree)

    @cached_property
    def penalty(self) -> Any:
        weights = self.steps.weights[self.steps.within(self.window)]
        return SpaceTimePenalty(self.in_space, SpaceTimeSpace(self.in_space.space, weights))

    @cached_property
    def inputs(self) -> SpaceTimeInputs:
        prior = self.stated.penalty.prior
        densities = tuple(project(*part) for part in parts_of(prior, self.support)) if prior else ()
        return SpaceTimeInputs(
            self.penalty.space, self.steps, self.steps.within(self.window), Load(densities)
        )

    @property
    def _values_per_step(self) -> int:
        return self.steps.order * self.comm.allreduce(len(self.in_space.space.live))

    @property
    def most_steps(self) -> int:  # type: ignore[override]
        return min(MOST_VALUES // self._values_per_step, _MOST_STEPS)

    def vertex_limit(self, settings: Settings) -> int:
        vertices = self.grid.domain.vertices
        fitting = int(vertices * MOST_VALUES / (self._values_per_step * len(self.steps)))
        return settings.max_vertices or max(min(super().vertex_limit(settings), fitting), vertices)

    def gradients(self, solution: Any, adjoint: Trajectory, evolution: Evolution) -> Any:
        """Return a function that gives the `Gradient` at one time."""
        space, sources = self.in_space.space, self.penalty.space.by_time(solution.at.values)
        field = Trajectory(
            adjoint.shapes, adjoint.amplitudes / evolution.steps.weights[:, None, None]
        )

        def at(time: float) -> Gradient:
            times = np.array([time])
            cubics = self.support.trace(
                as_function(evolution.space, field.at(evolution.steps, times))
            )
            source = space.source(self.inputs.signals(times)[0] @ sources)
            return Gradient(self, self.in_space, cubics, space.load(source))

        return at

    def described(self, solution: Any, noise: float | None) -> tuple[Found, Functions]:
        space, values = self.in_space.space, self.penalty.space.by_time(solution.at.values)
        prior, sources = self.stated.penalty.prior, []
        (first, last), nodes = self.window, self.steps.times[self.steps.within(self.window)]
        for time in self.instants:
            # The bounds hold at the nodes in time, and so along straight lines between them.
            shares = np.array([np.interp(time, nodes, x) for x in np.eye(len(nodes))])
            acts = float(first <= time <= last)
            source = space.source(acts * shares @ values)
            sources.append(with_prior(source, prior, self.support, acts))
        weights = self.penalty.space.weights
        integral = with_prior(space.source(weights @ values), prior, self.support, weights.sum())
        return FoundSpaceTime(), self.functions(solution.at, integral, sources)

    def review(self, settings: Settings) -> None:
        if (count := self._values_per_step * len(self.steps)) > MOST_VALUES:
            raise InputError(
                f"a source in both place and time would have {count:,} values on the first mesh, "
                f"more than the limit of {MOST_VALUES:,}; start from a coarser mesh, or give a "
                "region"
            )
        require_sensors_apart(self.stated, self.support)
        super().review(settings)


def require_sensors_apart(problem: Problem, support: Simplices) -> None:
    """Refuse a point sensor within an L2 source, unless that is a density on a line.

    An ever sharper flash just before a reading would fit it ever more cheaply.
    """
    data, penalty = problem.data, problem.penalty
    if not isinstance(data, Sensors) or data.radius or isinstance(penalty, Ball):
        return
    if penalty.bounds is not None or (support.grid.dim == 1 and not support.are_facets):
        return
    firsts = data.places[0]
    among = distances_to(support, data.points[firsts]) <= 1e-9 * support.grid.domain.extent
    if among.any():
        raise InputError(
            f"{data.label(firsts[among.argmax()])} lies where the source may be, and a flash "
            "on top of it would fit it for free; give the source bounds or a region without "
            "sensors, or give the sensors a radius to average over"
        )
