"""A problem on one mesh: all that does not depend on alpha."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from firedrake import Cofunction, Function

from adaptivity import Domain
from adaptivity.parallel import anywhere, joined, summed, total

from ..errors import InputError
from ..fem.load import Load
from ..functions.coefficients import format_point
from ..geometry import bernstein
from ..geometry.triangulation import Triangulation
from ..optimisers.goal import Goal
from ..quadrature.projection import LEAST_EFFORT, Effort
from ..statement.problem import Problem
from .equation import Equation
from .forward import ForwardMap
from .system import System
from .weights import SENSITIVITY, Weight


class Discretisation:
    """A `sealed` equation has its weak leaks replaced by a load; see `Equation.seal`."""

    def __init__(
        self,
        problem: Problem,
        domain: Domain | None = None,
        effort: Effort = LEAST_EFFORT,
        sealed: bool = False,
    ) -> None:
        self.problem, self.penalty, self.effort = problem, problem.penalty, effort
        self.grid = Triangulation(domain or problem.domain)
        self.comm = self.grid.comm
        self.equation = Equation(problem.model, self.grid, effort)
        self.observed = problem.data.on(self.grid, effort)
        if sealed:
            self.equation.seal(self.observed.level(self.observed.values))
        self.support = self.penalty.place.on(self.grid)
        self.unresolved = total(self.comm, self.observed.unresolved)
        self._require_natural_sides()
        self._require_held_pieces()
        self.linear = System(self.equation, 1)
        self.weight = Weight(self.penalty.weight, self.support, self.observed, self.linear)

    @cached_property
    def enriched(self) -> System:
        return System(self.equation, bernstein.DEGREE, self.linear)

    @cached_property
    def enriched_weight(self) -> Function:
        if self.weight.is_constant:
            return self.weight.on(self.linear)
        # The sensitivity takes a solve for each reading, which cubics in 3D make too slow.
        costly = self.grid.dim == 3 and self.penalty.weight == SENSITIVITY
        return self.weight.on(System(self.equation, 2, self.linear) if costly else self.enriched)

    @cached_property
    def forward(self) -> ForwardMap:
        return ForwardMap(self.linear, self.observed, self.penalty.unknowns(self))

    @cached_property
    def negligible_cost(self) -> float:
        """What rounding leaves of an exact fit."""
        observed, data = self.observed, self.observed.values
        return max(1e-12 * observed.norm(data), 1e-9 * observed.norm(observed.centred(data))) ** 2

    def cost_floor(self, tolerance: float) -> float:
        """Below this cost no relative accuracy is asked, since the optimum may be 0."""
        return tolerance**2 * self.forward.zero_cost if self.penalty.may_cost_nothing else 0.0

    def minimiser(self, alpha: float, goal: Goal) -> tuple["Solution", int]:
        """The discrete optimum, and the iterations that it took."""
        source, iterations = self.penalty.minimise(self, alpha, goal)
        return self.solution(source, self.penalty.load(source, self.support), alpha), iterations

    def zero_solution(self) -> "Solution":
        source = self.penalty.zero(self)
        return self.solution(source, self.penalty.load(source, self.support), None)

    def release(self) -> None:
        """Free the factorisations; they are made again if they are needed."""
        for name in ("enriched", "forward"):
            vars(self).pop(name, None)

    def require_balance(self, load: Load) -> None:
        if self.linear.floating:
            vector, demand = load.tested(self.linear.space), self.forward.demand
            if abs((mass := total(self.comm, vector)) - demand) > 1e-8 * total(
                self.comm, abs(vector)
            ):
                raise InputError(
                    f"with Neumann conditions all round the source's total must be {demand:.9g} "
                    f"to balance the flux, but it is {mass:.9g}"
                )

    def solution(
        self, source: Function | Cofunction, load: Load, alpha: float | None
    ) -> "Solution":
        """The state and the cost that linear elements give a source."""
        response = self.linear.response(load)
        state = self.linear.function(response.dat.data_ro + self.linear.background.dat.data_ro)
        residual = self.observed.values - self.observed.of(state)
        if self.linear.floating:
            state.dat.data[:] += self.observed.level(residual)
            # Twice, since the first leaves the rounding of the level.
            residual = self.observed.centred(self.observed.centred(residual))
        misfit = float(np.sqrt(self.observed.inner(residual, residual) + self.unresolved))
        norm = self.penalty.norm(load, self.weight.on(self.linear), self.support)
        cost = misfit**2 / 2 + (0.0 if alpha is None else self.penalty.value(norm, alpha))
        return Solution(self, alpha, source, load, response, state, residual, misfit, norm, cost)

    def _require_held_pieces(self) -> None:
        """Only a domain in one piece may float: we fit a single level."""
        equation, grid = self.equation, self.grid
        if equation.is_all_dirichlet or not equation.is_diffusion:
            return
        if self.problem.domain.pieces[0] == 1:
            return
        count, pieces = grid.domain.pieces
        held = (equation.dirichlet | (equation.robin > 0)).any(axis=1) | (
            equation.reaction.means > 0
        )
        loose = summed(self.comm, np.bincount(pieces, held, count)) == 0
        if loose.any():
            inside = joined(self.comm, grid.corners[loose[pieces]][:1].mean(axis=1))[0]
            raise InputError(
                f"the mesh has {count} separate pieces, and nothing fixes the state's level on the "
                f"one at {format_point(inside)}; join them, or give it a Dirichlet or Robin side"
            )

    def _require_natural_sides(self) -> None:
        fixed = self.equation.dirichlet
        if self.support.are_facets and anywhere(self.comm, self.support.mask & fixed):
            raise InputError(
                "the source lies on a Dirichlet side, where it has no effect; "
                "give that side a Neumann or Robin condition"
            )
        observed = self.observed.simplices
        if observed.are_facets and not anywhere(self.comm, observed.mask & ~fixed):
            raise InputError(
                "the data lie on Dirichlet sides, where the state is prescribed; "
                "give them a Neumann or Robin condition"
            )


@dataclass(frozen=True, eq=False)
class Solution:
    """A source with its discrete state. `alpha` is None where the source is held at 0."""

    discretisation: Discretisation
    alpha: float | None
    source: Function | Cofunction
    load: Load  # B source
    response: Function  # what the source adds to the state
    state: Function
    residual: np.ndarray  # the data's projection minus C state
    misfit: float
    source_norm: float
    cost: float
