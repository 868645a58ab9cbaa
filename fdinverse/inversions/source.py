"""A source as the unknown. Its forward map is linear, so one Gauss-Newton step is exact."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Function

from adaptivity.parallel import anywhere, total

from ..errors import InputError
from ..forward.source import SourceForward, SourceState
from ..geometry.internals import owned, writable
from ..geometry.simplices import Simplices
from ..optimisers.goal import Goal
from ..penalties.base import DiscretePenalty, discretise_penalty
from ..quadrature.projection import at_nodes
from ..results.findings import Found
from ..results.result import Result
from ..results.snapshot import Functions
from ..statement.models import ByRegion
from ..statement.places import parts_of
from ..statement.settings import Settings
from ..unknowns.base import density_load
from ..unknowns.limits import Limits
from .base import DiscreteProblem, Optimum, Solution


class SourceProblem(DiscreteProblem):
    is_linear = True
    _iterates_in_vain = False  # whether this mesh or a coarser one has needed a factorisation

    def start_from(self, earlier: Solution | Result) -> None:
        if isinstance(earlier, Solution) and isinstance(earlier.discrete, SourceProblem):
            self._iterates_in_vain = earlier.discrete._iterates_in_vain

    @cached_property
    def penalty(self) -> DiscretePenalty:
        stated = self.problem.penalty
        is_given = stated.prior is not None or stated.bounds is not None
        bounds = Limits.of(stated, self.support) if is_given else None
        return discretise_penalty(stated, self, bounds, self.system.degree)

    @cached_property
    def at_prior(self) -> SourceState:
        space = self.penalty.space
        return SourceForward(self, space).at(np.zeros(len(space.live)))

    def minimiser(self, alpha: float, goal: Goal) -> Optimum:
        self.solvers.iterates_in_vain |= self._iterates_in_vain
        minimum = self.penalty.minimise(self.solvers, alpha, goal)
        self._iterates_in_vain = self.solvers.iterates_in_vain
        values = self.penalty.feasible(minimum.values, alpha)  # a program widens bounds that meet
        return Optimum(self.solution(self.penalty.space.source(values), alpha), minimum, self.model)

    def solution(self, source: Any, alpha: float | None) -> Solution:
        """Return the discrete state and cost of any source."""
        load = self.penalty.space.load(source)
        if not np.isfinite(total(self.comm, load.variation(self.grid))):
            raise InputError("the source is not finite")
        state, residual, misfit = self.response(load)
        return Solution(self, self.penalty, alpha, source, load, state, residual, misfit)

    def solution_at(self, values: np.ndarray) -> Solution:
        return self.solution(self.penalty.space.source(values), None)

    def linearisation_of(self, solution: Solution) -> SourceState:
        return self.at_prior.forward.at(self.penalty.space.at_vertices(solution.load))

    def residual_at(self, values: Mapping[str, float], solution: Solution) -> np.ndarray:
        return self.with_values(values).solution(solution.source, solution.alpha).residual

    def at_rest(self) -> Solution:
        values = self.penalty.resting(self.model)
        return self.solution(self.penalty.space.source(0.0 if values is None else values), None)

    def fits_at_rest(self, misfit: float) -> bool:
        if (values := self.penalty.resting(self.model)) is None:
            return False
        return (self.at_rest() if anywhere(self.comm, values) else self.at_prior).misfit <= misfit

    def described(self, solution: Solution, noise: float | None) -> tuple[Found, Functions]:
        source = with_prior(solution.source, self.problem.penalty.prior, self.support)
        state = solution.state
        return self.penalty.finding(solution.load), Functions(source, state, self.fitted(state))

    def foreign_solution(self, source: Any, alpha: float) -> Solution:
        solution = self.solution(
            with_prior(source, self.problem.penalty.prior, self.support, -1.0), alpha
        )
        self.nullspace.require_balance(solution.load)
        return solution

    def review(self, settings: Settings) -> None:
        super().review(settings)
        self.require_balance_in_reach()

    def require_balance_in_reach(self) -> None:
        """Refuse a floating equation whose flux no source of the given sign can balance."""
        if self.problem.penalty.nonnegative and self.penalty.bounds is None:
            self.nullspace.require_outflow()


def with_prior(source: Any, prior: ByRegion | None, support: Simplices, factor: float = 1.0) -> Any:
    """Add a multiple of the prior's interpolant to a source; with -1, take it off."""
    if prior is None:
        return source
    density_load(source, support)  # this refuses what is no density
    grid = support.grid
    space = grid.space("DG", max(source.ufl_element().embedded_superdegree, 1))
    whole = Function(space, name="source").interpolate(source)
    for function, part in parts_of(prior, support):
        nodes, values = at_nodes(function, part, space)
        writable(whole)[:] += factor * owned(grid.function(space, values, nodes))
    return whole
