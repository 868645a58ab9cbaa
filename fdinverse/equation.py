"""The state equation on one mesh, whatever the degree of its elements."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import ds, dx, grad, inner

from adaptivity.parallel import anywhere, largest

from .coefficients import Coefficient
from .errors import InputError
from .fem import bernstein
from .fem.load import Load
from .fem.projection import Density, project
from .fem.simplices import Simplices
from .fem.triangulation import Space, Triangulation, node_points
from .fem.ufl_values import moved
from .models import ByRegion, Condition, Diffusion, Dirichlet, Model, Robin
from .places import boundary_mask, region_mask


@dataclass(frozen=True)
class Side:
    facets: Simplices
    condition: Condition
    value: Density
    robin: Density | None


class Equation:
    """The operator takes each coefficient's mean over a cell or facet; `crimes` accounts for it."""

    def __init__(self, model: Diffusion | Model, grid: Triangulation) -> None:
        self.model, self.grid, self.cells = model, grid, Simplices(grid)
        self.is_diffusion = isinstance(model, Diffusion)
        self._medium = model if isinstance(model, Diffusion) else Diffusion()
        self.diffusion = self._projected(self._medium.diffusion)
        self.reaction = self._projected(self._medium.reaction)
        self.forcing = self._projected(model.forcing)
        self.sides = [_side(condition, mask, grid) for condition, mask in self._partition()]

        self.dirichlet = np.zeros_like(grid.exterior)
        self.robin = np.zeros(grid.exterior.shape)
        for side in self.sides:
            if side.robin is None:
                self.dirichlet |= side.facets.mask
            else:
                self.robin[side.facets.mask] = side.robin.means
        natural = (side.value for side in self.sides if side.robin is not None)
        self.load = Load((self.forcing, *natural))

    @cached_property
    def is_homogeneous(self) -> bool:
        """Whether the zero source has the zero state."""
        given = self.model.forcing.parts + [side.condition.value for side in self.sides]
        return all(part.vanishes(self.grid.dim) for part in given)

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

    def lifting(self, space: Space) -> tuple[np.ndarray, bool]:
        """The Dirichlet values at the owned nodes, and whether these represent them exactly."""
        grid, comm = self.grid, self.grid.comm
        nodes, values, exact = [np.empty(0, dtype=int)], [np.empty(0)], True
        for side in self.sides:
            if side.robin is None:
                cells, on_facet = side.facets.cells, side.facets.node_mask(space)
                positions = (node_points(space) @ grid.corners[cells])[on_facet]
                nodes.append(grid.nodes(space)[cells][on_facet])
                values.append(side.condition.value.checked(positions, comm))
                degree = side.condition.value.degree
                exact &= degree is not None and degree <= space.ufl_element().degree()
        at, given = np.concatenate(nodes), np.concatenate(values)
        counts = grid.add_up(space, at, np.ones(len(at)))
        means = grid.add_up(space, at, given) / np.maximum(counts, 1)
        agree = not anywhere(comm, np.abs(means[at] - given) > 1e-12 * largest(comm, np.abs(given)))
        return means[: space.dof_dset.size], exact and agree

    def _projected(self, field: ByRegion) -> Density:
        grid = self.grid
        choice = np.zeros(grid.size, dtype=int)
        for index, region in enumerate(field.regions, start=1):
            choice[region_mask(grid, region)] = index
        polynomials = np.zeros((grid.size, len(bernstein.indices(grid.dim))))
        remainders = np.zeros(grid.size)
        for index, part in enumerate(field.parts):
            if anywhere(grid.comm, here := choice == index):
                piece = project(part, Simplices(grid, here))
                polynomials[here], remainders[here] = piece.polynomials, piece.remainders
        return Density(self.cells, polynomials, remainders)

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


def _side(condition: Condition, mask: np.ndarray, grid: Triangulation) -> Side:
    facets = Simplices(grid, mask)
    factor: Coefficient | None = getattr(condition, "coefficient", None)
    robin = None if factor is None else project(factor, facets)
    return Side(facets, condition, project(condition.value, facets), robin)
