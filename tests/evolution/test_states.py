"""States in time against exact solutions, through `simulate`."""

import firedrake as fd
import numpy as np
import pytest
from scipy.special import erfc
from transient import DISTANCES, RATE, TIMES, logged, pumping_test, t, unit_mesh

import fdinverse as fdi
from fdinverse.problems.in_time import theis

TEN = np.linspace(0.1, 1, 10)


def require_exact(mesh, model, places, exact, truth=0, source=None, times=TEN, **penalty):
    data, time = logged(places, times, exact), fdi.Time()
    problem = fdi.Problem(
        mesh, model=model, data=data, penalty=fdi.L2(**penalty), time=time, source=source
    )
    found = fdi.simulate(problem, truth, relative_noise=0).data.values
    assert np.linalg.norm(found - data.values) < 2e-4 * np.linalg.norm(data.values)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("dim", [1, 2])
def test_a_cloud_drifts_spreads_and_decays(dim):
    """A Gaussian cloud solves the equation exactly, if its values are the Dirichlet data."""
    x, speeds = fd.SpatialCoordinate(mesh := unit_mesh(dim)), [0.6, 0.2][:dim]

    def cloud(x, t, exp):
        width = 0.04 + 0.2 * t
        squares = sum((x[axis] - 0.3 - speed / 2 * t) ** 2 for axis, speed in enumerate(speeds))
        return exp(-squares / width - 0.25 * t) / width ** (dim / 2)

    given = {"initial": cloud(x, 0, fd.exp), "boundary": fdi.Dirichlet(cloud(x, t, fd.exp))}
    model = fdi.Diffusion(0.1, capacity=2, velocity=speeds, reaction=0.5, **given)
    places = np.array([[0.31, 0.4], [0.7, 0.55]])[:, :dim]
    require_exact(mesh, model, places, lambda x, t: cloud(x.T, t, np.exp))


def test_a_polynomial_is_exact_on_the_first_mesh():
    (x,) = fd.SpatialCoordinate(mesh := unit_mesh(1, 3))
    model = fdi.Diffusion(initial=x**2 / 2, boundary=fdi.Dirichlet(t + x**2 / 2))
    data = logged([[0.1], [0.6]], TEN, lambda x, t: t + x[:, 0] ** 2 / 2)
    problem = fdi.Problem(mesh, model=model, data=data, penalty=fdi.L2(), time=fdi.Time())
    cost = fdi.reduced_functional(problem, 1)
    assert cost(fd.Function(cost.controls[0].control.function_space())) < 1e-16


def test_coefficients_that_change_in_time():
    (x,) = fd.SpatialCoordinate(mesh := unit_mesh(1))
    # Over the capacity, the diffusion is 0.1 (1 + t), and the reaction switches on at 0.37.
    model = fdi.Diffusion(
        0.1 * (1 + t) * (2 + t),
        capacity=2 + t,
        reaction=fd.conditional(t > 0.37, 2 + t, 0),
        initial=fd.sin(fd.pi * x),
    )

    def exact(x, t):
        rate = 0.1 * np.pi**2 * (t + t**2 / 2) + np.maximum(t - 0.37, 0)
        return np.sin(np.pi * x[:, 0]) * np.exp(-rate)

    require_exact(mesh, model, [[0.4]], exact)


def test_a_sudden_change_of_a_side_and_a_table():
    def ramp(x, t):  # the state under the boundary value t
        z = x / np.sqrt(0.04 * np.maximum(t, 1e-30))
        return t.clip(0) * ((1 + 2 * z**2) * erfc(z) - 2 * z * np.exp(-(z**2)) / np.sqrt(np.pi))

    def exact(x, t):
        return (
            20
            + 5 * erfc(x[:, 0] / np.sqrt(0.04 * t))
            + 100 * (ramp(x[:, 0], t) - ramp(x[:, 0], t - 0.45))
        )

    air = fdi.Series([0, 0.45, 1], [25, 70, 70])
    sides = [fdi.Dirichlet(air, where=1), fdi.Neumann(where=2)]
    require_exact(unit_mesh(1), fdi.Diffusion(0.01, initial=20, boundary=sides), [[0.05]], exact)


def test_the_default_start_is_steady_and_a_robin_side_leaks():
    model = fdi.Diffusion(1e6, capacity=3, forcing=4, boundary=fdi.Robin(1, 10))

    def exact(x, t):  # so good a conductor is one lump
        return 12 + 3.5 * (1 - np.exp(-2 / 3 * (t - 0.25).clip(0)))

    require_exact(unit_mesh(1), model, [[0.5]], exact, 7, fdi.History(during=(0.25, 9)))


def test_a_well_that_is_turned_off():
    exact = RATE * (theis(DISTANCES, TIMES, 460, 2e-4) - theis(DISTANCES, TIMES - 0.1, 460, 2e-4))
    parameter = fdi.Parameter("T", 1)
    model = fdi.Diffusion(parameter, capacity=2e-4)
    problem = pumping_test(exact, model, [parameter], schedule={"P": [(0.1, 0)]})
    found = fdi.simulate(problem, parameters={"T": 460}, relative_noise=0).data.values
    assert np.linalg.norm(found - exact) < 2e-4 * np.linalg.norm(exact)


@pytest.mark.slow
def test_a_mode_in_a_cube():
    x = fd.SpatialCoordinate(mesh := unit_mesh(3, 4))
    mode = fd.cos(fd.pi * x[0]) * fd.cos(fd.pi * x[1]) * fd.cos(fd.pi * x[2])
    model = fdi.Diffusion(0.05, initial=1, boundary=fdi.Neumann())

    def exact(x, t):
        return 1 + np.cos(np.pi * x).prod(axis=1) * np.exp(-0.15 * np.pi**2 * t)

    require_exact(mesh, model, [[0.2, 0.3, 0.1]], exact, mode, fdi.InitialState())
