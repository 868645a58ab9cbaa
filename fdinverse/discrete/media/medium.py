"""The forms of an equation whose diffusion or reaction is its prior times exp(u)."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import ufl
from firedrake import Function, TestFunction, TrialFunction
from firedrake.assemble import get_assembler
from ufl import derivative, dx, exp, grad, inner
from ufl.core.expr import Expr

from adaptivity.errors import format_point
from adaptivity.parallel import anywhere

from ...fem.matrices import Matrix
from ...functions.coefficients import Coefficient
from ...geometry.internals import Space, owned, writable
from ...geometry.simplices import Simplices
from ...quadrature.density import Density
from ..equation import Equation

_ROUGH = 0.03  # of a function's variance in a cell: if cubics leave more, it jumps there


class Medium:
    """u counts on the support alone. Every form takes it from `log`, which `assign` sets."""

    def __init__(self, equation: Equation, name: str, support: Simplices, space: Space) -> None:
        self.equation, self.grid, self.name = equation, equation.grid, name
        self.log = Function(space)
        entries = equation.diffusion.entries
        priors = [[smooth(x, positive=x is row[i]) for x in row] for i, row in enumerate(entries)]
        diffusion = priors[0][0] if len(priors) == 1 else ufl.as_matrix(priors)
        self._priors = {"diffusion": diffusion, "reaction": smooth(equation.reaction, True)}
        self._has_reaction = anywhere(self.grid.comm, equation.reaction.means)
        self._inside = self.grid.cell_function(1.0 * support.mask)
        self._functions: dict[tuple[str, Space], Function] = {}
        self._assemblers: dict[Any, Any] = {}
        if name == "reaction":
            _require_reaction(equation.reaction, support)

    def assign(self, values: np.ndarray) -> None:
        writable(self.log)[:] = values

    def term(self, name: str, state: Expr, test: Expr) -> Expr:
        """The integrand of the diffusion or of the reaction."""
        factor = self._priors[name] * (exp(self._inside * self.log) if name == self.name else 1)
        return (
            inner(factor * grad(state), grad(test))
            if name == "diffusion"
            else factor * state * test
        )

    def energy(self, state: Expr, test: Expr) -> Expr:
        diffusion = self.term("diffusion", state, test)
        return diffusion + self.term("reaction", state, test) if self._has_reaction else diffusion

    def pull(self, state: Expr, adjoint: Expr) -> Expr:
        """The density of a reading's derivative by u, given its state and its adjoint."""
        return -self._inside * self.term(self.name, state, adjoint)

    def operator(self, space: Space) -> Matrix:
        def form() -> ufl.Form:
            state, test = TrialFunction(space), TestFunction(space)
            return self.energy(state, test) * _cells(space) + self.equation.flow_and_robin(space)

        return self._assembled(("operator", space), form).petscmat.copy()

    def couplings(self, space: Space, states: np.ndarray) -> Iterator[Matrix]:
        """B* for each column: a change of u acts on that state as the source B times it.

        Each matrix overwrites the last.
        """
        state = self._function("state", space)

        def form() -> ufl.Form:
            load = -self.term(self.name, state, TrialFunction(space)) * _cells(space)
            change = TestFunction(self.log.function_space())
            return ufl.algorithms.expand_derivatives(derivative(load, self.log, change))

        for column in states.T:
            writable(state)[:] = column
            yield self._assembled(("coupling", space), form).petscmat

    def tested(
        self,
        integrand: Callable[[Expr, Expr], Expr],
        space: Space,
        pairs: tuple[np.ndarray, np.ndarray],
        tests: Space,
        factor: np.ndarray | float = 1.0,
    ) -> np.ndarray:
        """The integrand's sum over pairs of columns, times a factor like u, against a basis."""
        first, second = (self._function(name, space) for name in ("state", "adjoint"))
        weight = self._function("factor", self.log.function_space())
        writable(weight)[:] = factor

        def form() -> ufl.Form:
            return weight * integrand(first, second) * TestFunction(tests) * _cells(space)

        def of(state: np.ndarray, adjoint: np.ndarray) -> np.ndarray:
            writable(first)[:], writable(second)[:] = state, adjoint
            return owned(self._assembled((integrand.__name__, space, tests), form)).copy()

        return np.sum([*map(of, pairs[0].T, pairs[1].T)], axis=0)

    def _function(self, role: str, space: Space) -> Function:
        if (role, space) not in self._functions:
            self._functions[role, space] = Function(space)
        return self._functions[role, space]

    def _assembled(self, key: Any, form: Callable[[], ufl.Form]) -> Any:
        """Into the same tensor each time, since a new one costs more than its entries."""
        if key not in self._assemblers:
            assembler = get_assembler(form())
            self._assemblers[key] = assembler, assembler.allocate()
        assembler, tensor = self._assemblers[key]
        return assembler.assemble(tensor=tensor)


def is_smooth(density: Density) -> np.ndarray:
    return density.remainders <= _ROUGH * density.variances + (1e-6 * density.means) ** 2


def smooth(density: Density, positive: bool = False) -> Function:
    """Its cubics, but its mean where they would swing about a jump."""
    grid, cubics = density.simplices.grid, density.polynomials
    kept = is_smooth(density) & ((cubics > 0).all(axis=1) | (not positive))
    cubics = density.simplices.spread(np.where(kept[:, None], cubics, density.means[:, None]))
    return grid.piecewise(cubics)


def _cells(space: Space) -> ufl.Measure:
    """All forms of one space share a rule, so that each derivative is that of the discrete cost."""
    return dx(degree=2 * space.ufl_element().degree())


def _require_reaction(prior: Density, support: Simplices) -> None:
    complaint, grid = None, support.grid
    for corners in grid.corners[support.mask & (prior.means <= 0)][:1]:
        complaint = (
            "an unknown reaction needs a positive model.reaction as its prior, but that is 0 near "
            f"{format_point(grid.domain.to_user(corners.mean(axis=0)))}; give it, or a region"
        )
    Coefficient.refuse(complaint, grid.comm)
