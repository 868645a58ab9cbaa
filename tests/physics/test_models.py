"""Each feature of the model against a closed form, with the optimum inside every interval."""

from math import cos, cosh, log, pi, sin, sinh, tan

import numpy as np
import pytest
import scipy.optimize
import scipy.special
import ufl
from firedrake import (
    Constant,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    UnitSquareMesh,
    as_vector,
    assemble,
    div,
    dot,
    dx,
    grad,
)
from known import PENALTIES, Known, bump, enclosed, layered, mode, sine_mode, sines, slab, unit_box

import fdinverse as fdi
from adaptivity import Round, mesh_shape

SIDEWAYS = [fdi.Dirichlet(where=["left", "right"]), fdi.Neumann()]


@pytest.mark.parametrize(
    ("penalty", "dim"),
    [
        pytest.param(x, dim, marks=[pytest.mark.slow] * (dim == 3 and x != "l2"))
        for x in PENALTIES
        for dim in (1, 2, 3)
    ],
)
def test_dimensions_with_reaction_and_forcing(penalty, dim):
    known = bump(unit_box(dim), penalty, [0.5, 0.48, 0.51][:dim], 0.45, diffusion=3, reaction=20)
    if dim == 3:
        enclosed(
            known, "sampled", {"l2": 0.02, "ball": 12, "measure": 0.5}[penalty], max_vertices=2500
        )
    else:
        enclosed(known, "guaranteed", tolerance=0.02)


def test_cube():
    enclosed(sine_mode(unit_box(3)), "guaranteed", tolerance=0.1)


def test_curved_ball():
    domain = mesh_shape(Round([0, 0, 0], 1), mesh_size=0.4)
    known = mode(domain, lambda p: np.sinc(np.linalg.norm(p, axis=1)), 1 / pi**2, 2 / pi)
    enclosed(known, "estimated", tolerance=0.1)


def test_disc():
    k = scipy.special.jn_zeros(0, 1)[0]
    known = mode(
        mesh_shape(Round([0, 0], 1)),
        lambda p: scipy.special.j0(k * np.hypot(*p.T)),
        1 / k**2,
        pi * scipy.special.j1(k) ** 2,
    )
    enclosed(known, "estimated", tolerance=1e-3)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(
    "features",
    [
        {"source": (0.2, 0.7), "seen": (0.1, 0.9)},
        {"nonnegative": True, "seen": (0, 0.8)},
        {"nonnegative": True, "seen": (0.3, 1)},
        {"nonnegative": True},
    ],
    ids=["regions", "nonnegative-seen-in-part", "nonnegative-zero", "nonnegative"],
)
def test_regions_and_signs(penalty, dim, features):
    enclosed(
        layered(penalty, dim, **features),
        "guaranteed" if penalty != "measure" or dim == 1 else None,
    )


@pytest.mark.parametrize("penalty", ["l2", "measure"])
def test_weight(penalty):
    enclosed(layered(penalty, weight=lambda x: 1 + 3 * x**2), "estimated")


def test_neumann_and_robin_with_values():
    k = 2.0  # sin(kx) meets the Robin condition on the right; 1 + x + y is the background
    film = -k / tan(k)
    boundary = [
        fdi.Dirichlet(lambda p: 1 + p[:, 1], where="left"),
        fdi.Robin(film, lambda p: 1 + film * (2 + p[:, 1]), where="right"),
        fdi.Neumann(1, where="top"),
        fdi.Neumann(-1),
    ]
    known = mode(
        unit_box(),
        lambda p: np.sin(k * p[:, 0]) * np.cos(pi * p[:, 1]) + 1 + p.sum(axis=1),
        1 / (k**2 + pi**2),
        (0.5 - sin(2 * k) / (4 * k)) / 2,
        fdi.Diffusion(boundary=boundary),
    )
    enclosed(known, tolerance=2e-3)


def test_robin_all_round_is_guaranteed():
    k = 2.0
    model = fdi.Diffusion(boundary=fdi.Robin(k * tan(k / 2)))
    square = (0.5 + sin(k) / (2 * k)) ** 2
    known = mode(
        unit_box(), lambda p: np.cos(k * (p - 0.5)).prod(axis=1), 0.5 / k**2, square, model
    )
    enclosed(known, "guaranteed", tolerance=2e-3)


@pytest.mark.parametrize("polynomial", [True, False])
def test_dirichlet_values(polynomial):
    domain = unit_box()
    x, y = SpatialCoordinate(domain.mesh)
    harmonic = x**3 - 3 * x * y**2 if polynomial else ufl.exp(2 * x) * ufl.sin(2 * y)
    data = harmonic + ufl.sin(pi * x) * ufl.sin(pi * y)
    known = mode(domain, data, 0.5 / pi**2, 0.25, fdi.Diffusion(boundary=fdi.Dirichlet(harmonic)))
    enclosed(known, "guaranteed", tolerance=2e-3)


def test_neumann_all_round_fits_the_level():
    model = fdi.Diffusion(boundary=fdi.Neumann())
    known = mode(unit_box(), lambda p: 7 + np.cos(pi * p[:, 0]), 1 / pi**2, 0.5, model)
    result = enclosed(known, "guaranteed", tolerance=1e-3)
    assert result.state.dat.data_ro.mean() == pytest.approx(7, abs=0.1)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_source_balances_an_outflow(penalty):
    # The adjoint is a level plus cos(πx) / 1000; the right side drains the source.
    size = 1e-3
    if penalty == "l2":  # u = 2 + cos(πx)
        alpha, outflow, cost = size, 2.0, size * 4.5 / 2
    elif penalty == "ball":  # u = 1 up to x = 3/4, then -1
        alpha, outflow, cost = 1.0, 0.5, 0.0
    else:  # a unit mass at x = 0
        alpha, outflow, cost = 5 * size, 1.0, 5 * size

    def data(points):
        x = points[:, 0]
        states = {
            "l2": -(x**2) + np.cos(pi * x) / pi**2,
            "ball": -(x**2) / 2 + np.maximum(x - 0.75, 0) ** 2,
            "measure": -x,
        }
        return states[penalty] + size * pi**2 * np.cos(pi * x)

    model = fdi.Diffusion(boundary=[fdi.Neumann(-outflow, where="right"), fdi.Neumann()])
    problem = fdi.Problem(
        unit_box(), model=model, data=fdi.Field(data), penalty=PENALTIES[penalty]()
    )
    enclosed(Known(problem, alpha, cost + (size * pi**2) ** 2 / 4))


def test_diffusion_by_region():
    k = scipy.optimize.brentq(lambda k: cos(k / 2) * sin(k / 4) + 2 * sin(k / 2) * cos(k / 4), 3, 6)
    right = sin(k / 2) / sin(k / 4)

    def data(p):
        return np.where(p[:, 0] < 0.5, np.sin(k * p[:, 0]), right * np.sin(k * (1 - p[:, 0]) / 2))

    square = 0.25 - sin(k) / (4 * k) + right**2 * (0.25 - sin(k / 2) / (2 * k))
    domain = unit_box(2, {"sand": slab(0.5, 1)})
    model = fdi.Diffusion({"sand": 4, "default": 1}, boundary=SIDEWAYS)
    enclosed(mode(domain, data, 1 / k**2, square, model), "guaranteed", tolerance=1e-3)


def test_varying_diffusion():
    k = pi / log(2)
    known = mode(
        unit_box(),
        lambda p: np.sin(k * np.log1p(p[:, 0])) / np.sqrt(1 + p[:, 0]),
        1 / (0.25 + k**2),
        log(2) / 2,
        fdi.Diffusion(lambda p: (1 + p[:, 0]) ** 2, boundary=SIDEWAYS),
    )
    enclosed(known, "guaranteed", tolerance=2e-3)


def test_flux_on_a_side_seen_inside():
    square = (sinh(2 * pi) / (4 * pi) - 0.5) / 2
    known = mode(
        unit_box(),
        lambda p: np.sin(pi * p[:, 0]) * np.sinh(pi * (1 - p[:, 1])),
        np.sqrt(2 * square) / (pi * cosh(pi)),
        square,
        fdi.Diffusion(boundary=fdi.Neumann(where="bottom")),
        fdi.L2(boundary="bottom"),
    )
    enclosed(known, "guaranteed")


@pytest.mark.parametrize("penalty", PENALTIES)
def test_flux_on_a_side_seen_on_another(penalty):
    # The residual is a sine on top, so the adjoint is one at the bottom.
    n, size = np.arange(1, 40), 1e-3
    pull = size / (pi * sinh(pi))
    alpha, coefficients, cost = {
        "l2": (pull, 1.0 * (n == 1), pull / 4),
        "ball": (1.0, 4 / (pi * n) * (n % 2), 0.0),
        "measure": (pull, 2 * np.sin(n * pi / 2), pull),
    }[penalty]
    coefficients = coefficients / (n * pi * np.sinh(n * pi)) + size * (n == 1)
    problem = fdi.Problem(
        unit_box(),
        model=fdi.Diffusion(boundary=SIDEWAYS),
        data=fdi.Field(lambda p: np.sin(pi * p[:, :1] * n) @ coefficients, boundary="top"),
        penalty=PENALTIES[penalty](boundary="bottom"),
    )
    enclosed(Known(problem, alpha, cost + size**2 / 4), tolerance=0.02)


@pytest.mark.parametrize("written_out", [True, False])
def test_own_form_with_advection(written_out):
    mesh = UnitSquareMesh(8, 8)
    x, y = SpatialCoordinate(mesh)
    wind, alpha = as_vector([Constant(3) * (1 + y), 1]), 1e-3
    if written_out:
        space = FunctionSpace(mesh, "CG", 1)
        u, v = TrialFunction(space), TestFunction(space)
        carried = Function(space).interpolate(wind[0])
        form = (dot(grad(u), grad(v)) + (carried * u.dx(0) + u.dx(1)) * v) * dx
    else:

        def form(u, v):
            return (dot(grad(u), grad(v)) + dot(wind, grad(u)) * v) * dx

    source, state = ufl.sin(pi * x) * ufl.sin(pi * y), x * y * (1 - x) * (1 - y)
    forcing = -div(grad(state)) + dot(wind, grad(state)) - source
    residual = alpha * (-div(grad(source)) - dot(wind, grad(source)))
    problem = fdi.Problem(
        mesh,
        model=fdi.Model(form, forcing=forcing),
        data=fdi.Field(state + residual),
        penalty=fdi.L2(),
    )
    misfit_square = residual**2 * dx(degree=12)
    enclosed(Known(problem, alpha, assemble(misfit_square) / 2 + alpha / 8), "estimated")


@pytest.mark.slow
def test_data_as_a_function_on_another_mesh():
    other = UnitSquareMesh(23, 19, diagonal="crossed")
    x, y = SpatialCoordinate(other)
    data = Function(FunctionSpace(other, "CG", 4)).interpolate(ufl.sin(pi * x) * ufl.sin(pi * y))
    enclosed(mode(UnitSquareMesh(6, 6), data, 0.5 / pi**2, 0.25), "guaranteed")


@pytest.mark.parametrize(
    ("radius", "count"),
    [(0, 9), (0, 200), (0.04, 9), pytest.param(0.04, 200, marks=pytest.mark.slow)],
)
def test_sensors_with_their_own_sigma(radius, count):
    random = np.random.default_rng(1)
    points, sigma = random.uniform(0.1, 0.9, (count, 2)), random.uniform(0.5, 2, count)
    values, alpha = sines(points) + 0.1 * random.standard_normal(count), 1e-3
    waves = pi * np.arange(1, 151)
    k = np.hypot(waves[:, None], waves).ravel()
    first, second = (np.sin(x[:, None] * waves) for x in points.T)
    rows = 2 * (first[:, :, None] * second[:, None]).reshape(count, -1) / k**2 / sigma[:, None]
    rows *= 2 * scipy.special.j1(k * radius) / (k * radius) if radius else 1
    cost = (
        alpha
        / 2
        * values
        / sigma
        @ np.linalg.solve(alpha * np.eye(count) + rows @ rows.T, values / sigma)
    )
    data = fdi.Sensors(points, values, sigma=sigma, radius=radius)
    problem = fdi.Problem(unit_box(), data=data, penalty=fdi.L2())
    enclosed(Known(problem, alpha, cost), "estimated" if radius else "guaranteed", tolerance=0.02)


@pytest.mark.parametrize("penalty", ["ball", "measure"])
def test_one_sensor_on_a_line(penalty):
    # G(x, 0.8) = x / 5 on the source's region [0.2, 0.5].
    alpha, reading = 0.01, 1.0
    if penalty == "ball":
        alpha, cost = 0.1, (reading - 10 * (0.25 - 0.04) / 10) ** 2 / 2
    else:
        cost = alpha * reading / 0.1 - (alpha / 0.1) ** 2 / 2
    problem = fdi.Problem(
        unit_box(1, {"site": slab(0.2, 0.5, 1)}),
        data=fdi.Sensors([0.8], [reading]),
        penalty=PENALTIES[penalty](
            region="site", **({"weight": lambda p: 1} if penalty == "measure" else {})
        ),
    )
    enclosed(Known(problem, alpha, cost))


def test_sensitivity_makes_all_places_alike_for_one_sensor():
    problem = fdi.Problem(
        unit_box(2, {"site": slab(0.2, 0.5)}),
        data=fdi.Sensors([[0.8, 0.5]], [2.0]),
        penalty=fdi.Measure(region="site", weight="sensitivity"),
    )
    enclosed(Known(problem, 0.1, 0.1 * 2 - 0.1**2 / 2), "estimated")
