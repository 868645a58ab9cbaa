"""Firedrake's solvers for a PDE that has `solver_parameters`, for its state and its derivatives."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import ufl
from firedrake import (
    Cofunction,
    Constant,
    ConvergenceError,
    Function,
    LinearVariationalProblem,
    LinearVariationalSolver,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    homogenize,
)
from firedrake.ufl_expr import adjoint

from ...errors import NotConverged
from ...fem.any_space import assign, flat
from ...statement.pde import PDE

_DEFAULTS = {"ksp_rtol": 1e-10}  # the optimisers need derivatives that match the cost


class OwnSolvers:
    """The solvers, which work at the present values of the PDE's Functions.

    `operator` is the residual's derivative by the state, in which the rate counts `shift` times.
    """

    def __init__(self, pde: PDE, form: ufl.Form, operator: ufl.Form, shift: Constant) -> None:
        self._pde, parameters = pde, _DEFAULTS | dict(pde.solver_parameters or {})
        self._past = Function(pde.space)  # the rate, less shift times the state
        if pde.rate is not None:
            form = ufl.replace(form, {pde.rate: shift * pde.state + self._past})
        problem = NonlinearVariationalProblem(form, pde.state, pde.bcs)
        nulls = pde.nullspace, pde.transpose_nullspace
        self._nonlinear = NonlinearVariationalSolver(problem, **self._options(parameters, *nulls))

        self._load, self._solution = Cofunction(pde.space.dual()), Function(pde.space)
        parameters = {name: x for name, x in parameters.items() if not name.startswith("snes")}

        def linear(form: ufl.Form, *nulls: Any) -> LinearVariationalSolver:
            problem = LinearVariationalProblem(
                form, self._load, self._solution, homogenize(pde.bcs), constant_jacobian=True
            )
            return LinearVariationalSolver(problem, **self._options(parameters, *nulls))

        self._linear = linear(operator, *nulls), linear(adjoint(operator), *nulls[::-1])
        self._set_up_for: list[object] = [None, None]

    def state(self, past: np.ndarray | float) -> np.ndarray:
        """Solve the equation, from the state's present values."""
        assign(self._past, past)
        with _explained():
            self._nonlinear.solve()
        return flat(self._pde.state)

    def solve(self, operator: object, load: np.ndarray, transpose: bool) -> np.ndarray:
        """Solve a linearised equation. The preconditioner stays while the `operator` does."""
        solver = self._linear[transpose]
        if self._set_up_for[transpose] is not operator:
            self._set_up_for[transpose] = operator
            solver.invalidate_jacobian()
        assign(self._load, load)
        assign(self._solution, 0.0)
        with _explained():
            solver.solve()
        return flat(self._solution)

    def _options(self, parameters: dict[str, Any], right: Any, left: Any) -> dict[str, Any]:
        return {
            "solver_parameters": parameters,
            "nullspace": right,
            "transpose_nullspace": left,
            "near_nullspace": self._pde.near_nullspace,
            "appctx": dict(self._pde.appctx or {}),
        }


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except ConvergenceError as error:
        cause = " ".join(str(error).split())
        raise NotConverged(f"the solver of solver_parameters failed. {cause}") from None
