"""A model's terms in the elements of one degree, whatever the parameters and the steps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from firedrake import TestFunction, TrialFunction, assemble

from adaptivity.parallel import anywhere

from ..fem import linear
from ..fem.matrices import Matrix
from ..functions.coefficients import Coefficient
from ..geometry.simplices import Simplices
from ..physics.equation import Equation
from ..statement.models import ByRegion, Condition, Diffusion, Robin
from ..statement.places import parts_of
from .rules import PRODUCT, VALUE, Pairs, Rule
from .terms import Term


@dataclass(frozen=True, eq=False)
class Assembled:
    """A part of the operator that is a matrix from the start."""

    matrix: Matrix


class Dynamics:
    """The terms of capacity ∂ₜy + A y = load. `forms` has those of the left side, by their role.

    The `equation` of one instant gives the sides, and the penalty that keeps a fast flow stable.
    """

    def __init__(self, model: Diffusion, equation: Equation, degree: int) -> None:
        self.model, self.equation, self.grid = model, equation, equation.grid
        self.comm, self.degree, self.space = self.grid.comm, degree, self.grid.space("CG", degree)
        self.free, self.is_symmetric = equation.free(self.space), model.velocity is None
        assert model.capacity is not None
        self.forms = {
            "capacity": self._forms(model.capacity, PRODUCT),
            "diffusion": [x for entry in self._diffusion() for x in self._forms(*entry)],
            "reaction": self._forms(model.reaction, PRODUCT),
            "velocity": [
                term
                for axis, component in enumerate(model.velocity or ())
                for term in self._forms(component, [(VALUE, axis)])
            ],
            "robin": [],
        }
        self.loads = [Term.of_load(*part) for part in self._parts(model.forcing)]
        self.initial = (
            [Term.of_load(*x) for x in self._parts(model.initial)] if model.initial else []
        )
        self.boundary_values: list[Term] = []
        for condition, facets in self._sides():
            self._add_side(condition, facets)

    @cached_property
    def stabiliser(self) -> Assembled | None:
        transport, space = self.equation.transport, self.space
        if transport is None or not anywhere(self.comm, transport.peclet > 1):
            return None
        return Assembled(
            assemble(transport.jumps(TrialFunction(space), TestFunction(space))).petscmat
        )

    def projected(self, load: np.ndarray) -> np.ndarray:
        """Return the function of this space that has the same load."""
        return self._mass(load)

    @cached_property
    def _mass(self) -> linear.LinearSolver:
        matrix = Rule(self.equation.cells, self.space).matrix(1.0, PRODUCT)
        options = {**linear.KRYLOV, "ksp_rtol": 1e-14, "pc_type": "jacobi"}
        return linear.LinearSolver(matrix, "mass", options)

    def _diffusion(self) -> Iterator[tuple[ByRegion, Pairs]]:
        if self.model.tensor is None:
            yield self.model.diffusion, [(axis, axis) for axis in range(self.grid.dim)]
        for row, entries in enumerate(self.model.tensor or ()):
            yield from ((entry, [(row, column)]) for column, entry in enumerate(entries))

    def _parts(self, table: ByRegion) -> list[tuple[Coefficient, Rule]]:
        parts = parts_of(table, self.equation.cells)
        return [(x, Rule(at, self.space)) for x, at in parts if not x.vanishes(self.grid.dim)]

    def _forms(self, table: ByRegion, pairs: Pairs) -> list[Term]:
        return [Term.of_form(*part, pairs) for part in self._parts(table)]

    def _sides(self) -> Iterator[tuple[Condition, Simplices]]:
        """Yield the model's own conditions, whose functions still have their variables."""
        stated = {
            id(x): y for x, y in zip(self.equation.model.boundary, self.model.boundary, strict=True)
        }
        for side in self.equation.sides:
            yield stated.get(id(side.condition), side.condition), side.facets

    def _add_side(self, condition: Condition, facets: Simplices) -> None:
        dim, value = self.grid.dim, condition.value
        if isinstance(condition, Robin):
            rule = Rule(facets, self.space)
            if not condition.coefficient.vanishes(dim):
                self.forms["robin"].append(Term.of_form(condition.coefficient, rule, PRODUCT))
            self.loads += [] if value.vanishes(dim) else [Term.of_load(value, rule)]
        elif not value.vanishes(dim):
            nodes, points = facets.nodes(self.space)
            self.boundary_values.append(
                Term(value, points, partial(self._lifted, nodes), self.comm)
            )

    def _lifted(self, nodes: np.ndarray, values: Any) -> np.ndarray:
        """Return one side's part of the Dirichlet values. Where sides meet, they are averaged."""
        values = np.broadcast_to(values, len(nodes))
        return self.grid.add_up(self.space, nodes, values) / self._facets_at_nodes

    @cached_property
    def _facets_at_nodes(self) -> np.ndarray:
        nodes = Simplices(self.grid, self.equation.dirichlet).nodes(self.space)[0]
        return np.maximum(self.grid.add_up(self.space, nodes, np.ones(len(nodes))), 1)
