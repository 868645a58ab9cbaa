"""Diffusions whose coefficients hold the state."""

import numpy as np
import pytest
from firedrake import SpatialCoordinate, UnitIntervalMesh, assemble, div, dx, exp, grad, pi, sin

import fdinverse as fdi
from fdinverse.inversions.choice import discrete_problem
from fdinverse.optimisers.goal import Goal

Y, FORMULATIONS = fdi.Diffusion.state, ("reduced", "all-at-once")


def line(cells=8):
    mesh = UnitIntervalMesh(cells)
    return mesh, SpatialCoordinate(mesh)[0]


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_manufactured_water_table(formulation):
    (mesh, x), alpha = line(), 2e-3
    state, adjoint = 3 - x + sin(pi * x), 0.01 * x * sin(pi * x)
    residual = -state * div(grad(adjoint)) + 6 * state**2 * adjoint
    forcing = -div(state * grad(state)) + 2 * state**3 - adjoint / alpha
    sides = fdi.Dirichlet(3 - x)
    model = fdi.Diffusion(
        Y, reaction=2 * Y**2, forcing=forcing, boundary=sides, formulation=formulation
    )
    problem = fdi.Problem(mesh, model=model, data=fdi.Field(state + residual), penalty=fdi.L2())
    result = fdi.solve(problem, alpha=alpha, tolerance=1e-4)
    exact = assemble((residual**2 + adjoint**2 / alpha) * dx(degree=12)) / 2
    assert result.status == "converged" and exact in result.certificate
    assert result.cost == pytest.approx(exact, rel=1e-4)


def test_all_at_once_needs_no_solution_at_the_prior():
    """Bratu's equation -y'' = 6 exp(y) + rest has no solution unless a source cools it."""
    (mesh, x), alpha = line(), 1e-4
    state, adjoint = 0.5 * sin(pi * x), -4 * alpha * sin(pi * x)
    residual = -div(grad(adjoint)) - 6 * exp(state) * adjoint
    rest = -div(grad(state)) - 6 * exp(state) - adjoint / alpha
    exact = assemble((residual**2 + adjoint**2 / alpha) * dx(degree=12)) / 2

    def solved(formulation):
        model = fdi.Diffusion(forcing=6 * exp(Y) + rest, formulation=formulation)
        data = fdi.Field(state + residual)
        return fdi.solve(fdi.Problem(mesh, model=model, data=data, penalty=fdi.L2()), alpha=alpha)

    with pytest.raises(fdi.SolverError, match=r"cannot be solved at the first guess.*all-at-once"):
        solved("reduced")
    result = solved("all-at-once")
    assert result.status == "converged" and exact in result.certificate


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_diffusion_that_turns_negative_ends_the_run_with_its_place(formulation):
    mesh, x = line()
    model = fdi.Diffusion(1 - Y, formulation=formulation)
    problem = fdi.Problem(mesh, model=model, data=fdi.Field(3 * sin(pi * x)), penalty=fdi.L2())
    result = fdi.solve(problem, alpha=1e-4)
    assert result.status == "limit" and result.misfit < 0.8 * 3 / 2**0.5
    assert "the diffusion turns negative near (0." in result.reason


def test_a_step_into_a_negative_diffusion_is_shortened():
    """The first step, which is linear, would take the state beyond 1."""
    mesh, x = line()
    data = fdi.Field(0.8 * sin(pi * x))
    problem = fdi.Problem(mesh, model=fdi.Diffusion(1 - Y), data=data, penalty=fdi.L2())
    result = fdi.solve(problem, alpha=1e-6)
    assert result.status == "converged" and result.misfit < 1e-2


def test_a_smaller_ball_does_not_keep_the_source_of_a_larger_one():
    mesh, x = line()
    model, data = fdi.Diffusion(1 + Y**2), fdi.Field(sin(pi * x))
    discrete = discrete_problem(fdi.Problem(mesh, model=model, data=data, penalty=fdi.Ball()))
    norms = [discrete.minimiser(alpha, Goal()).solution.source_norm for alpha in (0.2, 1.0)]
    assert norms == pytest.approx([5, 1], rel=1e-4)


@pytest.mark.parallel([1, 2])
def test_the_emissivity_and_conductivity_of_a_radiating_slab():
    """It is insulated on the left and heated evenly, so its temperature is a known parabola."""
    mesh, places = line()[0], np.linspace(0, 1, 7)
    surface = (293**4 + 1e4 / (0.8 * 5.67e-8)) ** 0.25
    data = fdi.Sensors(places, surface + 1e4 * (1 - places**2) / (2 * 40), sigma=0.01)
    k, emissivity = fdi.Parameter("k", 100), fdi.Parameter("emissivity", 0.3)
    sides = [fdi.Neumann(5.67e-8 * emissivity * (293**4 - Y**4), where=2), fdi.Neumann(0)]
    model = fdi.Diffusion(k, forcing=1e4, boundary=sides)
    found = fdi.solve(fdi.Problem(mesh, model=model, data=data, parameters=[k, emissivity]))
    assert [x.value for x in found.parameters.values()] == pytest.approx([40, 0.8], rel=1e-5)


def test_a_factor_on_a_diffusion_that_holds_the_state():
    mesh, x = line()
    model = fdi.Diffusion(Y, forcing=20, boundary=[fdi.Dirichlet(2, where=1), fdi.Neumann(0)])
    data = fdi.Sensors(np.linspace(0.05, 1, 30), np.zeros(30))
    planned = fdi.Problem(mesh, model=model, data=data, penalty=fdi.H1(), unknown="diffusion")
    result = fdi.solve(fdi.simulate(planned, exp(sin(3 * x)), relative_noise=1e-4))
    error = result.source - sin(3 * SpatialCoordinate(result.mesh)[0])
    assert assemble(error**2 * dx(degree=4)) ** 0.5 < 0.1


TIME = fdi.Time(end=1)
IN_TIME = {
    "scheduled": lambda x: (fdi.Scheduled(during=(0, 0.4)), fdi.L2(nonnegative=True)),
    "initial": lambda x: (fdi.InitialState(), fdi.H1()),
    "history": lambda x: (fdi.History(exp(-9 * x**2)), fdi.L2(prior=TIME.t)),
    "point": lambda x: (fdi.History(point=[0.4]), fdi.H1()),
    "both": lambda x: (fdi.SpaceTime(), fdi.L2()),
}


@pytest.mark.parametrize(
    "name", [*IN_TIME, pytest.param("history", marks=pytest.mark.parallel(2), id="two ranks")]
)
def test_each_unknown_in_time_agrees_with_the_linear_solvers(name):
    """A term that is far below rounding sends the same problem down the other path."""
    mesh, x = line()
    (source, penalty), data = IN_TIME[name](x), fdi.Field(sin(pi * x) * sin(3 * TIME.t))

    def solved(diffusion, tolerance):
        model = fdi.Diffusion(diffusion, boundary=fdi.Dirichlet(TIME.t / 4 + 0.1))
        stated = {"data": data, "penalty": penalty, "time": TIME, "source": source}
        return fdi.solve(fdi.Problem(mesh, model=model, **stated), alpha=1e-2, tolerance=tolerance)

    general, linear = solved(0.3 + 1e-30 * Y, 0.01), solved(0.3, 1e-4)
    assert general.status == "converged" and linear.cost in general.certificate


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_manufactured_capacity_that_holds_the_state(formulation):
    """The source is constant in time. Its gradient is the adjoint's integral over time."""
    (mesh, x), t, alpha = line(), TIME.t, 1e-2
    state, rate, adjoint = t * sin(pi * x), sin(pi * x), 0.02 * (1 - t) * sin(pi * x)
    source, capacity = 0.01 * sin(pi * x) / alpha, 1 + state
    residual = capacity * 0.02 * sin(pi * x) - div(grad(adjoint))
    forcing = capacity * rate - div(grad(state)) - source
    model = fdi.Diffusion(capacity=1 + Y, forcing=forcing, initial=0, formulation=formulation)
    data = fdi.Field(state + residual)
    result = fdi.solve(
        fdi.Problem(mesh, model=model, data=data, penalty=fdi.L2(), time=TIME), alpha=alpha
    )
    times, weights = np.polynomial.legendre.leggauss(3)
    s, later = np.sin(np.pi * (np.arange(200) + 0.5) / 200), (times[:, None] + 1) / 2
    squares = (0.02 * s * (1 + later * s + np.pi**2 * (1 - later))) ** 2
    exact = (weights / 2 @ squares.mean(axis=1) + alpha / 2) / 2
    assert result.status == "converged" and exact in result.certificate


@pytest.mark.parallel([1, 2])
def test_each_drive_of_a_survey_has_its_own_run():
    """Between two rivers, the square of the head is the tent of a linear aquifer."""
    stations, k = fdi.Stations([0.25, 0.5, 0.75], names="ABC"), fdi.Parameter("k", 1.0)
    drives, readers, rates = [0, 0, 2, 2], [1, 2, 0, 1], np.array([-3, -9, -6, -6])
    low, high = np.sort(stations.points[[drives, readers], 0], axis=0)
    heads = np.sqrt(4 + 2 * rates * low * (1 - high) / 2.5)
    names = {"a": ["ABC"[x] for x in drives], "m": ["ABC"[x] for x in readers]}
    survey = fdi.Survey(stations, heads, strength=rates, sigma=1e-4, **names)
    model = fdi.Diffusion(k * Y, boundary=fdi.Dirichlet(2))
    result = fdi.solve(fdi.Problem(line()[0], model=model, data=survey, parameters=[k]))
    assert result.parameters["k"].value == pytest.approx(2.5, rel=1e-3)
    assert result.fitted == pytest.approx(heads, rel=1e-4)


def test_the_state_in_a_case_file(tmp_path):
    """Kirchhoff's transform gives the head: its square is linear."""
    (case := tmp_path / "dam.toml").write_text("""
        domain = {shape = "interval", corners = [[0], [1]]}
        parameters = {h = {start = 1.5}}
        model = {diffusion = "where(state > 0, max(state, 0), 1)", formulation = "All_at_once"}
        boundary = [{where = "left", dirichlet = "h"}, {dirichlet = 1}]
        data = {expression = "sqrt(9 - 8*x)"}
    """)
    assert fdi.solve(fdi.load(case)).parameters["h"].value == pytest.approx(3, rel=1e-3)
    for change, cause in (
        ("boundary.2.dirichlet=state", "cannot depend on the state"),
        ("data.expression=state", "cannot depend on the state"),
        ("model.diffusion=1+floor(state)", "no derivative"),
    ):
        with pytest.raises(fdi.InputError, match=cause):
            fdi.solve(fdi.load(case, change))
