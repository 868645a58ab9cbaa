"""The readings of point electrodes against formulas, and their derivatives."""

import grounds
import numpy as np
import pyadjoint
import pytest
from firedrake import Function
from grounds import REMOTE, line, mixed, on_ground, read, survey
from hypothesis import given, settings, strategies
from media import INSULATED, ring
from scipy.special import ive, k0

import fdinverse as fdi
from adaptivity import Box, Round, mesh_shape
from fdinverse.forward.wavenumbers import wavenumbers
from fdinverse.geometry.internals import owned_count, writable
from fdinverse.inversions.choice import discrete_problem

INF = np.inf
LINE, ROWS = line(16), mixed(16)
ACROSS = LINE - [15, 0]
HOLES = np.array([(x, -z) for x in (0.0, 4.0) for z in range(1, 9)])
POLES = np.array([(a, REMOTE, m, REMOTE) for a in range(16) for m in range(a + 1, 16)])
LOWER = {"lower": Box((-INF, -INF), (INF, -3))}
KNOWN = {  # the electrodes, the rows, the potential, and what `on_ground` needs
    "uniform": (LINE, ROWS, grounds.uniform(80), {"diffusion": 1 / 80}),
    "on clay": (
        LINE,
        ROWS,
        grounds.two_layers(120, 15, 3),
        {"diffusion": {"lower": 1 / 15, "default": 1 / 120}, "regions": LOWER},
    ),
    "on rock": (
        LINE,
        ROWS,
        grounds.two_layers(20, 600, 3),
        {"diffusion": {"lower": 1 / 600, "default": 1 / 20}, "regions": LOWER},
    ),
    "ridge": (
        np.column_stack([ACROSS[:, 0], -np.abs(ACROSS[:, 0])]),
        ROWS,
        grounds.ridge(50),
        {"diffusion": 1 / 50, "surface": [(-1e6, -1e6), (0, 0), (1e6, -1e6)]},
    ),
    "contact": (
        ACROSS,
        ROWS,
        grounds.contact(30, 150),
        {
            "diffusion": {"right": 1 / 150, "default": 1 / 30},
            "regions": {"right": Box((0, -INF), (INF, INF))},
        },
    ),
    "boreholes": (
        HOLES,
        np.array([(a, a + 8, m, m + 8) for a in range(8) for m in range(a + 1, 8)]),
        grounds.uniform(10),
        {"diffusion": 0.1},
    ),
    "poles": (LINE, POLES, grounds.uniform(10), {"diffusion": 0.1, "reach": 1000}),
}


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.slow
def test_simulated_readings_are_right_to_two_per_mille(name):
    points, rows, potential, more = KNOWN[name]
    found = fdi.simulate(on_ground(survey(points, rows), **more), relative_noise=0).data.values
    assert found == pytest.approx(read(potential, points, rows), rel=2e-3)


@pytest.mark.parametrize("name", ["uniform", "on clay", "ridge", "poles"])
def test_the_estimate_knows_the_first_meshs_error(name):
    points, rows, potential, more = KNOWN[name]
    exact = read(potential, points, rows)
    discrete = discrete_problem(
        on_ground(survey(points, rows, exact, relative=1e-3), **more), degree=2
    )
    at = discrete.at_prior
    errors = [discrete.in_cubics(at).readings - at.readings, *discrete.further_errors(at).values()]
    assert at.as_given == pytest.approx(exact, rel=0.01)
    assert np.linalg.norm(errors) == pytest.approx(at.misfit, rel=0.4)


@pytest.mark.slow
def test_a_truth_whose_jump_the_mesh_does_not_know():
    points, rows = line(8), mixed(8)
    problem = on_ground(survey(points, rows))
    twin = fdi.simulate(
        problem, lambda x: np.where(x[:, 1] < -3, 1 / 15, 1 / 120), relative_noise=0
    )
    exact = read(grounds.two_layers(120, 15, 3), points, rows)
    assert twin.data.values == pytest.approx(exact, rel=2e-3)


def test_a_far_boundary_that_is_too_near_counts_in_the_estimate():
    exact = read(grounds.uniform(10), LINE, POLES)
    problem = on_ground(survey(LINE, POLES, exact, relative=1e-3), 0.1, reach=3)
    at = (discrete := discrete_problem(problem, degree=2)).at_prior
    assert np.abs(at.as_given / exact - 1).max() > 0.1
    far = np.linalg.norm(discrete.further_errors(at)["far boundary"])
    assert far == pytest.approx(at.misfit, rel=0.6)


@pytest.mark.slow
def test_points_on_a_cylinder_read_what_its_series_gives():
    points, rows = ring(12), np.array([(0, 1, m, m + 1) for m in range(2, 11)])
    orders, k = np.arange(1, 400)[:, None], np.linspace(0, 60, 3001)[1:] - 0.01

    def potential(a, m):
        """The modes of a half space are taken off, since their sum converges slowly."""
        angles = np.arccos((a * m).sum(axis=1))
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(ive(orders + 1, k) / ive(orders, k)) + (
                ive(orders, k) < 1e-280
            ) * k / (2 * orders + 2)
        rests = 1 / (orders + k * ratios) - 1 / np.hypot(orders, k)
        images = 2 * np.pi * np.arange(-20_000, 20_001)[:, None]
        flat = (1 / np.abs(angles + images)).sum(axis=0) / (2 * np.pi)
        return flat + 0.02 * rests.sum(axis=1) @ np.cos(orders * angles) / np.pi**2

    data = survey(points, rows, kind="point")
    model = fdi.Diffusion(1, boundary=fdi.Neumann())
    disc = mesh_shape(Round((0, 0), 1))
    problem = fdi.Problem(disc, model=model, data=data, penalty=fdi.H1(), unknown="diffusion")
    found = fdi.simulate(problem, relative_noise=0).data.values
    assert found == pytest.approx(read(potential, points, rows), rel=5e-3)


@pytest.mark.slow
def test_a_grid_in_3d_reads_two_layers():
    points = np.array([(2.0 * i, 2.0 * j, 0) for j in range(2) for i in range(5)])
    rows = np.vstack([mixed(5), mixed(5) + 5, [(0, 5, 4, 9), (0, 9, 2, 8)]])
    lower = {"lower": Box((-INF, -INF, -INF), (INF, INF, -3))}
    problem = on_ground(survey(points, rows), {"lower": 1 / 15, "default": 1 / 120}, lower)
    exact = read(grounds.two_layers(120, 15, 3), points, rows)
    assert fdi.simulate(problem, relative_noise=0).data.values == pytest.approx(exact, rel=2e-3)


@settings(max_examples=10)
@given(strategies.floats(1e-3, 1e3), strategies.floats(3, 3e3))
def test_the_wavenumbers_sum_to_the_potential_of_a_point(shortest, ratio):
    waves = wavenumbers(shortest, shortest * ratio, 1e-3, True)
    r = np.geomspace(shortest, shortest * ratio, 333)
    assert k0(np.outer(r, waves.squares**0.5)) @ waves.weights == pytest.approx(0.5 / r, rel=1.1e-3)


def box_of_points():
    points = np.array([(x, y, z) for x in (0.2, 0.8) for y in (0.3, 0.7) for z in (0.3, 0.7)])
    data = survey(points, mixed(8), np.linspace(0.02, 0.1, len(mixed(8))), sigma=0.01)
    cube = mesh_shape(Box((0, 0, 0), (1, 1, 1)), mesh_size=0.5)
    return fdi.Problem(cube, model=INSULATED, data=data, penalty=fdi.H1(), unknown="diffusion")


def short_line():
    values = read(grounds.two_layers(60, 15, 2), line(7), mixed(7))
    data = survey(line(7), mixed(7), values, relative=0.03)
    return on_ground(data, regions=LOWER, penalty=fdi.H1(region="ground", length=(20, 5)))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("problem", [short_line, box_of_points])
def test_gradient_and_hessian_pass_taylors_test(problem):
    functional = fdi.reduced_functional(problem(), 1e-4)
    space, random = functional.controls[0].control.function_space(), np.random.default_rng(0)
    point, direction = Function(space), Function(space)
    for function in (point, direction):
        writable(function)[:] = random.random(owned_count(space)) / 2
    rates = pyadjoint.taylor_to_dict(functional, point, direction)
    assert min(rates["R1"]["Rate"]) > 1.9 and min(rates["R2"]["Rate"]) > 2.9
