"""Parameters and their standard errors, against least squares on exact formulas."""

import firedrake as fd
import numpy as np
import pytest
from scipy.optimize import curve_fit
from transient import DISTANCES, RATE, TIMES, logged, pumping_test, t, unit_mesh

import fdinverse as fdi
from adaptivity import mesh_plane
from fdinverse.problems.in_time import hantush, theis
from fdinverse.run.inspection import taylor_rate

NOISE = np.random.default_rng(0).standard_normal(40)


def require_like_the_formula(result, formula, values, truth, sigma=None):
    given = {} if sigma is None else {"sigma": np.full(len(values), sigma), "absolute_sigma": True}
    best, covariance = curve_fit(lambda _, *x: formula(*x), None, values, truth, **given)
    errors, found = np.sqrt(covariance.diagonal()), result.parameters.values()
    assert result.status == "converged" and not result.parameter_notes
    assert np.abs(([x.value for x in found] - best) / errors).max() < 0.1
    assert [x.error for x in found] == pytest.approx(errors, rel=0.03)
    assert result.correlation == pytest.approx(covariance / np.outer(errors, errors), abs=0.01)
    least = np.square(formula(*best) - values).sum() / 2
    assert result.certificate.lower <= least <= result.certificate.upper


def confined(values, starts=(100, 0.01), **more):
    parameters = [*map(fdi.Parameter, "TS", starts)]
    return pumping_test(
        values, fdi.Diffusion(parameters[0], capacity=parameters[1]), parameters, **more
    )


def drawdown(*values):
    return RATE * theis(DISTANCES, TIMES, *values)


@pytest.mark.parallel([1, 2])
def test_theis_with_a_forecast():
    values = drawdown(460, 2e-4) + 0.02 * NOISE
    result = fdi.solve(confined(values, questions={"later": fdi.StateAt((50, 50), at=10)}))
    require_like_the_formula(result, drawdown, values, [460, 2e-4])
    later = result.answers["later"]
    assert RATE * theis(50 * 2**0.5, 10, 460, 2e-4) in later and later.upper - later.lower < 0.1


@pytest.mark.parametrize("starts", [(1, 0.3), (1e5, 1e-7)])
@pytest.mark.slow
def test_a_start_that_is_far_off(starts):
    values = drawdown(460, 2e-4) + 0.02 * NOISE
    result = fdi.solve(confined(values, starts, sigma=0.02))
    require_like_the_formula(result, drawdown, values, [460, 2e-4], 0.02)


def own_well(sign=1):
    """One well reads itself, to a 2,000th of its drawdown, also after its pump has stopped."""
    times = np.append(np.geomspace(1e-3, 0.2, 25), 0.2 + np.geomspace(1e-3, 0.1, 15))

    def formula(*values):
        return RATE * (theis(0.15, times, *values) - theis(0.15, times - 0.2, *values))

    values, well = formula(460, 2e-4) + 1e-3 * NOISE, fdi.Stations([(0, 0)], radius=0.15)
    rows = {"a": ["1"] * 40, "m": ["1"] * 40, "strength": sign * RATE, "times": times}
    data, parameters = (
        fdi.Survey(well, values, **rows, schedule={"1": [(0.2, 0)]}),
        [*map(fdi.Parameter, "TS", (100, 0.01))],
    )
    model, site = (
        fdi.Diffusion(parameters[0], capacity=parameters[1]),
        mesh_plane([(-2, -2), (2, 2)]),
    )
    return fdi.Problem(
        site, model=model, data=data, parameters=parameters, time=fdi.Time()
    ), formula


@pytest.mark.parallel([1, 2])
@pytest.mark.slow
def test_a_pumped_well_reads_itself():
    problem, formula = own_well()
    require_like_the_formula(fdi.solve(problem), formula, problem.data.values, [460, 2e-4])


def test_a_drawdown_with_the_wrong_sign_is_refused():
    with pytest.raises(fdi.InputError, match="sign"):
        fdi.solve(own_well(-1)[0])


def test_hantush():
    def formula(*values):
        return RATE * hantush(DISTANCES, TIMES, *values)

    values = formula(460, 2e-4, 300) + 0.01 * NOISE
    parameters = [*map(fdi.Parameter, "TSc", (100, 0.01, 100))]
    model = fdi.Diffusion(parameters[0], capacity=parameters[1], reaction=1 / parameters[2])
    problem = pumping_test(values, model, parameters)
    require_like_the_formula(fdi.solve(problem), formula, values, [460, 2e-4, 300])
    assert taylor_rate(fdi.reduced_functional(problem), 0.3) > 1.95


@pytest.mark.parallel([1, 2])
def test_steady_parameters_in_a_coefficient_and_a_side():
    x = np.linspace(0.02, 0.98, 40)

    def formula(conductivity, level):
        return level * (1 - x) + x * (1 - x) / (2 * conductivity)

    parameters = [fdi.Parameter("k", 3), fdi.Parameter("level", 0)]
    values = formula(0.4, -2) + 0.01 * NOISE
    sides = [fdi.Dirichlet(parameters[1], where=1), fdi.Dirichlet(where=2)]
    model = fdi.Diffusion(parameters[0], forcing=1, boundary=sides)
    problem = fdi.Problem(
        unit_mesh(1), model=model, data=fdi.Sensors(x, values), parameters=parameters
    )
    require_like_the_formula(fdi.solve(problem), formula, values, [0.4, -2])
    assert taylor_rate(fdi.reduced_functional(problem), 0.3) > 1.95


def test_a_velocity_an_initial_state_and_the_time_of_a_switch():
    times, places = np.linspace(0.05, 1, 20), np.array([[0.45], [0.6]])
    x, when = np.tile(places[:, 0], 20), times.repeat(2)

    def formula(speed, height, switch):
        width = 0.002 + 0.008 * when
        cloud = height * np.exp(-((x - 0.35 - speed * when) ** 2) / width) * np.sqrt(0.002 / width)
        return cloud + (when - switch).clip(0)

    parameters = [*map(fdi.Parameter, ["v", "height", "switch"], [0.25, 1, 0.5])]
    (z,) = fd.SpatialCoordinate(mesh := unit_mesh(1, 20))
    model = fdi.Diffusion(
        0.002,
        velocity=[parameters[0]],
        initial=parameters[1] * fd.exp(-((z - 0.35) ** 2) / 0.002),
        forcing=fd.conditional(t > parameters[2], 1, 0),
        boundary=fdi.Dirichlet(fd.max_value(t - parameters[2], 0)),
    )
    values = formula(0.3, 2, 0.63) + 0.01 * NOISE
    data = logged(places, times, lambda *_: values)
    problem = fdi.Problem(mesh, model=model, data=data, parameters=parameters, time=fdi.Time())
    require_like_the_formula(fdi.solve(problem), formula, values, [0.3, 2, 0.63])


def test_two_parameters_that_the_data_cannot_tell_apart():
    parameters = [*map(fdi.Parameter, ["K", "b", "S"], [10, 5, 1e-3])]
    model = fdi.Diffusion(parameters[0] * parameters[1], capacity=parameters[2])
    result = fdi.solve(pumping_test(drawdown(460, 2e-4) + 0.02 * NOISE, model, parameters))
    found = result.parameters
    assert "cannot tell K and b apart" in result.parameter_notes[0]
    assert found["K"].error > found["K"].value and found["S"].error < 0.05 * found["S"].value
    assert found["K"].value * found["b"].value == pytest.approx(460, rel=0.03)


def test_a_bound_holds_and_is_named():
    parameters = [fdi.Parameter("T", 100, bounds=(1, 300)), fdi.Parameter("S", 0.01)]
    model = fdi.Diffusion(parameters[0], capacity=parameters[1])
    result = fdi.solve(pumping_test(drawdown(460, 2e-4) + 0.02 * NOISE, model, parameters))
    assert result.parameters["T"].value == pytest.approx(300)
    assert "beyond the bounds of T" in result.parameter_notes[0]


@pytest.mark.parametrize("in_time", [False, True])
def test_a_parameter_beside_a_source(in_time):
    """The state is linear in the level of a side, so the optimum is a parabola in it."""
    (x,) = fd.SpatialCoordinate(mesh := unit_mesh(1))
    places = np.linspace(0.05, 0.95, 10)[:, None]
    data = logged(places, [0.1, 0.3]) if in_time else fdi.Sensors(places, np.ones(10))

    def stated(level, data, **more):
        model = fdi.Diffusion(boundary=fdi.Dirichlet(level))
        time = fdi.Time() if in_time else None
        return fdi.Problem(mesh, model=model, data=data, penalty=fdi.L2(), time=time, **more)

    data = fdi.simulate(stated(3, data), 5 * fd.sin(2 * fd.pi * x), relative_noise=1e-3).data
    settings, level = {"alpha": 1e-4, "tolerance": 1e-4}, fdi.Parameter("level", 1)
    costs = [fdi.solve(stated(x, data), **settings).cost for x in (2.95, 3, 3.05)]
    parabola = np.polynomial.Polynomial.fit([2.95, 3, 3.05], costs, 2)
    result = fdi.solve(stated(level, data, parameters=[level]), **settings)
    (best,) = parabola.deriv().roots()
    assert result.cost == pytest.approx(parabola(best), rel=3e-4)
    assert abs(result.parameters["level"].value - best) < 0.2 * result.parameters["level"].error


@pytest.mark.slow
def test_a_parameter_beside_a_coefficient():
    (x,) = fd.SpatialCoordinate(mesh := unit_mesh(1, 10))
    storage = fdi.Parameter("S", 1)
    data = logged(np.linspace(0.1, 0.9, 7)[:, None], np.linspace(0.02, 0.5, 12))
    model = fdi.Diffusion(
        capacity=storage, initial=0, boundary=[fdi.Dirichlet(where=1), fdi.Neumann(1, where=2)]
    )
    given = {
        "penalty": fdi.H1(),
        "unknown": "diffusion",
        "time": fdi.Time(),
        "parameters": [storage],
    }
    problem = fdi.Problem(mesh, model=model, data=data, **given)
    truth = 1 + fd.exp(-((x - 0.6) ** 2) / 0.03)
    result = fdi.solve(fdi.simulate(problem, truth, parameters={"S": 2}, relative_noise=0.002))
    assert result.parameters["S"].value == pytest.approx(2, rel=0.03)
    assert result.coefficient.dat.data_ro.max() == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("oude-korendijk", {"T": (462.6, 11.5), "S": (1.779e-4, 1.67e-5)}),
        ("texas-hill", {"T": (3423.5, 37.1), "S": (3.25e-3, 1.15e-4), "c": (43.9, 3.11)}),
    ],
)
def test_real_pumping_tests(outside, name, expected):
    result = fdi.solve(fdi.load(outside / "cases" / f"{name}.toml"))
    for key, (value, error) in expected.items():
        assert result.parameters[key].value == pytest.approx(value, abs=error / 4)
        assert result.parameters[key].error == pytest.approx(error, rel=0.1)
