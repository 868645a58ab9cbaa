"""The state equation on one mesh, whatever the degree of its elements."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl
from firedrake import Argument, Function, TestFunction, TrialFunction, assemble, ds, dx, grad, inner
from ufl.core.expr import Expr

from adaptivity.mesh.domain import SURFACE
from adaptivity.parallel import anywhere, smallest, total

from ..errors import InputError
from ..fem import matrices
from ..fem.forms import moved
from ..fem.load import Load
from ..geometry import bernstein
from ..geometry.internals import Space, cell_nodes, global_numbers, owned_count
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation, to_bernstein
from ..quadrature.density import Density
from ..quadrature.projection import LEAST_EFFORT, Effort, project
from ..statement.models import (
    ByRegion,
    Condition,
    Diffusion,
    Dirichlet,
    Model,
    Neumann,
    Robin,
    is_at_rest,
)
from ..statement.places import boundary_mask, parts_of
from .conductivity import Conductivity
from .nullspace import Constants, NullSpace
from .transport import Transport


@dataclass(frozen=True)
class Side:
    facets: Simplices
    condition: Condition
    value: Density
    robin: Density | None  # None on a Dirichlet side


class Equation:
    """The coefficients, loads and conditions of the equation on one mesh.

    The operator takes each coefficient's mean over a cell or facet; see `ModelError`.

    *Leaks* are the reaction and the Robin coefficients. Those too weak for double precision are
    *sealed*: replaced by the load that they drain from a constant state at `sealed_level`.
    A source's `prior` counts as a forcing, so that the unknown is the source less the prior.
    Under a fast flow, Dirichlet values are imposed `weakly` unless that is turned off.
    """

    def __init__(
        self,
        model: Diffusion | Model,
        grid: Triangulation,
        effort: Effort = LEAST_EFFORT,
        sealed_level: float | None = None,
        prior: tuple[Density, ...] = (),
        weakly: bool = True,
    ) -> None:
        self.model, self.grid, self.cells = model, grid, Simplices(grid)
        self._medium = model if isinstance(model, Diffusion) else Diffusion()
        # Whether the operator is symmetric, and made of terms that the proofs know.
        self.is_diffusion = self._medium is model and self._medium.velocity is None
        self.diffusion = Conductivity(self._medium, self._projected)
        self.reaction = self._projected(self._medium.reaction)
        self.forcing = self._projected(model.forcing, effort)
        self.sides = [_side(c, Simplices(grid, mask), effort) for c, mask in sides_of(model, grid)]

        self.dirichlet = np.zeros_like(grid.exterior)
        self.robin = np.zeros(grid.exterior.shape)
        for side in self.sides:
            if side.robin is None:
                self.dirichlet |= side.facets.mask
            else:
                self.robin[side.facets.mask] = side.robin.means
        self.transport = self._transport(weakly)
        natural = (side.value for side in self.sides if side.robin is not None)
        self.load, self.prior = Load((self.forcing, *natural, *prior)), prior
        self.sealed_level = sealed_level or 0.0
        self.sealed_leaks = [] if sealed_level is None else self.leaks
        if sealed_level is not None:
            drains = (Density.exact(x.simplices, -sealed_level * x.polynomials) for x in self.leaks)
            self.load = Load((*self.load.densities, *drains))
            self.reaction, self.robin = Density.constant(self.cells, 0.0), 0 * self.robin
        self.nullspace = Constants(grid, self.load) if self._floats() else NullSpace()

    @property
    def leaks(self) -> list[Density]:
        return [self.reaction, *(side.robin for side in self.sides if side.robin is not None)]

    @property
    def leakage(self) -> float:
        """The strength of the leaks that hold the state's level, relative to the weakest
        diffusion.
        """
        grid, comm = self.grid, self.grid.comm
        if not self.is_diffusion or anywhere(comm, self.dirichlet):
            return np.inf
        leak = sum(total(comm, x.simplices.volumes * x.means) for x in self.leaks)
        return leak * grid.domain.diameter**2 / (smallest(comm, self.diffusion.least) * grid.volume)

    @cached_property
    def is_homogeneous(self) -> bool:
        """Whether the zero source has the zero state."""
        conditions = (side.condition for side in self.sides)
        return not (self.sealed_level or self.prior) and is_at_rest(
            self.model, conditions, self.grid.dim
        )

    @cached_property
    def has_constant_coefficients(self) -> bool:
        """Whether the coefficients are constant in each region and on each side.

        A velocity may be cubic there.
        """
        robins = [c.coefficient for c in self.model.boundary if isinstance(c, Robin)]
        parts = [part for x in self._medium.coefficients for part in x.parts] + robins
        flows = [part for x in self._medium.velocity or () for part in x.parts]
        cubic = all(x.degree is not None and x.degree <= bernstein.CUBIC for x in flows)
        return cubic and all(part.degree == 0 for part in parts)

    @property
    def is_coercive(self) -> bool:
        """Whether a(v, v) is known to be at least the energy of the diffusion and the leaks."""
        if self.transport is None:
            return self.is_diffusion
        known = self.has_constant_coefficients and not self.nullspace.dimension
        return known and self.transport.is_coercive

    @cached_property
    def is_all_dirichlet(self) -> bool:
        return not anywhere(self.grid.comm, self.grid.exterior & ~self.dirichlet)

    @cached_property
    def walls(self) -> np.ndarray:
        """The facets on the boundary, and those across which the diffusion jumps."""
        grid, tensors = self.grid, self.diffusion.tensors
        entries = tensors[:, *np.triu_indices(grid.dim)]
        own = np.broadcast_to(entries[:, None], (*grid.exterior.shape, entries.shape[1]))
        return grid.exterior | (grid.both_sides(own) != 2 * own).any(axis=2)

    def with_cell_values(
        self, least: np.ndarray, reaction: np.ndarray, robin: np.ndarray
    ) -> "Equation":
        """Return this equation with other values of its coefficients, for a proof to compare."""
        other = copy(self)
        other.diffusion, other.robin = self.diffusion.with_least(least), robin
        other.reaction = Density.constant(self.cells, reaction)
        return other

    def matrix(self, space: Space) -> matrices.Matrix:
        """Assemble the matrix of a(state, test), before any Dirichlet condition."""
        grid, state, test = self.grid, TrialFunction(space), TestFunction(space)
        if isinstance(self.model, Model):
            return assemble(
                moved(self.model.form, test, state) + self._robin_form(state, test)
            ).petscmat
        form = inner(self.diffusion.coefficient * grad(state), grad(test)) * dx
        if anywhere(grid.comm, self.reaction.means):
            form += grid.cell_function(self.reaction.means) * state * test * dx
        return assemble(form + self.flow_and_robin(state, test)).petscmat

    def flow_and_robin(self, state: Expr, test: Argument) -> ufl.Form | int:
        """Return the velocity's and the Robin terms of a(state, test), or 0 if it has neither."""
        flow = 0 if self.transport is None else self.transport.form(state, test)
        return (
            flow + self._robin_form(state, test) if anywhere(self.grid.comm, self.robin) else flow
        )

    def _robin_form(self, state: Expr, test: Argument) -> ufl.Form:
        return self.grid.facet_function(self.robin) * state * test * ds

    def cell_matrix(self, space: Space) -> matrices.Matrix:
        """Return `matrix` for a Diffusion model from cell matrices, twice as fast at a
        high degree.
        """
        grid, dim, mass = self.grid, self.grid.dim, bernstein.mass(self.grid.dim)
        basis, robin = to_bernstein(space), Simplices(grid, self.robin > 0)
        partials = basis @ bernstein.derivatives(dim)
        shapes = [*(x @ mass @ y.T for x in partials for y in partials), basis @ mass @ basis.T]
        metric = (grid.slopes @ self.diffusion.times(grid.slopes.mT)).reshape(-1, (dim + 1) ** 2)
        factors = grid.volumes[:, None] * np.column_stack([metric, self.reaction.means])
        local = np.tensordot(factors, shapes, 1)
        local[robin.holders] += robin.products(space, space, factors=self.robin[robin.mask])
        numbers = global_numbers(space)[cell_nodes(space)]
        return matrices.from_cells(numbers, local, owned_count(space), grid.comm)

    def free(self, space: Space) -> np.ndarray:
        """Return which owned unknowns lie on no Dirichlet side."""
        return ~Simplices(self.grid, self.dirichlet).touched(space)

    def fluxes(self, state: Function) -> np.ndarray:
        """Return diffusion ∇state · ∇λ_i, by cell, barycentric coordinate λ_i and coefficient.

        Gradients come from differences within a cell. An assembled matrix would multiply its
        rounding by the state's level, and by the largest diffusion.
        """
        gradients = self.grid.gradients(self.grid.variations(state))
        return self.grid.slopes @ self.diffusion.times(gradients)

    def tested(self, state: Function) -> np.ndarray:
        """Return a(state, v) for each basis function v of each cell, for a Diffusion model."""
        grid, dim, space = self.grid, self.grid.dim, state.function_space()
        polynomials, mass = grid.polynomials(state), bernstein.mass(dim)
        along = (self.fluxes(state) @ mass).reshape(grid.size, (dim + 1) * len(mass))
        moments = along @ np.hstack([*bernstein.derivatives(dim)]).T
        moments += self.reaction.means[:, None] * polynomials @ mass
        moments *= grid.volumes[:, None]
        for side, modes in enumerate(bernstein.facets(dim) if self.robin.any() else ()):
            weights = (self.robin * grid.areas)[:, side, None]
            moments[:, modes] += weights * polynomials[:, modes] @ bernstein.mass(dim - 1)
        return moments @ to_bernstein(space).T

    def _transport(self, weakly: bool) -> Transport | None:
        if (velocity := self._medium.velocity) is None:
            return None
        if len(velocity) != self.grid.dim:
            count, dim = len(velocity), self.grid.dim
            raise InputError(f"the velocity has {count} component(s), but the domain is {dim}D")
        return Transport([*map(self._projected, velocity)], self.diffusion, self.dirichlet, weakly)

    def _floats(self) -> bool:
        comm, space = self.grid.comm, self.grid.space("CG", 1)
        if self._medium.stores or anywhere(comm, self.dirichlet):
            return False
        if self.is_diffusion:
            return not anywhere(comm, self.reaction.means.any() or self.robin.any())
        matrix, ones = self.matrix(space), np.ones(owned_count(space))
        sums = (matrices.multiply(matrix, ones, transpose) for transpose in (False, True))
        rounding = 1e-11 * matrices.mean_diagonal(matrix)
        right, left = (not anywhere(comm, abs(x) > rounding) for x in sums)
        if right != left:
            raise InputError("the model's form is singular; add a Dirichlet or Robin condition")
        return right

    def _projected(self, field: ByRegion, effort: Effort = LEAST_EFFORT) -> Density:
        parts = parts_of(field, self.cells)
        return Density.joined(self.cells, [project(f, at, effort) for f, at in parts])


def sides_of(model: Diffusion | Model, grid: Triangulation) -> list[tuple[Condition, np.ndarray]]:
    """Return each condition with the mask of its facets. Together they cover the boundary."""
    parts: list[tuple[Condition, np.ndarray]] = []
    rest = grid.exterior.copy()
    for condition in model.boundary:
        if condition.where is not None:
            mask = boundary_mask(grid, condition.where)
            if anywhere(grid.comm, mask & ~rest):
                raise InputError(f"the boundary {condition.where!r} has two conditions")
            parts.append((condition, mask))
            rest &= ~mask
    default = next((c for c in model.boundary if c.where is None), None)
    insulated = model.natural_sides if isinstance(model, Model) else []
    if default is None and (insulated := insulated or [SURFACE] * grid.domain.is_ground):
        natural = rest & boundary_mask(grid, insulated)
        parts += [(Neumann(), natural)] * anywhere(grid.comm, natural)
        rest &= ~natural
    return [*parts, (default or Dirichlet(), rest)] if anywhere(grid.comm, rest) else parts


def _side(condition: Condition, facets: Simplices, effort: Effort) -> Side:
    robin = project(condition.coefficient, facets) if isinstance(condition, Robin) else None
    return Side(facets, condition, project(condition.value, facets, effort), robin)
