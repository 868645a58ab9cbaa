"""A `Diffusion` or a `Model` as a `PDE`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from firedrake import Constant, DirichletBC, Function, FunctionSpace, TestFunction, TrialFunction
from ufl import FacetNormal, avg, dot, dS, dx, grad, inner, jump
from ufl.core.expr import Expr

from adaptivity.parallel import largest, smallest

from ...fem.any_space import Assembler
from ...fem.forms import moved
from ...functions.expression import STATE
from ...geometry.internals import as_function, with_ghosts
from ...geometry.simplices import Simplices
from ...geometry.triangulation import Triangulation
from ...statement.models import ByRegion, Diffusion, Model, Robin
from ...statement.pde import PDE, terminals_of
from ..equation import sides_of
from ..transport import JUMPS
from .given import Given

_STIFF = 1e6  # times the operator's diagonal: the springs that hold other elements on a side


class ScalarModel:
    """The model's terms on one mesh.

    `level` is a typical value of the state. It stands in for the state where a term must be linear.
    """

    def __init__(self, model: Diffusion | Model, grid: Triangulation, degree: int) -> None:
        self._model: Any = model
        self._grid, self._given, self.level = grid, Given(grid), Constant(0.0)
        own = model.form.arguments()[0].ufl_element() if isinstance(model, Model) else None
        self.space = grid.space("CG", degree) if own is None else FunctionSpace(grid.mesh, own)
        self.state, self._test = Function(self.space), TestFunction(self.space)
        self._dx = dx(domain=grid.mesh)
        self.sides = [(x, Simplices(grid, mask)) for x, mask in sides_of(model, grid)]

    def pde(
        self,
        control: Function | None,
        source: ufl.Form | None = None,
        factors: Mapping[str, Expr] | None = None,
        in_time: bool = False,
    ) -> PDE:
        """Return the equation with a `source`, and with `factors` on its named coefficients."""
        model, y, v, rate = self._model, self.state, self._test, Function(self.space)
        terms, factors = self._operator(y, v, y, factors or {}), factors or {}
        if in_time:
            capacity = self._function(model.capacity, y) * factors.get("capacity", 1)
            terms += capacity * rate * v * self._dx
        terms -= self._function(model.forcing, y) * v * self._dx
        natural, bcs = self._conditions(terms)
        form = sum(natural, terms if source is None else terms - source)
        pde = PDE(
            form,
            y,
            control=control if control in terminals_of(form) else None,
            bcs=bcs,
            rate=rate if in_time else None,
            nonnegative=self._signed(in_time),
            energy=self._energy() if model.error else None,
        )
        pde.varying = self._given.varying
        return pde

    def initial(self) -> Expr:
        return self._function(self._model.initial, self.state)

    def source(self, density: Expr, support: Simplices) -> ufl.Form:
        return support.form(density * self._test)

    def _function(self, table: ByRegion, state: Expr) -> Expr:
        return self._given.by_region(table, state)

    def _diffusion(self, state: Expr) -> Expr:
        if (rows := self._model.tensor) is None:
            return self._function(self._model.diffusion, state)
        return ufl.as_matrix([[self._function(x, state) for x in row] for row in rows])

    def _operator(self, y: Expr, v: Expr, state: Expr, factors: Mapping[str, Expr]) -> ufl.Form:
        model = self._model
        if isinstance(model, Model):
            return moved(model.form, v, y)
        diffusion = self._diffusion(state) * factors.get("diffusion", 1)
        form = inner(diffusion * grad(y), grad(v)) * self._dx
        if not all(x.vanishes(self._grid.dim) for x in model.reaction.parts):
            form += (
                self._function(model.reaction, state)
                * factors.get("reaction", 1)
                * y
                * v
                * self._dx
            )
        return form + self._transport(y, v) if model.velocity else form

    def _transport(self, y: Expr, v: Expr) -> ufl.Form:
        """Return the flow's term, with the penalty on the gradient's jumps that keeps it stable."""
        grid, parts = self._grid, self._model.velocity
        velocity, typical = (
            ufl.as_vector([self._function(x, state) for x in parts]) for state in (y, self.level)
        )
        diffusion, size = self._diffusion(self.level), grid.cell_function(grid.diameters)
        diffusion = ufl.tr(diffusion) / grid.dim if diffusion.ufl_shape else diffusion
        excess = ufl.max_value(size * ufl.sqrt(dot(typical, typical)) - 2 * diffusion, 0)
        weight = JUMPS / self.space.ufl_element().degree() ** 3.5 * avg(size * excess)
        normal = FacetNormal(grid.mesh)
        jumps = weight * jump(grad(y), normal) * jump(grad(v), normal) * dS
        return dot(velocity, grad(y)) * v * self._dx + jumps

    def _conditions(self, terms: ufl.Form) -> tuple[list[ufl.Form], list[DirichletBC]]:
        y, v, forms, bcs = self.state, self._test, [], []
        for condition, facets in self.sides:
            if isinstance(condition, Robin):
                functions = condition.coefficient, condition.value
                if not all(x.vanishes(self._grid.dim) for x in functions):
                    factor, value = (self._given.on(x, facets, y) for x in functions)
                    forms.append(facets.form((factor * y - value) * v))
            elif self.space.ufl_element().family() == "Lagrange":
                value = self._given.at_nodes(condition.value, facets, self.space)
                bcs.append(_OnFacets(self.space, value, facets))
            else:
                value = self._given.on(condition.value, facets, y)
                forms.append(facets.form(self._springs(terms) * (y - value) * v))
        return forms, bcs

    def _springs(self, terms: ufl.Form) -> Expr:
        """Return a stiffness on the boundary that is far beyond the operator's own."""
        grid = self._grid
        operator = (
            Assembler(ufl.derivative(terms, self.state, TrialFunction(self.space)))
            .matrix()
            .getDiagonal()
            .array
        )
        mass = (
            Assembler(TrialFunction(self.space) * self._test * self._dx)
            .matrix()
            .getDiagonal()
            .array
        )
        ratio = largest(grid.comm, np.abs(operator) / mass)
        return Constant(_STIFF * ratio * smallest(grid.comm, grid.diameters))

    def _signed(self, in_time: bool) -> dict[str, Expr]:
        """Return the coefficients that hold the state, and must not turn negative."""
        model = self._model
        if isinstance(model, Model):
            return {}
        rows = model.tensor or [[model.diffusion]]
        tables = {"the diffusion": [row[index] for index, row in enumerate(rows)]}
        tables["the capacity"] = [model.capacity] * in_time
        found: dict[str, Expr] = {}
        for name, entries in tables.items():
            for table in (x for x in entries if any(STATE in y.variables for y in x.parts)):
                value = self._function(table, self.state)
                found[name] = ufl.min_value(found[name], value) if name in found else value
        return found

    def _energy(self) -> ufl.Form:
        """Return the diffusion at the typical state, with the leaks that do not hold the state."""
        model, y, v = self._model, TrialFunction(self.space), self._test
        form = inner(self._diffusion(self.level) * grad(y), grad(v)) * self._dx
        if not any(STATE in x.variables for x in model.reaction.parts):
            form += self._function(model.reaction, self.level) * y * v * self._dx
        for condition, facets in self.sides:
            if isinstance(condition, Robin):
                factor = self._given.on(condition.coefficient, facets, self.level)
                form += facets.form(ufl.max_value(factor, 0) * y * v)
        return form


class _OnFacets(DirichletBC):
    """A condition on facets that a mask gives, since a side need not have a tag of its own."""

    def __init__(self, space: Any, value: Expr, facets: Simplices) -> None:
        super().__init__(space, value, "on_boundary")
        marks = as_function(space, facets.touched(space))
        self.nodes = np.flatnonzero(with_ghosts(marks)).astype(np.int32)
