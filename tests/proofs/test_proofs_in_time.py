"""The guaranteed interval of linear problems in time."""

import firedrake as fd
import manufactured
import numpy as np
import pytest
from transient import t, unit_mesh

import fdinverse as fdi
from fdinverse.functions.conversion import as_coefficient
from fdinverse.inversions.choice import discrete_problem
from fdinverse.proofs.in_time.course import Course
from fdinverse.proofs.in_time.setting import Setting
from fdinverse.quadrature.prisms import on_prisms

SAMPLE = [
    {"dim": 1, "source": "initial", "data": "snapshot"},
    {"dim": 1, "source": "bounded", "data": "field"},
    {"dim": 1, "source": "history", "data": "field"},
    {"dim": 1, "source": "scheduled", "data": "snapshot"},
    {"dim": 1, "source": "both", "data": "field"},
]


@pytest.mark.parametrize(
    "seed", [pytest.param(x, marks=pytest.mark.parallel(1 + x % 2)) for x in range(len(SAMPLE))]
)
def test_each_source_is_proved_by_default(seed):
    problem, alpha, optimum = manufactured.in_time(np.random.default_rng(seed), **SAMPLE[seed])
    certificate = fdi.solve(problem, alpha=alpha).certificate
    assert certificate.kind == "guaranteed" and optimum in certificate
    assert certificate.width < 0.011 * optimum


def test_a_film_is_proved():
    _, optimum, found, _ = manufactured.intervals(32, 2, manufactured.film, most=300)
    assert all(kind == "guaranteed" and low <= optimum <= high for low, high, kind in found)


def plate(mesh, **changes):
    given = {"capacity": 2, "diffusion": 0.5} | changes
    return fdi.Problem(
        mesh,
        model=fdi.Diffusion(given.pop("diffusion"), **given),
        data=fdi.Field(1.0, at=0.3),
        penalty=fdi.L2(),
        source=fdi.InitialState(),
        time=fdi.Time(end=0.3),
    )


def test_the_bounds_hold_the_error_of_a_course_and_fall_fast():
    bounds = []
    for cells in (3, 6):
        (x,) = fd.SpatialCoordinate(mesh := unit_mesh(1, cells))
        mode = fd.sin(2 * np.pi * x)
        discrete = discrete_problem(plate(mesh, initial=mode), degree=2)
        course = Course(setting := Setting(discrete, np.array([0.3])), setting.given)

        def error(values, time, mode=mode, setting=setting):
            apart = setting.system.function(values) - fd.Constant(np.exp(-(np.pi**2) * time)) * mode
            return fd.assemble(apart**2 * fd.dx(degree=14))

        over_time = setting.steps.weights @ [*map(error, course.values, setting.steps.times)]
        assert 2 * error(course.at_knots[-1], 0.3) < course.error_at(0.3).value ** 2
        assert 1 < course.error_on(setting.cells).value / over_time**0.5 < 100
        bounds.append(course.error_on(setting.cells).value)
    assert bounds[0] > 5 * bounds[1]


@pytest.mark.parametrize("jump", [0.5, 0.6])
def test_a_projection_in_time_knows_its_error(jump):
    graph = as_coefficient(fd.conditional(t > jump, fd.exp(t), 0), "it").evaluate
    found = on_prisms(graph, np.zeros((1, 1, 1)), np.array([[0.5, 1.0]]))
    times = np.linspace(0.5, 1, 100_001)[1:]
    nodes = 0.75 + 0.25 * np.polynomial.legendre.leggauss(5)[0]
    quartic = np.polynomial.Polynomial.fit(nodes, found.polynomials.ravel(), 4)
    rest = np.sqrt(np.mean((np.exp(times) * (times > jump) - quartic(times)) ** 2))
    assert found.least <= rest <= found.most
    assert (found.most < 1e-4) == (jump == 0.5)  # a jump at a knot costs nothing


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"diffusion": 1 + t}, "constant coefficients"),
        ({"velocity": [1.0]}, "no velocity"),
        ({"boundary": fdi.Dirichlet(t)}, "stay the same"),
        ({"forcing": fdi.Series([0, 1], [0, 1])}, "no formula"),
    ],
)
def test_a_broken_hypothesis_is_named(changes, reason):
    result = fdi.solve(plate(unit_mesh(1, 16), initial=0, **changes), alpha=0.1, tolerance=0.1)
    assert any(reason in x for x in result.certificate.assumptions)


def test_only_a_profile_without_effect_is_refused_on_a_mesh_without_free_vertices():
    def solved(profile):
        problem = fdi.Problem(
            unit_mesh(2, 1),
            model=fdi.Diffusion(capacity=1, initial=0),
            data=fdi.Field(1.0, at=0.3),
            penalty=fdi.L2(),
            source=fdi.History(profile=profile),
            time=fdi.Time(end=0.3),
        )
        return fdi.solve(problem, alpha=1e-4, degree=1, tolerance=0.2)

    assert solved(1.0).cost < 0.4  # the zero source costs 0.5
    with pytest.raises(fdi.InputError, match="has no effect"):
        solved(0.0)
