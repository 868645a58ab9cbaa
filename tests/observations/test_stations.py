"""Points and electrodes against closed forms and series."""

from dataclasses import replace

import numpy as np
import pytest
from known import unit_box
from media import INSULATED, adjacent, at_prior, ring, tank, tank_readings

import fdinverse as fdi
from adaptivity import Box, mesh_shape, refine
from fdinverse.inversions.survey import SurveyProblem
from fdinverse.physics import system


def stated(domain, survey, model=INSULATED):
    return fdi.Problem(domain, model=model, data=survey, penalty=fdi.H1(), unknown="diffusion")


def test_points_on_a_disc():
    survey, places = adjacent(fdi.Stations(ring(8), kind="line"), touching=False), ring(8)
    a, b, m, n = places[survey.rows.T]
    logs = [np.log(np.linalg.norm(x - y, axis=1)) for x, y in ((b, m), (a, n), (a, m), (b, n))]
    exact = (logs[0] + logs[1] - logs[2] - logs[3]) / np.pi
    assert at_prior(tank(survey, size=0.1)) == pytest.approx(exact, rel=0.003)


def test_electrodes_converge_to_the_series():
    contacts = np.linspace(0.01, 0.3, 8)
    problem = tank(adjacent(fdi.Stations(ring(8), width=0.3, contact=contacts)))
    exact, domain, errors = tank_readings(problem.data, 0.3, contacts), problem.domain, []
    for _ in range(3):
        errors.append(np.abs(at_prior(problem, domain) / exact - 1).max())
        domain = refine(domain)
    assert errors[0] > 2 * errors[1] > 4 * errors[2] and errors[2] < 0.003


@pytest.mark.parametrize("unit", [1, 1e-4])
def test_a_bar_between_two_plates(unit):
    """Its resistance is that of the bar and of both contacts. No plate reaches round a corner."""
    domain = mesh_shape(Box([0, 0], [3 * unit, unit]))
    plates = fdi.Stations(
        unit * np.array([[0, 0.5], [3, 0.5]]), width=unit, contact=[0.2 * unit, 0.3 * unit]
    )
    survey = fdi.Survey(plates, [0], a=[1], b=[2], m=[1], n=[2], strength=2)
    model = fdi.Diffusion(5, boundary=fdi.Neumann())
    assert at_prior(stated(domain, survey, model)) == pytest.approx(2 * (3 / 5 + 0.5), rel=1e-9)


def test_an_electrode_keeps_its_width_round_a_corner_and_on_a_thin_strip():
    stations = fdi.Stations([[0.01, 0], [0.613, 0.05]], width=[0.08, 0.3])
    survey = fdi.Survey(stations, [1], a=[1], b=[2], m=[1], n=[2])
    problem = stated(mesh_shape(Box([0, 0], [1, 0.05])), survey)
    assert SurveyProblem(problem).observed.stations.areas == pytest.approx([0.08, 0.3], rel=0.005)
    assert replace(problem).domain.vertices == problem.domain.vertices


def test_a_flow_and_a_background():
    """A row then differs from its reciprocal, and holds the state without any drive too."""
    stations = fdi.Stations([[0.3, 0.4], [0.7, 0.6]])
    survey = fdi.Survey(stations, [1, -1, 0], a=[1, 2, 1], m=[2, 1, 2], strength=[1, 1, 0])
    model = fdi.Diffusion(velocity=[2, 0], boundary=fdi.Dirichlet(3))
    down, up, idle = at_prior(stated(unit_box(), survey, model))
    assert idle == pytest.approx(3) and (down - 3) / (up - 3) == pytest.approx(
        np.exp(0.8), rel=0.01
    )


@pytest.mark.slow
def test_discs_in_space_and_the_quick_cubic_states(monkeypatch):
    places = [[0.5, 0.5, 1], [0.5, 0.5, 0], [0.3, 0.4, 0.7], [0.6, 0.5, 0.2]]
    stations = fdi.Stations(places, width=[0.4, 0.4, 0, 0], contact=0.1)
    survey = fdi.Survey(stations, [1, 1], a=[1, 1], b=[2, 2], m=[1, 3], n=[2, 4])
    problem, changes = stated(unit_box(3), survey), []
    for limit in (0, np.inf):
        monkeypatch.setitem(system.DIRECT_LIMIT, 3, limit)
        discrete = SurveyProblem(problem, degree=2)
        coarse = discrete.at_prior
        changes.append(discrete.in_cubics(coarse).readings - coarse.readings)
    assert discrete.observed.stations.areas[:2] == pytest.approx(np.pi * 0.04, rel=0.03)
    assert np.linalg.norm(np.subtract(*changes)) < 0.2 * np.linalg.norm(changes[1])


@pytest.mark.parametrize(
    ("width", "model", "cause"),
    [
        (1.0, INSULATED, "overlap"),
        (0.3, fdi.Diffusion(), "Dirichlet side"),
        (0, INSULATED, "infinite"),
    ],
)
def test_stations_that_make_no_sense(width, model, cause):
    with pytest.raises(fdi.InputError, match=cause):
        survey = adjacent(fdi.Stations(ring(8), width=width), np.ones(64))
        fdi.solve(replace(tank(survey), model=model), alpha=1)
