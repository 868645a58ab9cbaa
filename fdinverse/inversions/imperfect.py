"""A source in a linear equation that may itself be off.

The state is that of the source plus a departure w, which costs a(w, w) / 2ε². The cost stays
convex, and its interval is proved (docs/certificate.md).
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Function

from adaptivity import Domain
from adaptivity.parallel import total

from ..errors import InputError
from ..fem import matrices
from ..forward.assembled import ImperfectLeastSquares, Matrices
from ..forward.source import SourceForward, SourceState
from ..geometry.internals import owned
from ..optimisers.reduced import Differentiable
from ..statement.problem import Problem
from .base import Solution
from .source import SourceProblem


@dataclass(frozen=True, eq=False)
class ImperfectSolution(Solution):
    without_departure: Function = field(kw_only=True)

    @property
    def equation_state(self) -> Function:
        return self.without_departure


class ImperfectSourceProblem(SourceProblem):
    def __init__(self, problem: Problem, domain: Domain | None = None, **options: Any) -> None:
        super().__init__(problem, domain, **options)
        if self.nullspace.dimension:
            raise InputError(
                "the model's error needs an energy norm, which needs a Dirichlet or Robin side or "
                "a reaction"
            )
        self.readings = None  # the proofs about single readings take the equation as exact

    @cached_property
    def at_prior(self) -> SourceState:
        space = self.penalty.space
        return _ImperfectState(SourceForward(self, space), np.zeros(len(space.live)))

    @cached_property
    def zero_cost(self) -> float:
        return self.model.zero_cost

    @property
    def has_few_readings(self) -> bool:
        return self.observed.has_at_most(100)

    @property
    def misfit_term(self) -> Differentiable:
        return self.model

    def solution(self, source: Any, alpha: float | None) -> Solution:
        exact, system, observed = super().solution(source, alpha), self.system, self.observed
        model: Any = self.model
        pulled = _pulled(self, exact.residual)
        change = system.free * model.solved(pulled, 0 * pulled)[0]
        energy = total(self.comm, change * system.action(change))
        residual = exact.residual - observed.apply(system.function(change))
        misfit = (observed.inner(residual, residual) + self.unresolved) ** 0.5
        state = system.function(owned(exact.state) + change)
        return ImperfectSolution(
            self, self.penalty, alpha, source, exact.load, state, residual, misfit,
            departure=energy / (2 * self.problem.model.error**2), without_departure=exact.state,
        )  # fmt: skip

    def fits_at_rest(self, misfit: float) -> bool:
        return self.at_rest().misfit <= misfit


class _ImperfectState(SourceState):
    def least_squares(self) -> ImperfectLeastSquares:
        discrete, coupling = self.forward.discrete, self.forward.coupling
        system = discrete.system

        def assemble() -> Matrices:
            gram, slack = discrete.observed.gram(system.space), system.operator.copy()
            matrices.scale(gram, system.free, system.free)
            matrices.scale(slack, discrete.problem.model.error**2 * system.free, system.free)
            return Matrices(gram, system.constrained(), coupling.matrix, slack)

        return ImperfectLeastSquares(self, assemble, lambda vector: _pulled(discrete, vector))


def _pulled(discrete: Any, vector: np.ndarray) -> np.ndarray:
    return discrete.system.free * discrete.observed.adjoint(vector, discrete.system.space)
