"""Equations that the core knows nothing of get its derivatives, penalties and Gauss-Newton."""

from dataclasses import dataclass
from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest
from firedrake import dot, dx, exp, grad, inner, sym
from firedrake.adjoint import taylor_to_dict

import fdinverse as fdi
from adaptivity.parallel import total
from fdinverse.fem import matrices
from fdinverse.forward.base import Linearisation, Misfit
from fdinverse.forward.derivatives import Derivatives
from fdinverse.forward.steady import Experiments, Steady
from fdinverse.geometry.internals import as_function, owned, writable
from fdinverse.inversions.nonlinear import NonlinearSolver
from fdinverse.inversions.source import SourceProblem
from fdinverse.observations.base import Observation
from fdinverse.optimisers.gauss_newton import Descent
from fdinverse.optimisers.goal import Goal

both = pytest.mark.parallel([1, 2])


def flat(function):
    return owned(function).ravel().copy()


def function_of(space, vector):
    writable(function := fd.Function(space)).reshape(-1)[:] = vector
    return function


@dataclass
class Whole(Observation):
    """The state is seen everywhere, in the norm of L2."""

    space: object
    values: np.ndarray

    def apply(self, state):
        return flat(state)

    def adjoint(self, vector, space):
        return flat(fd.assemble(inner(function_of(space, vector), fd.TestFunction(space)) * dx))

    def inner(self, first, second):
        return total(self.space.comm, first * self.adjoint(second, self.space))


class Factorised:
    """A `StateSolver` for a matrix, with the state 0 on the boundary."""

    def __init__(self, matrix, background):
        self.background, self.space = background, background.function_space()
        fd.DirichletBC(self.space, 0, "on_boundary").apply(
            free := fd.Function(self.space).assign(1)
        )
        self._free, self._ksp = flat(free), fd.PETSc.KSP().create(self.space.comm)
        fixed = np.flatnonzero(self._free == 0) + matrix.getOwnershipRange()[0]
        matrix.zeroRowsColumns(fixed.astype(fd.PETSc.IntType))
        self._ksp.setOperators(matrix)
        self._ksp.setType("preonly")
        self._ksp.pc.setType("lu")
        self._ksp.pc.setFactorSolverType("mumps")

    def responses(self, loads):
        return np.transpose([self._solved(self._ksp.solve, x) for x in loads.T])

    def adjoints(self, loads):
        return np.transpose([self._solved(self._ksp.solveTranspose, x) for x in loads.T])

    def _solved(self, solve, load):
        given, solution = self._ksp.getOperators()[0].createVecs()
        given.array[:] = self._free * load
        solve(given, solution)
        return solution.array.copy()


@dataclass
class Burgers:
    """A `Physics`: a velocity that carries itself, under an unknown viscosity."""

    space: object

    def residual(self, state, test, fields):
        viscous = fields["viscosity"] * inner(sym(grad(state)), sym(grad(test)))
        push = fd.as_vector([4.0, 2.0])
        return (viscous + dot(dot(grad(state), state) - push, test)) * dx(degree=4)

    def solver(self, fields, operator):
        state, wall = fd.Function(self.space), fd.DirichletBC(self.space, 0, "on_boundary")
        residual = self.residual(state, fd.TestFunction(self.space), fields)
        fd.solve(
            residual == 0, state, wall, solver_parameters={"snes_rtol": 1e-13, "snes_stol": 1e-14}
        )
        return Factorised(operator(self.space, flat(state)), state)


def burgers(unknowns, data=None):
    space = fd.VectorFunctionSpace(unknowns.grid.mesh, "CG", 1)
    observed = Whole(space, flat(fd.Function(space)) if data is None else data)
    return Steady.of(
        Burgers(space), lambda m: {"viscosity": exp(m) / 5}, Experiments(observed), unknowns
    )


class Heat:
    """A `Forward`: three implicit Euler steps under an unknown conductivity; the last is seen."""

    def __init__(self, unknowns, data=None):
        self.space, self.states = unknowns, fd.FunctionSpace(unknowns.grid.mesh, "CG", 1)
        self.observed = Whole(self.states, flat(fd.Function(self.states)) if data is None else data)
        self.step = Derivatives(
            lambda y, v, m: (y * v + 0.02 * exp(m) * inner(grad(y), grad(v))) * dx(degree=2),
            unknowns,
        )

    def at(self, values):
        return HeatState(self, values)


class HeatState(Linearisation):
    def __init__(self, forward, values):
        self.forward, self.values, space = forward, values, forward.states
        self._solver = Factorised(forward.step.operator(values, space), fd.Function(space))
        self._states = self._swept(np.zeros((len(forward.observed.values), 3)), start=1.0)
        self.readings = self._states[:, -1]
        self.residual = forward.observed.values - self.readings
        self.misfit = forward.observed.norm(self.residual)

    def apply(self, direction):
        return self._changes(direction)[:, -1]

    def adjoint(self, vector):
        return self._tested(self._adjoints(vector))

    def second_order(self, direction):
        columns = self._states, self._adjoints(self.residual), self._changes(direction)
        loads, direct = self.forward.step.second(
            self.values, direction, self.forward.states, *columns
        )
        return direct + self._tested(self._swept(loads[:, ::-1])[:, ::-1])

    def _swept(self, loads, start=0.0):
        """Solve A y[n] = M y[n - 1] + loads[n] in turn. A is symmetric, so adjoints do the same."""
        states, forward = [start + 0 * loads[:, 0]], self.forward
        for load in loads.T:
            load = load + forward.observed.adjoint(states[-1], forward.states)
            states.append(self._solver.responses(load[:, None])[:, 0])
        return np.transpose(states[1:])

    def _changes(self, direction):
        step, space = self.forward.step, self.forward.states
        couplings = (step.coupling(self.values, space, x) for x in self._states.T)
        return self._swept(
            np.transpose([matrices.multiply(x, direction, transpose=True) for x in couplings])
        )

    def _adjoints(self, vector):
        return self._swept(0 * self._states, start=vector)[:, ::-1]

    def _tested(self, adjoints):
        forward = self.forward
        return forward.step.gradient(
            self.values, forward.states, self._states, adjoints, forward.space.space
        )


@pytest.fixture(params=[burgers, Heat])
def case(request):
    """An H1 penalty, and a forward map whose data come from the constant 0.4."""
    stated = fdi.Problem(fd.UnitSquareMesh(6, 6), data=fdi.Field(0), penalty=fdi.H1(length=10))
    penalty = SourceProblem(stated).penalty
    zero = 0 * penalty.space.masses
    data = request.param(penalty.space).at(zero + 0.4).readings
    return SimpleNamespace(penalty=penalty, forward=request.param(penalty.space, data), zero=zero)


@both
def test_gradient_and_hessian_pass_taylor_tests(case):
    functional = case.penalty.functional(Misfit(case.forward), 1e-9)
    random = np.random.default_rng(0)
    point, direction = (
        as_function(case.penalty.space.space, random.random(len(case.zero)) / 4) for _ in range(2)
    )
    rates = taylor_to_dict(functional, point, direction.assign(8 * direction))
    assert rates["R1"]["Rate"] == pytest.approx([2] * 3, abs=0.05)
    assert rates["R2"]["Rate"] == pytest.approx([3] * 3, abs=0.1)


@both
def test_gauss_newton_finds_the_truth(case):
    solver = NonlinearSolver(case.penalty, 1e-7, Goal(1e-4), floor=0.0)
    outcome = solver.minimise(case.forward.at(case.zero))
    assert outcome.status is Descent.CONVERGED
    assert outcome.point.values == pytest.approx(0.4, abs=0.01)
