"""A model's given functions as UFL on one mesh. They may hold the state, time and parameters."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
import ufl
from firedrake import Constant, Function
from ufl.core.expr import Expr

from adaptivity.parallel import anywhere

from ...functions.coefficients import Coefficient
from ...functions.expression import STATE, Expression
from ...functions.symbolic import as_ufl
from ...geometry import bernstein
from ...geometry.internals import Space, cell_nodes, owned, writable
from ...geometry.simplices import Simplices
from ...geometry.triangulation import Triangulation, to_bernstein
from ...quadrature.projection import Effort, at_nodes, project
from ...statement.models import ByRegion
from ...statement.pde import Varying
from ...statement.places import parts_of
from ..medium import is_smooth

_KEPT_VALUES = 2e7  # of each function that varies, for the times and parameters seen last


class Given:
    """The translator. It collects what must be set anew when the time or a parameter changes."""

    def __init__(self, grid: Triangulation) -> None:
        self._grid = grid
        self.varying: list[Varying] = []
        self._known: dict[Any, Expr] = {}

    def by_region(self, table: ByRegion, state: Expr) -> Expr:
        parts = parts_of(table, Simplices(self._grid))
        whole = self.on(*parts[0], state)
        for function, cells in parts[1:]:
            is_inside = ufl.gt(self._grid.cell_function(1.0 * cells.mask), 0.5)
            whole = ufl.conditional(is_inside, self.on(function, cells, state), whole)
        return whole

    def on(self, function: Coefficient, simplices: Simplices, state: Expr) -> Expr:
        """Return an expression that is the function on these cells or facets."""
        if STATE not in function.variables:
            return self._without_state(function, simplices)

        def part(graph: Expression) -> Any:
            if not (graph.axes or graph.variables):
                return float(graph(None))  # a power needs its exponent as a number
            return self._without_state(Coefficient(graph, graph.degree, function.name), simplices)

        assert isinstance(function.evaluate, Expression)
        return as_ufl(function.evaluate, function.name, state, part)

    def at_nodes(self, function: Coefficient, facets: Simplices, space: Space) -> Expr:
        """Return a function's interpolant on these facets, as a Dirichlet value needs it."""

        def interpolant(fixed: Coefficient) -> Function:
            nodes, values = at_nodes(fixed, facets, space)
            return self._grid.function(space, values, nodes)

        return self._terminal(function, space, interpolant)

    def _without_state(self, function: Coefficient, simplices: Simplices) -> Expr:
        space = self._grid.space("DG", bernstein.CUBIC)
        key = id(function.evaluate), simplices.mask.tobytes()
        if anywhere(self._grid.comm, key not in self._known):
            self._known[key] = self._terminal(function, space, partial(_cubics, simplices))
        return self._known[key]

    def _terminal(
        self, function: Coefficient, space: Space, represent: Callable[[Coefficient], Function]
    ) -> Expr:
        """Return a Constant, or else a Function in this space, that follows the variables."""
        graph, grid, names = function.evaluate, self._grid, sorted(function.variables)
        is_uniform = function.degree == 0 or (isinstance(graph, Expression) and not graph.axes)
        terminal = Constant(0.0) if is_uniform else Function(space)

        @lru_cache(maxsize=int(np.clip(_KEPT_VALUES / space.dim(), 1, 10_000)))
        def values_at(*numbers: float) -> np.ndarray:
            fixed = function.at(dict(zip(names, numbers, strict=True)))
            if is_uniform:
                return fixed.checked(np.zeros((1, grid.dim)), grid.comm)
            return owned(represent(fixed)).copy()

        def update(variables: Mapping[str, float]) -> None:
            writable(terminal)[:] = values_at(*(variables[name] for name in names))

        if names:
            self.varying.append(Varying(terminal, frozenset(names), update))
        else:
            update({})
        return terminal


def _cubics(simplices: Simplices, function: Coefficient) -> Function:
    """Return a function's cubics, but its mean where they would swing about a jump."""
    grid, density = simplices.grid, project(function, simplices, Effort(proof=False))
    is_kept = is_smooth(density) & (
        (density.polynomials >= 0).all(axis=1) | (function.sign == "any")
    )
    cubics = np.where(is_kept[:, None], density.polynomials, density.means[:, None])
    space = grid.space("DG", bernstein.CUBIC)
    nodal = np.zeros((len(simplices), len(to_bernstein(space))))
    rows = np.arange(len(simplices))[:, None]
    nodal[(rows, simplices.modes) if simplices.are_facets else ...] = cubics
    nodal, is_on = nodal @ np.linalg.inv(to_bernstein(space)), simplices.node_mask(space)
    return grid.function(space, nodal[is_on], cell_nodes(space)[simplices.cells][is_on])
