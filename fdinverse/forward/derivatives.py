"""Every derivative of a residual F(y, v; m), by UFL's `derivative`.

y is the state, v the test function and m the unknown. With an adjoint p in the place of v, the
residual is the Lagrangian L(y, p; m). States and adjoints are columns of owned values, and sums run
over the columns.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import ufl
from firedrake import Function, TestFunction, TrialFunction
from firedrake.assemble import get_assembler
from ufl import derivative
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ..fem.matrices import Matrix
from ..geometry.internals import Space, owned, writable
from ..unknowns.base import UnknownSpace

Residual = Callable[[Expr, Expr, Expr], ufl.Form]


class Derivatives:
    """The derivatives of one residual. Each form is made once for each space of the state.

    The forms read their arguments from Functions, which each method sets before it assembles.
    """

    def __init__(self, residual: Residual, unknowns: UnknownSpace) -> None:
        self._residual, self._unknowns = residual, unknowns
        self._m, self._dm = Function(unknowns.space), Function(unknowns.space)
        self._functions: dict[Space, list[Function]] = {}
        self._assemblers: dict[Hashable, tuple[Any, Any]] = {}

    def operator(self, values: np.ndarray, space: Space, state: np.ndarray | float = 0.0) -> Matrix:
        """Return A = dF/dy."""
        y, _, _ = self._assigned(values, space, state)

        def form() -> ufl.Form:
            residual = self._residual(y, TestFunction(space), self._m)
            return derivative(residual, y, TrialFunction(space))

        return self._assembled(("operator", space), form).petscmat.copy()

    def coupling(self, values: np.ndarray, space: Space, state: np.ndarray) -> Matrix:
        """Return B* = -(dF/dm)*: a change of m acts on the state as the source B times it.

        The next call overwrites the matrix. It has a row for each owned value, live or not.
        """
        y, _, _ = self._assigned(values, space, state)

        def form() -> ufl.Form:
            residual = self._residual(y, TrialFunction(space), self._m)
            return -derivative(residual, self._m, TestFunction(self._unknowns.space))

        return self._assembled(("coupling", space), form).petscmat

    def gradient(
        self,
        values: np.ndarray,
        space: Space,
        states: np.ndarray,
        adjoints: np.ndarray,
        tests: Space,
    ) -> np.ndarray:
        """Return the sum of B* p = -dL/dm, tested against the basis of any scalar space."""

        def form(y: Function, p: Function, _: Function) -> ufl.Form:
            return -derivative(self._residual(y, p, self._m), self._m, TestFunction(tests))

        return self._each(("gradient", tests), form, values, space, states, adjoints).sum(axis=1)

    def second(
        self, values: np.ndarray, direction: np.ndarray, space: Space, *columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return L'' applied to (dy, direction), as loads on the states and as a sum on m.

        The `columns` are the states y, the adjoints p and the changes dy.
        """
        writable(self._dm)[self._unknowns.live] = direction

        def form(by_state: bool, y: Function, p: Function, dy: Function) -> ufl.Form:
            lagrangian, by = self._residual(y, p, self._m), y if by_state else self._m
            change = derivative(lagrangian, y, dy) + derivative(lagrangian, self._m, self._dm)
            return derivative(change, by, TestFunction(by.function_space()))

        loads, on_unknown = (
            self._each(("second", by_state), partial(form, by_state), values, space, *columns)
            for by_state in (True, False)
        )
        return loads, on_unknown.sum(axis=1)[self._unknowns.live]

    def by_cell(self, values: np.ndarray, space: Space, *columns: np.ndarray) -> np.ndarray:
        """Return each cell's part of the sum of (A dy, p), for the columns y, p and dy."""

        def form(y: Function, p: Function, dy: Function) -> ufl.Form:
            energy = expand_derivatives(derivative(self._residual(y, p, self._m), y, dy))
            cell = TestFunction(self._unknowns.grid.space("DG", 0))
            integrals = energy.integrals_by_type("cell")
            return ufl.Form([x.reconstruct(integrand=x.integrand() * cell) for x in integrals])

        return self._each("by cell", form, values, space, *columns).sum(axis=1)

    def _each(
        self,
        name: Hashable,
        form: Callable[..., ufl.Form],
        values: np.ndarray,
        space: Space,
        *columns: np.ndarray,
    ) -> np.ndarray:
        """Assemble a linear form for each column of y, p and dy in turn."""

        def vector(*column: np.ndarray) -> np.ndarray:
            functions = self._assigned(values, space, *column)
            return owned(self._assembled((name, space), partial(form, *functions))).flatten()

        return np.transpose([*map(vector, *(x.T for x in columns))])

    def _assigned(self, values: np.ndarray, space: Space, *vectors: Any) -> list[Function]:
        """Set m, and as many of y, p and dy as are given. Returns those three."""
        writable(self._m)[self._unknowns.live] = values
        if space not in self._functions:
            self._functions[space] = [Function(space) for _ in range(3)]
        for function, vector in zip(self._functions[space], vectors, strict=False):
            writable(function).reshape(-1)[:] = vector
        return self._functions[space]

    def _assembled(self, key: Hashable, form: Callable[[], ufl.Form]) -> Any:
        if key not in self._assemblers:  # a new tensor costs more than its entries
            assembler = get_assembler(expand_derivatives(form()))
            self._assemblers[key] = assembler, assembler.allocate()
        assembler, tensor = self._assemblers[key]
        return assembler.assemble(tensor=tensor)
