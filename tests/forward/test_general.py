"""The forward map of any residual: its derivatives, its solvers and its order in time."""

import firedrake as fd
import numpy as np
import pytest
from equations import ALPHA, EQUATIONS, Coefficient, Elasticity, Stokes
from firedrake import dx, sin
from firedrake.adjoint import taylor_to_dict

import fdinverse as fdi
from fdinverse.evolution.steps import Steps
from fdinverse.inversions.choice import discrete_problem

TIME = fdi.Time(end=0.5)


def require_taylor_rates(problem):
    """A quadratic cost leaves only rounding after its Hessian, and any other a cubic term."""
    functional = fdi.reduced_functional(problem, ALPHA)
    space = functional.controls[0].control.function_space()
    random = fd.RandomGenerator(fd.PCG64(seed=1))
    point, direction = random.uniform(space), random.uniform(space, 0, 20)
    found = taylor_to_dict(functional, point, direction)
    assert min(found["R1"]["Rate"]) > 1.9
    is_exact = found["R2"]["Residual"][0] < 1e-9 * found["R1"]["Residual"][0]
    assert is_exact or min(found["R2"]["Rate"]) > 2.9


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("kind", EQUATIONS, ids=[x.__name__ for x in EQUATIONS])
def test_gradient_and_hessian(kind):
    require_taylor_rates(kind().problem())


def burgers(mesh):
    """The control is the initial state, and a part of the capacity. The state's cube is read."""
    space = fd.FunctionSpace(mesh, "CG", 2)
    u, rate, v, c = *map(fd.Function, [space] * 2), fd.TestFunction(space), fd.Function(space)
    form = ((1 + u**2 + c) * rate + u * u.dx(0) - sin(3 * TIME.t)) * v + 0.05 * u.dx(0) * v.dx(0)
    ends = fd.DirichletBC(space, TIME.t * c, "on_boundary")
    return fdi.PDE(form * dx, u, control=c, rate=rate, initial=c, bcs=ends, observed=u**3)


@pytest.mark.parallel([1, 2])
def test_gradient_and_hessian_in_time():
    data = fdi.Sensors([0.3, 0.6, 0.6], [1, 2, -1], times=[0.17, 0.31, 0.5])
    mesh = fd.UnitIntervalMesh(6)
    require_taylor_rates(fdi.Problem(mesh, model=burgers, data=data, penalty=fdi.L2(), time=TIME))


def test_the_steps_are_of_third_order_also_between_their_ends():
    """The state of dy/dt = -y² from 1 is 1 / (1 + t)."""
    rate, times = fdi.Parameter("rate", 1.0), np.linspace(0.01, 0.5, 50)
    model = fdi.Diffusion(reaction=rate * fdi.Diffusion.state, initial=1, boundary=fdi.Neumann())
    data = fdi.Sensors(0 * times + 0.5, 1 / (1 + times), times=times)
    problem = fdi.Problem(
        fd.UnitIntervalMesh(2), model=model, data=data, time=TIME, parameters=[rate]
    )
    discrete = discrete_problem(problem)
    misfits = [discrete.with_steps(Steps(np.linspace(0, 0.5, x))).at_rest().misfit for x in (9, 17)]
    assert np.log2(misfits[0] / misfits[1]) > 2.8


@pytest.mark.parallel([1, 2])
def test_solver_parameters_are_used():
    iterative = {"ksp_type": "cg", "pc_type": "jacobi"}
    result = fdi.solve(Elasticity(solver_parameters=iterative).problem())
    assert Elasticity.cost() in result.certificate
    with pytest.raises(fdi.SolverError, match="solver_parameters failed"):
        fdi.solve(Elasticity(solver_parameters=iterative | {"ksp_max_it": 2}).problem())


def test_newtons_options_are_used():
    with pytest.raises(fdi.SolverError, match="DIVERGED_MAX_IT"):
        fdi.solve(Coefficient(solver_parameters={"snes_max_it": 1}).problem())


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("options", [{}, {"nullspace": None}], ids=["given", "found"])
def test_a_free_pressure_has_the_mean_zero(options):
    result = fdi.solve(Stokes(**options).problem(), tolerance=0.1)
    pressure = result.state.subfunctions[1]
    assert Stokes.cost() in result.certificate
    assert abs(fd.assemble(pressure * dx)) < 1e-10 * fd.norm(pressure)
