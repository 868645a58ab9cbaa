"""What a forward map needs of any equation."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np
import ufl
from firedrake import Argument, Function
from ufl.core.expr import Expr

from ..fem.matrices import Matrix
from ..geometry.internals import Space


class StateSolver(Protocol):
    """An equation that has been solved, with its derivative A by the state.

    Vectors hold the owned unknowns of `space`. Solutions are 0 on Dirichlet sides.
    """

    @property
    def space(self) -> Space:
        """The space of the state."""

    @property
    def background(self) -> Function:
        """The state under the equation's own forcing and boundary values."""

    def responses(self, loads: np.ndarray) -> np.ndarray:
        """Solve A Y = loads, column by column."""

    def adjoints(self, loads: np.ndarray) -> np.ndarray:
        """Solve A* P = loads, column by column."""


class Physics(Protocol):
    """A steady equation F(state; fields) = 0, in which the unknown sets some named fields."""

    def residual(self, state: Expr, test: Argument, fields: Mapping[str, Expr]) -> ufl.Form:
        """Return the weak form. Terms that hold neither the state nor a field may be left out."""

    def solver(self, fields: Mapping[str, Expr], operator: Callable[..., Matrix]) -> StateSolver:
        """Solve the equation for these fields.

        `operator(space, state)` assembles the residual's derivative by the state, before any
        Dirichlet condition. A linear equation may leave the state's values out.
        """
