"""The history of a source as the unknown. Its forward map is linear."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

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
from ...penalties.base import DiscretePenalty
from ...results.findings import Found
from ...results.snapshot import Functions
from ...statement.settings import Settings
from ...unknowns.diracs import DiracSpace
from .base import MOST_STEPS, Gradient
from .line import BETWEEN_READINGS, Line, is_read_in_place, require_sensors_off_point
from .profile import integral_of, profile_of
from .source import LinearInTime

MOST_UNKNOWNS = 6_000  # whose J* J is a dense matrix
_MOST_IN_CHAIN = 5e6  # steps times the square of the shapes
_SHORT, _DEARER = 300, 10  # unknowns that need no chain, and what its step costs beside an unknown
_FOLLOWED = 128  # of the readings' times, that are knots from the start


class HistoryInputs(Inputs):
    """The loads of a history on a `line`, times a profile."""

    def __init__(self, line: Line, profile: Load) -> None:
        self.line, self.profile, self.space = line, profile, line.space
        self._signals: dict[Steps, csr_array] = {}

    def loads(self, values: np.ndarray, evolution: Evolution) -> Trajectory:
        return Trajectory.of(
            self.profile.tested(evolution.space), self.signals(evolution.steps) @ values
        )

    def prior(self, evolution: Evolution) -> Trajectory:
        if self.line.penalty.stated.prior is None:
            return evolution.zero()
        steps = evolution.steps
        signal = steps.projection @ self.line.prior_at(steps.samples.times)
        return Trajectory.of(self.profile.tested(evolution.space), signal)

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
            return self.line.values_at(steps.times)
        times = self.line.impulse_times
        impulses = diags_array(1.0 * (times < steps.knots[-1])) @ steps.at(times, after=True)
        return csr_array(diags_array(1 / steps.weights) @ impulses.T)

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

    @property
    def assumptions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (BETWEEN_READINGS,) * self.is_read_in_place

    @cached_property
    def is_read_in_place(self) -> bool:
        return is_read_in_place(self.stated, self.support)

    @cached_property
    def profile(self) -> Load:
        return profile_of(self.sought, self.support)

    @cached_property
    def inputs(self) -> HistoryInputs:
        return HistoryInputs(Line(self.stated, self.steps, self.is_read_in_place, 2), self.profile)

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
        line, space, steps = self.inputs.line.discrete, self.penalty.space, evolution.steps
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
        found, rows = self.inputs.line.described(solution.at.values)
        integral = integral_of(self.profile, self.support, found.total)
        return found, self.functions(solution.at, integral, history=rows)

    def review(self, settings: Settings) -> None:
        require_sensors_off_point(self.stated, self.support)
        cubics = self.grid.space("CG", 3)  # a coarse mesh may have no free vertex
        if not anywhere(self.comm, self.equation.free(cubics) * self.profile.tested(cubics)):
            raise InputError(
                "the source has no effect: its profile is 0, or it lies on a Dirichlet side"
            )
        super().review(settings)
