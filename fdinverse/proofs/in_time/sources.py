"""Each kind of source in time: its load, and the gap R(u) + R*(B* ŵ) - <u, B* ŵ>."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from adaptivity.parallel import largest, summed, total

from ...fem.bound import Bound
from ...geometry import bernstein
from ...geometry.points import locate
from ...inversions.transient.history import HistoryProblem
from ...inversions.transient.pattern import InitialProblem, ScheduledProblem
from ...inversions.transient.space_time import SpaceTimeProblem
from ...penalties.base import DiscretePenalty
from ...quadrature.density import Density
from ...quadrature.projection import project
from ...statement.places import parts_of
from ..duals.base import ComputedAdjoint, Dual
from ..duals.choice import dual_of
from ..duals.quadratic import L2Dual
from .course import Course
from .loads import LoadInTime, Signal, Spread, Unprovable, scaled
from .setting import Setting


class FenchelGap(NamedTuple):
    computed: float  # for the cubic adjoint
    error: Bound  # what the exact one may add
    source_error: float | None = None  # for an interval of the width 1


class Drive(ABC):
    """A solution's source."""

    load: LoadInTime

    def __init__(self, setting: Setting, solution: Any) -> None:
        self.setting, self.solution, self.discrete = setting, solution, solution.discrete
        self.support, self.steps = self.discrete.support, setting.steps
        self.inside = self.steps.within(self.discrete.window)
        self.dual = self.dual_of(self.discrete)

    @classmethod
    def dual_of(cls, discrete: Any) -> Dual:
        """Return the dual of the penalty, which must have a proof in time."""
        dual = dual_of(*cls._penalty(discrete))
        if not (dual.has_gap_within and dual.has_exact_weight):
            raise Unprovable("their proof needs the penalty l2, h1 or ball, with a constant weight")
        return dual

    @staticmethod
    def _penalty(discrete: Any) -> tuple[DiscretePenalty, Any]:
        return discrete.penalty, discrete

    @abstractmethod
    def gap(self, adjoint: Course) -> FenchelGap: ...

    def _source(self, values: np.ndarray) -> Any:
        space = self.dual.penalty.space
        return space.load(space.source(values))

    def _priors(self) -> list[Density]:
        prior = self.discrete.stated.penalty.prior
        return (
            [project(*x, self.discrete.effort) for x in parts_of(prior, self.support)]
            if prior
            else []
        )

    def _computed(self, gradient: np.ndarray, values: np.ndarray) -> ComputedAdjoint:
        weight = self.dual.support.trace(self.dual.penalty.weight)
        return ComputedAdjoint(
            gradient, weight, self._source(values), max(self.solution.cost, 1e-290)
        )

    def _gap(self, gradient: np.ndarray, error: Bound) -> FenchelGap:
        """Return the gap for a gradient that is cubic, and within an error of B* ŵ."""
        computed, alpha = self._computed(gradient, self.solution.at.values), self.solution.alpha
        gap, effect = self.dual.gap_within(computed, alpha, error.value)
        error = error.scaled_to(effect).assuming(*self.dual.assumptions(computed.source, alpha))
        return FenchelGap(gap, error, self.dual.source_error(1.0, alpha))

    def _size(self, cubics: np.ndarray) -> float:
        """Return the norm of cubics on the support, over all time."""
        squares = self.steps.weights @ self.support.integrals(cubics, cubics)
        return abs(total(self.support.comm, squares)) ** 0.5


class InitialDrive(Drive):
    def __init__(self, setting: Setting, solution: Any) -> None:
        super().__init__(setting, solution)
        densities = *self._source(solution.at.values).densities, *self._priors()
        if any(x.sampled for x in densities):
            raise Unprovable("the prior can only be sampled")
        self.load = LoadInTime(impulses=tuple((0, scaled(x, setting.capacity)) for x in densities))

    def gap(self, adjoint: Course) -> FenchelGap:
        cubics = self.setting.capacity[:, None] * adjoint.cubics(adjoint.at_knots[0])
        error = adjoint.error_at(self.steps.knots[0]) * self.setting.heaviest**0.5
        return self._gap(self.support.restrict(cubics), error)


class ScheduledDrive(Drive):
    def __init__(self, setting: Setting, solution: Any) -> None:
        super().__init__(setting, solution)
        self._signal = Signal.of(self.discrete.sought.schedule, self.steps, self.inside)
        if not self._signal.rest < np.inf:
            raise Unprovable("the schedule has no bounds")
        densities = *self._source(solution.at.values).densities, *self._priors()
        self.load = LoadInTime(
            tuple(Spread.product(x, self._signal, self.steps) for x in densities)
        )

    def gap(self, adjoint: Course) -> FenchelGap:
        signal, cubics = self._signal, adjoint.on(self.support)
        error = adjoint.error_on(self.support) * signal.norm(self.steps)
        error = error.scaled_to(error.value + signal.drift * self._size(cubics))
        return self._gap(np.tensordot(self.steps.weights * signal.values, cubics, 1), error)


class HistoryDrive(Drive):
    def __init__(self, setting: Setting, solution: Any) -> None:
        super().__init__(setting, solution)
        inputs = self.discrete.inputs
        values = inputs.line.values_at(self.steps.times) @ solution.at.values
        (self._profile,) = inputs.profile.densities
        self.load = LoadInTime((Spread.product(self._profile, Signal(values), self.steps),))

    @staticmethod
    def _penalty(discrete: Any) -> tuple[DiscretePenalty, Any]:
        if discrete.inputs.profile.diracs or discrete.stated.penalty.prior:
            raise Unprovable("their proof needs a history without a prior, whose place is no point")
        return discrete.penalty, discrete.inputs.line.discrete

    def gap(self, adjoint: Course) -> FenchelGap:
        profile, support, cubics = self._profile, self.support, adjoint.on(self.support)
        signal = summed(support.comm, support.integrals(cubics, profile.polynomials).sum(axis=1))
        # The line's own cubics take the signal's place, and their distance joins the error.
        line, weights = self.dual.support, self.steps.weights[self.inside]
        points = locate(line.grid, self.steps.times[self.inside, None])
        basis, signal = bernstein.basis(points.barycentric).T, signal[self.inside]
        moments = np.zeros((len(line), basis.shape[1]))
        np.add.at(moments, points.cells, (weights * signal)[:, None] * basis)
        gradient = moments / line.volumes[:, None] @ np.linalg.inv(bernstein.mass(1))
        rest = np.sqrt(weights @ (signal - (gradient[points.cells] * basis).sum(axis=1)) ** 2)
        drift = total(support.comm, profile.squared_projection_errors) ** 0.5
        size = support.inner(profile.polynomials, profile.polynomials) ** 0.5 + drift
        error = adjoint.error_on(support) * (
            size + total(support.comm, profile.oscillations) ** 0.5
        )
        return self._gap(gradient, error.scaled_to(error.value + rest + drift * self._size(cubics)))


class SpaceTimeDrive(Drive):
    def __init__(self, setting: Setting, solution: Any) -> None:
        super().__init__(setting, solution)
        by_time = self.discrete.penalty.space.by_time(solution.at.values)
        self._values = self.discrete.inputs.signals(self.steps.times) @ by_time
        cubics = np.array([self._source(x).cubics for x in self._values])
        priors = (Spread.product(x, Signal(1.0 * self.inside), self.steps) for x in self._priors())
        self.load = LoadInTime((Spread(self.support, cubics), *priors))

    @staticmethod
    def _penalty(discrete: Any) -> tuple[DiscretePenalty, Any]:
        penalty = discrete.in_space
        if type(dual_of(penalty, discrete)) is not L2Dual or penalty.box(1.0).is_bounded:
            raise Unprovable("a source in both place and time keeps its bounds only at its nodes")
        return penalty, discrete

    def gap(self, adjoint: Course) -> FenchelGap:
        alpha, cubics = self.solution.alpha, self.inside[:, None, None] * adjoint.on(self.support)
        weight = largest(self.support.comm, self.support.trace(self.dual.penalty.weight))
        defect = self._size(cubics / weight - alpha * weight * self.load.spreads[0].polynomials)
        error = adjoint.error_on(self.support) * (1 / weight)
        effect = error * ((error.value + 2 * defect) / (2 * alpha))
        return FenchelGap(defect**2 / (2 * alpha), effect, self.dual.source_error(1.0, alpha))


DRIVES: dict[type, type[Drive]] = {
    InitialProblem: InitialDrive,
    ScheduledProblem: ScheduledDrive,
    HistoryProblem: HistoryDrive,
    SpaceTimeProblem: SpaceTimeDrive,
}
