"""The operators A and C and the data g on one mesh, with the unknown's place and weight."""

from functools import cached_property

import numpy as np
from firedrake import Function

from adaptivity import Domain
from adaptivity.errors import format_point
from adaptivity.parallel import anywhere, joined, summed, total

from ..errors import InputError
from ..fem.load import Load
from ..functions.coefficients import Coefficient
from ..geometry import bernstein
from ..geometry.internals import as_function, owned
from ..geometry.triangulation import Triangulation
from ..observations.base import observe
from ..physics.elements import Elements
from ..physics.equation import Equation
from ..physics.system import System
from ..quadrature.projection import LEAST_EFFORT, Effort, project
from ..statement.penalties import H1, Measure
from ..statement.places import parts_of
from ..statement.problem import Problem
from ..statement.settings import SENSITIVITY
from .readings import MOST_READINGS, Readings
from .weights import Weight


class Discretisation:
    """A problem on one mesh, whatever its unknown and its penalty.

    The state has the given `degree`, from 1 to 3. `effort` is that of all quadratures. For
    `sealed`, see `Equation`. With `freeze`, a measure's sensitivity weight is that of the first
    mesh, so that every mesh has the same problem and the interval can be proved.

    `problem` is the `stated` one at one instant, and at the present values of its parameters.
    """

    def __init__(
        self,
        problem: Problem,
        domain: Domain | None = None,
        *,
        degree: int = 1,
        effort: Effort = LEAST_EFFORT,
        sealed: bool = False,
        freeze: bool = True,
        many_solves: bool = False,
    ) -> None:
        self._place(problem, domain, degree, effort)
        problem = self.problem
        self.observed = observe(problem.data, self.grid, effort)
        self.unresolved = total(self.comm, self.observed.unresolved)
        level = self.observed.level(self.observed.values) if sealed else None
        parts = parts_of(problem.penalty.prior, self.support) if problem.penalty.prior else ()
        prior = tuple(project(function, at, effort) for function, at in parts)
        # Nitsche's terms hold the diffusion, and so cannot serve while that is unknown.
        weakly = problem.unknown is None
        self.equation = Equation(problem.model, self.grid, effort, level, prior, weakly)
        self._require_natural_sides()
        self._require_held_pieces()
        self.nullspace = self.equation.nullspace
        is_read = self.observed.has_at_most(MOST_READINGS[3]) and not self.observed.has_at_most(15)
        many_solves |= problem.has_posterior or is_read  # each reading then has its own adjoint
        self.system = System(Elements(self.equation, degree), many_solves=many_solves)
        self.readings = Readings.of(self.system, self.observed)
        self._weight = problem.penalty.weight
        if freeze and self._weight == SENSITIVITY and isinstance(problem.penalty, Measure):
            self._weight = self._frozen_sensitivity() or SENSITIVITY
        self.weight = Weight(self._weight, self.support, self.observed, self.system, self.readings)

    def _place(self, problem: Problem, domain: Domain | None, degree: int, effort: Effort) -> None:
        """Set what does not depend on the kind of equation."""
        self.stated, self.problem = problem, problem.frozen
        self.grid, self.degree, self.effort = (
            Triangulation(domain or problem.domain),
            degree,
            effort,
        )
        self.comm, self.support = self.grid.comm, self.problem.penalty.place.on(self.grid)

    @property
    def penalty_weight(self) -> Function:
        return self.weight.on(self.system)

    @property
    def dirichlet(self) -> np.ndarray:
        """The facets on which the state is prescribed."""
        return self.equation.dirichlet

    def lengths_of(self, penalty: H1) -> np.ndarray:
        """Return the lengths of an H1 penalty on each simplex of the support, along each axis."""
        lengths = penalty.lengths(self.grid.dim, self.problem.domain.diameter / 10)
        return np.tile(lengths, (len(self.support), 1))

    def fitted(self, state: Function) -> np.ndarray | None:
        """Return what a state gives for each reading, also for those left out of the fit."""
        data, observed = self.problem.data, self.observed
        if data.whole is not data:
            observed = observe(data.whole, self.grid, LEAST_EFFORT)
        return observed.as_given(observed.apply(state))

    def response(self, load: Load | None) -> tuple[Function, np.ndarray, float]:
        """Return the state, the residual and the misfit of a source; None is the zero source."""
        system, observed = self.system, self.observed
        state = system.background if load is None else system.state(load.tested(system.space))
        # The second pass removes the rounding of the first, which is large under a high level.
        residual = self.without_level(self.without_level(observed.values - observed.apply(state)))
        misfit = np.sqrt(observed.inner(residual, residual) + self.unresolved)
        return self.levelled(state), residual, float(misfit)

    def levelled(self, state: Function) -> Function:
        """Return a state at the level that fits the data best, if the equation leaves it free."""
        if not self.nullspace.dimension:
            return state
        level = self.observed.level(self.observed.values - self.observed.apply(state))
        return as_function(state.function_space(), owned(state) + level)

    def without_level(self, vector: np.ndarray) -> np.ndarray:
        """Return a vector of data without the part that a free level of the state can fit."""
        return self.nullspace.without_level(self.observed, vector)

    @cached_property
    def negligible_cost(self) -> float:
        """The cost that rounding leaves of an exact fit."""
        observed, data = self.observed, self.observed.values
        varying = data - observed.level(data) * observed.ones
        return max(1e-12 * observed.norm(data), 1e-9 * observed.norm(varying)) ** 2

    @cached_property
    def enriched(self) -> System:
        """The system in cubic elements, on which the certificate rests."""
        return self._of_degree(bernstein.CUBIC)

    @cached_property
    def enriched_weight(self) -> Function:
        """The penalty's weight, as accurately as the certificate needs it."""
        if self.weight.is_constant:
            return self.weight.on(self.system)
        # The sensitivity takes a solve for each reading, which cubics in 3D make too slow.
        costly = self.grid.dim == 3 and self._weight == SENSITIVITY
        return self.weight.on(self._of_degree(2) if costly else self.enriched)

    def release(self) -> None:
        """Free what is large. It is made again if it is needed."""
        vars(self).pop("enriched", None)
        self.grid.cache.clear()
        if self.readings is not None:
            self.readings.release()

    def _frozen_sensitivity(self) -> Coefficient | None:
        """Return the first mesh's sensitivity, if nothing else stands in the way of a proof."""
        problem, equation = self.problem, self.equation
        provable = equation.is_coercive and equation.has_constant_coefficients
        if not provable or problem.domain.geometry is not None or self.observed.assumptions:
            return None

        def on_first_mesh() -> Coefficient | None:
            first = Discretisation(problem, sealed=bool(equation.sealed_leaks), freeze=False)
            return first.weight.frozen(first.enriched_weight)

        return problem.once(SENSITIVITY, on_first_mesh)

    def _of_degree(self, least: int) -> System:
        system = self.system
        return system if system.degree >= least else System(Elements(self.equation, least), system)

    def _require_held_pieces(self) -> None:
        """Refuse a floating domain in several pieces, since only one level is fitted."""
        equation, grid = self.equation, self.grid
        if equation.is_all_dirichlet or not equation.is_diffusion or self.stated.time:
            return
        if self.problem.domain.pieces[0] == 1:
            return
        count, pieces = grid.domain.pieces
        held = (equation.dirichlet | (equation.robin > 0)).any(axis=1)
        held |= equation.reaction.means > 0
        loose = summed(self.comm, np.bincount(pieces, held, count)) == 0
        if loose.any():
            inside = joined(self.comm, grid.corners[loose[pieces]][:1].mean(axis=1))[0]
            raise InputError(
                f"the mesh has {count} separate pieces, and nothing fixes the state's level on the "
                f"one at {format_point(inside)}; join them, or give it a Dirichlet or Robin side"
            )

    def _require_natural_sides(self) -> None:
        fixed = self.dirichlet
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
