"""The history of a source as the unknown. It lives on a line whose coordinate is the time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Cofunction
from mpi4py import MPI
from scipy.sparse import csr_array, diags_array

from adaptivity import Domain
from adaptivity.mesh.piece import MeshArrays
from adaptivity.parallel import anywhere, summed

from ...errors import InputError
from ...evolution.evolution import Evolution
from ...evolution.first_steps import first_steps
from ...evolution.rules import Rule
from ...evolution.steps import Steps
from ...evolution.trajectories import Trajectory
from ...fem.load import Load
from ...forward.base import LeastSquares
from ...forward.chain import ChainLeastSquares, first_steps_of
from ...forward.in_time import Inputs, SourceRun, dense_model, gram_of
from ...geometry.internals import as_function, cell_nodes, owned
from ...geometry.points import distances_to, locate
from ...penalties.base import DiscretePenalty
from ...results.findings import Found
from ...results.histories import FoundHistory
from ...results.snapshot import Functions
from ...statement.models import Diffusion, Neumann
from ...statement.penalties import L2, Constraints
from ...statement.problem import Problem
from ...statement.sensors import Sensors
from ...statement.settings import Settings
from ...unknowns.densities import DensitySpace
from ...unknowns.diracs import DiracSpace
from ..source import SourceProblem
from .base import MOST_STEPS, Gradient
from .profile import point_of, profile_of
from .source import LinearInTime

MOST_UNKNOWNS = 6_000  # whose J* J is a dense matrix
_MOST_IN_CHAIN = 5e6  # steps times the square of the shapes
_SHORT, _DEARER = 300, 10  # unknowns that need no chain, and what its step costs beside an unknown
BETWEEN_READINGS = (
    "the history is held constant between readings: a sensor lies on the source itself, so under "
    "the l2 penalty finer ones have no optimum"
)
_FOLLOWED = 128  # of the readings' times, that are knots from the start
_ROWS_PER_STEP = 4  # of history.csv


def line_of(knots: np.ndarray, penalty: Constraints, degree: int) -> SourceProblem:
    """Return a problem on the line of time, for the sake of its penalty. Each rank has it whole."""
    cells, none = np.arange(len(knots) - 1), np.empty((0, 2), dtype=int)
    mesh = MeshArrays(knots[:, None], np.column_stack([cells, cells + 1]), none, none)
    model, data = Diffusion(reaction=1, boundary=Neumann()), Sensors(knots[:1], [0.0])
    domain = Domain(mesh.distribute(MPI.COMM_SELF))
    return SourceProblem(Problem(domain, model=model, data=data, penalty=penalty), degree=degree)


class HistoryInputs(Inputs):
    """The loads of a history on a `line`, times a profile."""

    def __init__(self, line: SourceProblem, profile: Load) -> None:
        self.line, self.profile, self.space = line, profile, line.penalty.space
        self._signals: dict[Steps, csr_array] = {}

    def loads(self, values: np.ndarray, evolution: Evolution) -> Trajectory:
        return Trajectory.of(
            self.profile.tested(evolution.space), self.signals(evolution.steps) @ values
        )

    def prior(self, evolution: Evolution) -> Trajectory:
        if self.line.problem.penalty.prior is None:
            return evolution.zero()
        steps = evolution.steps
        signal = steps.projection @ self.prior_at(steps.samples.times)
        return Trajectory.of(self.profile.tested(evolution.space), signal)

    def prior_at(self, times: np.ndarray) -> np.ndarray:
        prior, values = self.line.problem.penalty.prior, np.zeros(len(times))
        if prior is not None:
            inside = self._holds(times)
            values[inside] = prior.default(times[inside, None])
        return values

    def pulled_back(self, adjoint: Trajectory, evolution: Evolution) -> np.ndarray:
        return self.signals(evolution.steps).T @ self.on_profile(adjoint, evolution)

    def on_profile(self, adjoint: Trajectory, evolution: Evolution) -> np.ndarray:
        return adjoint.tested(self.profile.tested(evolution.space)[:, None], evolution.comm)[:, 0]

    def signals(self, steps: Steps) -> csr_array:
        """Return the matrix that turns the unknown into a signal."""
        if steps not in self._signals:
            self._signals = dict([*self._signals.items()][-2:]) | {steps: self._signals_on(steps)}
        return self._signals[steps]

    def _signals_on(self, steps: Steps) -> csr_array:
        if not isinstance(self.space, DiracSpace):
            return self.values_at(steps.times)
        times = self.impulse_times
        impulses = diags_array(1.0 * (times < steps.knots[-1])) @ steps.at(times, after=True)
        return csr_array(diags_array(1 / steps.weights) @ impulses.T)

    @property
    def impulse_times(self) -> np.ndarray:
        return owned(self.line.grid.mesh.coordinates).ravel()[self.space.live]

    def values_at(self, times: np.ndarray) -> csr_array:
        """Return the matrix that gives a density's values at these times."""
        space, rows = self.space.space, np.flatnonzero(self._holds(times))
        points = locate(self.line.grid, times[rows, None])
        arrays = points.basis(space), rows[points.numbers, None], cell_nodes(space)[points.cells]
        entries, *places = (x.ravel() for x in np.broadcast_arrays(*arrays))
        return csr_array((entries, places), (len(times), space.dim()))[:, self.space.live]

    def _holds(self, times: np.ndarray) -> np.ndarray:
        (first,), (last,) = self.line.grid.domain.bounds
        return (first <= times) & (times <= last)

    def least_squares(self, at: SourceRun) -> LeastSquares:
        simulation, scales = at.simulation, 1 / np.sqrt(self.space.masses)
        evolution, steps = simulation.evolution, simulation.evolution.steps
        profile = self.profile.tested(evolution.space)
        shape = simulation.system.modes.T @ summed(
            evolution.comm, profile @ simulation.basis.shapes
        )
        is_long = len(scales) ** 3 > max(_SHORT**3, _DEARER * len(steps) * len(shape) ** 3)
        if len(scales) > MOST_UNKNOWNS or (
            is_long and len(steps) * len(shape) ** 2 <= _MOST_IN_CHAIN
        ):
            return ChainLeastSquares(at, self.signals(steps), shape)
        signals = csr_array(self.signals(steps) @ diags_array(scales))
        firsts = first_steps_of(signals, steps.order)  # an unknown needs a column only from then on
        order = np.argsort(firsts, kind="stable")
        counts = np.searchsorted(firsts[order], np.arange(len(steps)), "right")
        ordered = signals[:, order]

        def loads() -> Iterator[np.ndarray]:
            for step, count in enumerate(counts):
                rows = ordered[step * steps.order : (step + 1) * steps.order].toarray()
                yield shape[:, None] * rows[:, None, :count]

        def pulled_back(vectors: np.ndarray) -> np.ndarray:
            return ordered.T @ self.on_profile(simulation.adjoint(vectors), evolution)

        gram, back = gram_of(simulation, loads(), len(scales)), np.argsort(order)
        return dense_model(at, gram, pulled_back, lambda x: x[back] / scales[:, None])


class HistoryProblem(LinearInTime):
    _large = (*LinearInTime._large, "inputs", "penalty")

    @cached_property
    def steps(self) -> Steps:
        return first_steps(self.stated, np.inf if self.is_read_in_place else _FOLLOWED)

    @property
    def most_steps(self) -> int:  # type: ignore[override]
        dense = MOST_UNKNOWNS * len(self.steps) / len(self.penalty.space.live)
        return int(
            min(max(dense, _MOST_IN_CHAIN / (len(self.simulation.basis) or 1) ** 2), MOST_STEPS)
        )

    @cached_property
    def is_read_in_place(self) -> bool:
        """Whether an L2 history would have no optimum, since a sensor lies on the source itself.

        Ever sharper spikes just before the readings would fit them ever more cheaply. The history
        is then constant between two readings.
        """
        data, near = self.stated.data, 1e-9 * self.grid.domain.extent
        if not (isinstance(data, Sensors) and isinstance(self.stated.penalty, L2)) or data.radius:
            return False
        if self.sought.point is None:
            places = np.unique(data.points, axis=0)
            return self.support.are_facets and bool(distances_to(self.support, places).min() < near)
        return bool(
            np.linalg.norm(data.points - point_of(self.sought, self.grid), axis=1).min() < near
        )

    @property
    def assumptions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (BETWEEN_READINGS,) * self.is_read_in_place

    @cached_property
    def profile(self) -> Load:
        return profile_of(self.sought, self.support)

    @cached_property
    def inputs(self) -> HistoryInputs:
        (first, last), knots = self.window, self.steps.knots
        if self.is_read_in_place:
            knots = np.unique(self.stated.data.times)
        margin = 1e-10 * (last - first)
        knots = np.array([first, *knots[(first + margin < knots) & (knots < last - margin)], last])
        line = line_of(knots, self.sought.along_time(self.stated.penalty), 2)
        if self.is_read_in_place:
            line.penalty.space = DensitySpace(line.support, 0)
        return HistoryInputs(line, self.profile)

    @cached_property
    def penalty(self) -> DiscretePenalty:
        return self.inputs.line.penalty

    def with_values(self, values: Any, last: Any = None) -> Any:
        other = super().with_values(values, last)
        other.inputs = self.inputs
        return other

    def typical_sources(self, evolution: Evolution) -> list[Trajectory]:
        signal = 0.5 + np.random.default_rng(0).standard_normal(len(evolution.steps.times))
        return [Trajectory.of(self.profile.tested(evolution.space), signal)]

    def gradients(
        self, solution: Any, adjoint: Trajectory, evolution: Evolution
    ) -> Gradient | None:
        if self.is_read_in_place:
            return None
        line, space, steps = self.inputs.line, self.penalty.space, evolution.steps
        signal = self.inputs.on_profile(adjoint, evolution)[:, 0] / steps.weights
        rule = Rule(line.support, line.system.space)
        values = (steps.at(rule.points[:, 0]) @ signal).reshape(rule.weights.shape)
        return Gradient(
            line,
            self.penalty,
            values @ rule.to_cubics,
            space.load(space.source(solution.at.values)),
        )

    def described(self, solution: Any, noise: float | None) -> tuple[Found, Functions]:
        inputs, values, steps = self.inputs, solution.at.values, self.steps
        if are_impulses := isinstance(inputs.space, DiracSpace):
            rows = np.column_stack([inputs.impulse_times, values])[values != 0]
            rows = rows[np.argsort(rows[:, 0])]
        else:
            line = replace(steps, knots=np.unique(inputs.line.grid.corners))
            times = line.halved(int(np.log2(_ROWS_PER_STEP))).knots
            # Where the history jumps, a row has the mean of both sides.
            nudge = 1e-6 * line.lengths.min()
            sides = [np.clip(times + x, *self.window) for x in (-nudge, nudge)]
            means = np.mean(
                [inputs.values_at(x) @ values + inputs.prior_at(x) for x in sides], axis=0
            )
            rows = np.column_stack([times, means])
        total = float(inputs.space.masses @ values)
        total += float(steps.samples.weights @ inputs.prior_at(steps.samples.times))
        return FoundHistory(total, are_impulses), self.functions(
            solution.at, self._integral(total), history=rows
        )

    def _integral(self, total: float) -> Any:
        """Return the source's integral over time."""
        if self.profile.diracs is not None:
            space = self.grid.space("CG", 1)
            weights: Cofunction = as_function(
                space.dual(), total * self.profile.tested(space), "source"
            )
            return weights
        return self.grid.piecewise(
            total * self.support.extended(self.profile.cubics) * self.support.holders[:, None]
        )

    def review(self, settings: Settings) -> None:
        if self.sought.point is not None and self.is_read_in_place and self.grid.dim > 1:
            raise InputError(
                "a sensor lies on the source's point, where the state is infinite; move it, or "
                "give data.radius"
            )
        if not anywhere(self.comm, self.dynamics.free * self.profile.tested(self.dynamics.space)):
            raise InputError(
                "the source has no effect: its profile is 0, or it lies on a Dirichlet side"
            )
        super().review(settings)
