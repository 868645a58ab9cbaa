"""The state equation on one mesh, whatever the degree of its elements."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl
from firedrake import Function, ds, dx, grad, inner

from adaptivity.parallel import anywhere, largest, smallest, total

from ..errors import InputError
from ..fem.density import Density
from ..fem.forms import moved
from ..fem.load import Load
from ..functions.coefficients import Coefficient
from ..functions.expression import Expression
from ..geometry import bernstein
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Space, Triangulation, node_points, to_bernstein
from ..quadrature.projection import LEAST_EFFORT, Effort, project
from ..statement.models import ByRegion, Condition, Diffusion, Dirichlet, Model, Robin
from ..statement.places import boundary_mask, region_mask

_LEBESGUE = 3.0  # at least the norm of cubic interpolation on a triangle, which is 2.27


@dataclass(frozen=True)
class Side:
    facets: Simplices
    condition: Condition
    value: Density
    robin: Density | None


class Lifting(NamedTuple):
    """The Dirichlet values at the owned nodes."""

    values: np.ndarray
    exact: bool  # whether they represent the conditions, ...
    rounding: float  # ... up to this maximum error


class Equation:
    """The operator takes each coefficient's mean over a cell or facet; `crimes` accounts for it."""

    def __init__(
        self, model: Diffusion | Model, grid: Triangulation, effort: Effort = LEAST_EFFORT
    ) -> None:
        self.model, self.grid, self.cells = model, grid, Simplices(grid)
        self.is_diffusion = isinstance(model, Diffusion)
        self._medium = model if isinstance(model, Diffusion) else Diffusion()
        self.diffusion = self._projected(self._medium.diffusion)
        self.reaction = self._projected(self._medium.reaction)
        self.forcing = self._projected(model.forcing, effort)
        self.sides = [_side(c, Simplices(grid, mask), effort) for c, mask in self._partition()]

        self.dirichlet = np.zeros_like(grid.exterior)
        self.robin = np.zeros(grid.exterior.shape)
        for side in self.sides:
            if side.robin is None:
                self.dirichlet |= side.facets.mask
            else:
                self.robin[side.facets.mask] = side.robin.means
        natural = (side.value for side in self.sides if side.robin is not None)
        self.load = Load((self.forcing, *natural))
        self.sealed_leaks: list[Density] = []
        self.sealed_level = 0.0

    @property
    def leaks(self) -> list[Density]:
        """The reaction and the Robin coefficients."""
        return [self.reaction, *(side.robin for side in self.sides if side.robin is not None)]

    @property
    def leakage(self) -> float:
        """What holds the state's level, relative to the weakest diffusion across the domain."""
        grid, comm = self.grid, self.grid.comm
        if not self.is_diffusion or anywhere(comm, self.dirichlet):
            return np.inf
        leak = sum(total(comm, x.simplices.volumes * x.means) for x in self.leaks)
        return leak * grid.domain.diameter**2 / (smallest(comm, self.diffusion.means) * grid.volume)

    def seal(self, level: float) -> None:
        """Replace the leaks by what they drain from a constant state, so that it floats."""
        self.sealed_leaks, self.sealed_level = self.leaks, level
        drains = (Density.exact(x.simplices, -level * x.polynomials) for x in self.leaks)
        self.load = Load((*self.load.densities, *drains))
        self.reaction = Density.exact(self.cells, 0 * self.reaction.polynomials)
        self.robin = 0 * self.robin

    @cached_property
    def resistances(self) -> np.ndarray:
        """Each cell's mean of 1 / diffusion."""
        given = self._medium.diffusion
        regions = {name: _reciprocal(part) for name, part in given.regions.items()}
        return self._projected(ByRegion(regions, _reciprocal(given.default))).means

    @cached_property
    def is_homogeneous(self) -> bool:
        """Whether the zero source has the zero state."""
        given = self.model.forcing.parts + [side.condition.value for side in self.sides]
        return not self.sealed_level and all(part.vanishes(self.grid.dim) for part in given)

    @cached_property
    def has_constant_coefficients(self) -> bool:
        """On each region and each part of the boundary."""
        robins = [c.coefficient for c in self.model.boundary if isinstance(c, Robin)]
        parts = self._medium.diffusion.parts + self._medium.reaction.parts + robins
        return all(part.degree == 0 for part in parts)

    @cached_property
    def is_all_dirichlet(self) -> bool:
        return not anywhere(self.grid.comm, self.grid.exterior & ~self.dirichlet)

    def form(self, state: Any, test: Any) -> ufl.Form:
        robin = self.grid.facet_function(self.robin) * state * test * ds
        if isinstance(self.model, Model):
            return moved(self.model.form, test, state) + robin
        diffusion, reaction = (
            self.grid.cell_function(x.means) for x in (self.diffusion, self.reaction)
        )
        form = diffusion * inner(grad(state), grad(test)) * dx
        if anywhere(self.grid.comm, self.reaction.means):
            form += reaction * state * test * dx
        return form + robin if anywhere(self.grid.comm, self.robin) else form

    def tested(self, state: Function) -> np.ndarray:
        """a(state, v) for each basis function of each cell, for a Diffusion model.

        Gradients come from differences within a cell. An assembled matrix would multiply its
        rounding by the state's level, and by the largest diffusion.
        """
        grid, dim, space = self.grid, self.grid.dim, state.function_space()
        polynomials, mass = grid.polynomials(state), bernstein.mass(dim)
        fluxes = self.diffusion.means[:, None, None] * grid.gradients(grid.variations(state))
        along = (grid.slopes @ fluxes @ mass).reshape(grid.size, (dim + 1) * len(mass))
        moments = along @ np.hstack([*bernstein.derivatives(dim)]).T
        moments += self.reaction.means[:, None] * polynomials @ mass
        moments *= grid.volumes[:, None]
        for side, modes in enumerate(bernstein.facets(dim) if self.robin.any() else ()):
            films = (self.robin * grid.areas)[:, side, None]
            moments[:, modes] += films * polynomials[:, modes] @ bernstein.mass(dim - 1)
        return moments @ to_bernstein(space).T

    def products(self, first: Function, second: Function) -> np.ndarray:
        """a(first, second) on each cell, for a Diffusion model. No offset costs digits."""
        grid, dim = self.grid, self.grid.dim
        dy, dw = (grid.gradients(grid.variations(x)) for x in (first, second))
        y, w = grid.polynomials(first), grid.polynomials(second)
        cells = self.diffusion.means * bernstein.mean_product(dy, dw, dim).sum(axis=1)
        cells += self.reaction.means * bernstein.mean_product(y, w, dim)
        facets = Simplices(grid, self.robin > 0)
        films = facets.integrals(facets.restrict(y), facets.restrict(w)) * self.robin[facets.mask]
        return grid.volumes * cells + facets.by_cell(films)

    def lifting(self, space: Space) -> Lifting:
        grid, comm = self.grid, self.grid.comm
        nodes, values, exact = [np.empty(0, dtype=int)], [np.empty(0)], True
        noise = 0.0
        for side in self.sides:
            if side.robin is None:
                cells, on_facet = side.facets.cells, side.facets.node_mask(space)
                positions = (node_points(space) @ grid.corners[cells])[on_facet]
                nodes.append(grid.nodes(space)[cells][on_facet])
                values.append(side.condition.value.checked(positions, comm))
                degree = side.condition.value.degree
                exact &= degree is not None and degree <= space.ufl_element().degree()
                noise = max(noise, largest(comm, side.value.errors))
        at, given = np.concatenate(nodes), np.concatenate(values)
        counts = grid.add_up(space, at, np.ones(len(at)))
        means = grid.add_up(space, at, given) / np.maximum(counts, 1)
        apart = max(largest(comm, np.abs(means[at] - given)), 0.0)
        size = max(largest(comm, np.abs(given)), 0.0)
        exact &= apart <= 1e-12 * size
        rounding = _LEBESGUE * (apart + noise + np.spacing(size)) if exact and size else 0.0
        return Lifting(means[: space.dof_dset.size], exact, rounding)

    def _projected(self, field: ByRegion, effort: Effort = LEAST_EFFORT) -> Density:
        grid = self.grid
        choice = np.zeros(grid.size, dtype=int)
        for index, region in enumerate(field.regions, start=1):
            choice[region_mask(grid, region)] = index
        pieces = [
            project(part, Simplices(grid, here), effort)
            for index, part in enumerate(field.parts)
            if anywhere(grid.comm, here := choice == index)
        ]
        return Density.joined(self.cells, pieces)

    def _partition(self) -> list[tuple[Condition, np.ndarray]]:
        parts: list[tuple[Condition, np.ndarray]] = []
        rest = self.grid.exterior.copy()
        for condition in self.model.boundary:
            if condition.where is not None:
                mask = boundary_mask(self.grid, condition.where)
                if anywhere(self.grid.comm, mask & ~rest):
                    raise InputError(f"the boundary {condition.where!r} has two conditions")
                parts.append((condition, mask))
                rest &= ~mask
        default = next((c for c in self.model.boundary if c.where is None), Dirichlet())
        return [*parts, (default, rest)] if anywhere(self.grid.comm, rest) else parts


def _side(condition: Condition, facets: Simplices, effort: Effort) -> Side:
    factor: Coefficient | None = getattr(condition, "coefficient", None)
    robin = None if factor is None else project(factor, facets)
    return Side(facets, condition, project(condition.value, facets, effort), robin)


def _reciprocal(given: Coefficient) -> Coefficient:
    inner, degree = given.evaluate, 0 if given.degree == 0 else None
    if isinstance(inner, Expression):
        return replace(given, evaluate=Expression.of(np.reciprocal, inner), degree=degree)
    return replace(given, evaluate=lambda points: 1 / inner(points), degree=degree)
