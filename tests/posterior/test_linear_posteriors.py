"""Linear problems, against the posterior from the dense covariance and sine series."""

import firedrake as fd
import numpy as np
import pytest
from beliefs import (
    Box,
    Dense,
    agrees,
    draw,
    history_rows,
    log_evidence,
    matern,
    solves_on,
    values_at,
)
from scipy.optimize import minimize
from transient import logged, unit_mesh

import adaptivity
import fdinverse as fdi

QUICK = {"tolerance": 0.05}


def site(dim=2, count=12, deviation=20.0, length=0.5, sigma=0.01, seed=0):
    """Return the box, the sensors' places, their rows, the prior's covariance and the readings."""
    random, box = np.random.default_rng(seed), Box(dim)
    places = random.uniform(0.1, 0.9, (count, dim))
    rows, prior = box.rows(places), matern(box.points, deviation, length)
    return box, places, rows, prior, rows @ draw(prior, random) + sigma * random.normal(size=count)


def questions_in(box, point):
    west = adaptivity.Box(np.zeros(box.dim), np.append(0.5, np.ones(box.dim - 1)))
    asked = {"total": fdi.Integral(), "west": fdi.Integral(within=west), "y": fdi.StateAt(point)}
    ones = np.full(len(box.points), box.volume)
    return asked, np.vstack([ones, ones * (box.points[:, 0] < 0.5), box.rows(point)])


def check(result, dense, rows, **margins):
    assert result.status == "converged"
    for answer, *exact in zip(result.answers.values(), *dense.of_rows(rows), strict=True):
        agrees(answer.posterior, *exact, **margins)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_answers_and_maps(dim):
    box, places, rows, prior, values = site(dim, 6 if dim == 1 else 12)
    questions, asked = questions_in(box, [0.8] * dim)
    problem = fdi.Problem(
        unit_mesh(dim, 7),
        data=fdi.Sensors(places, values, sigma=0.01),
        penalty=fdi.Gaussian(deviation=20, length=0.5),
        questions=questions,
    )
    result, dense = fdi.solve(problem, **QUICK), Dense.of(prior, rows, values, 0.01)
    check(result, dense, asked)
    assert result.posterior.method == "exact" and result.posterior.chosen == ()
    cost = (
        0.01**2
        / 2
        * values
        @ np.linalg.solve(rows @ prior @ rows.T + 1e-4 * np.eye(len(rows)), values)
    )
    assert result.certificate.kind == "estimated"
    assert cost in result.certificate or dim == 3  # where the dense grid is the coarser one

    some = np.r_[0, -1, np.random.default_rng(0).choice(len(box.points), 20)]  # with two corners
    deviations = np.sqrt(dense.covariance.diagonal()[some])
    assert values_at(result.deviation, box.points[some]) == pytest.approx(deviations, rel=0.06)
    assert (
        abs(values_at(result.mean, box.points[some]) - dense.mean[some]) < 0.2 * deviations
    ).all()
    inner = np.vstack([places[:3], np.random.default_rng(1).uniform(0.1, 0.9, (10, dim))])
    exact = dense.of_rows(box.rows(inner))[1]
    assert values_at(result.state_deviation, inner) == pytest.approx(exact, rel=0.12)

    covariance = rows @ prior @ rows.T + 1e-4 * np.eye(len(rows))
    precision = np.linalg.inv(covariance)
    scores = precision @ values / np.sqrt(precision.diagonal())
    assert result.posterior.surprises == pytest.approx(scores, abs=0.15)


def test_other_units_a_mean_and_samples():
    """The domain is 2 km wide and far from the origin, and the prior's mean is not 0."""
    box, places, rows, prior, values = site()
    size, origin, unit, mesh = 2e3, np.array([5e5, 4e6]), 1e-9, unit_mesh(2, 8)
    mesh.coordinates.dat.data[:] = origin + size * mesh.coordinates.dat.data
    heads = unit * size**2 / 1e-3
    data = fdi.Sensors(
        origin + size * places, heads * (values + 30 * rows.sum(axis=1)), sigma=heads / 100
    )
    problem = fdi.Problem(
        mesh,
        model=fdi.Diffusion(1e-3),
        data=data,
        penalty=fdi.Gaussian(deviation=20 * unit, length=0.5 * size, prior=30 * unit),
        questions={
            "total": fdi.Integral(1 / (unit * size**2)),
            "x": fdi.Mean(lambda x: (x[:, 0] - 5e5) / size),
        },
    )
    result, dense = fdi.solve(problem, samples=200, **QUICK), Dense.of(prior, rows, values, 0.01)
    (mean,), (deviation,) = dense.of_rows(np.full(len(prior), box.volume))
    agrees(result.answers["total"].posterior, mean + 30, deviation)
    random = np.random.default_rng(0)
    sources = random.multivariate_normal(dense.mean + 30, dense.covariance, 4_000, method="eigh")
    centres = sources @ box.points[:, 0] / sources.sum(axis=1)
    agrees(result.answers["x"].posterior, centres.mean(), centres.std())
    totals = np.array([fd.assemble(x * fd.dx) for x in result.samples]) / (unit * size**2)
    agrees(fdi.Moments(totals.mean(), totals.std()), mean + 30, deviation, 0.25, 0.15)


@pytest.mark.parametrize("free", ["deviation", "length", "sigma", "deviation length sigma"])
def test_the_evidence_chooses_what_is_not_given(free):
    box, places, rows, _, values = site(1, 60, length=0.2, sigma=0.002)
    truth = {"deviation": 20.0, "length": 0.2, "sigma": 0.002}
    given = {key: None if key in free else x for key, x in truth.items()}
    data = fdi.Sensors(places, values, sigma=given.pop("sigma"))
    result = fdi.solve(fdi.Problem(unit_mesh(1, 16), data=data, penalty=fdi.Gaussian(**given)))

    def height(deviation, length, sigma):
        return log_evidence(matern(box.points, deviation, length), rows, values, sigma)

    names, own = free.split(), result.posterior
    best = minimize(
        lambda x: -height(**truth | dict(zip(names, np.exp(x), strict=True))),
        np.log([truth[x] for x in names]),
        method="Nelder-Mead",
        options={"xatol": 0.02, "fatol": 0.01},
    )
    assert own.chosen == tuple(x.replace("sigma", "noise") for x in names)
    assert height(own.deviation, own.length, result.sigma) > -best.fun - 0.1


def test_a_sigma_that_is_far_too_small_is_raised():
    _, places, _, _, values = site(1, 60, length=0.2, sigma=0.002)
    data = fdi.Sensors(places, values, sigma=1e-4, keep="all")
    result = fdi.solve(fdi.Problem(unit_mesh(1, 16), data=data, penalty=fdi.Gaussian(length=0.2)))
    assert (
        10 < result.posterior.deviation < 40 and "times that is taken" in result.posterior.notes[0]
    )


@pytest.mark.parallel([1, 2])
def test_many_readings_take_a_sketch():
    box, places, rows, prior, values = site(2, 700, sigma=0.02)
    questions, asked = questions_in(box, [0.03, 0.5])
    data = fdi.Sensors(places, values, sigma=0.02, keep="all")
    penalty = fdi.Gaussian(deviation=20, length=0.5)
    result = fdi.solve(
        fdi.Problem(unit_mesh(2, 10), data=data, penalty=penalty, questions=questions)
    )
    check(result, Dense.of(prior, rows, values, 0.02), asked)


def test_the_number_of_solves_does_not_grow_with_the_mesh():
    assert 400 < solves_on(48, 700) < 1.1 * solves_on(16, 700)


def test_bounds_hold_for_the_fit_and_the_range_stands_beside_the_posterior():
    box, places, rows, prior, values = site(1, 5)
    top = 0.7 * np.abs(Dense.of(prior, rows, values, 0.1).mean).max()
    problem = fdi.Problem(
        unit_mesh(1, 16),
        data=fdi.Sensors(places, values, sigma=0.1),
        penalty=fdi.Gaussian(deviation=20, length=0.5, bounds=(-top, top)),
        questions={"total": fdi.Integral()},
    )
    result = fdi.solve(problem)
    check(result, Dense.of(prior, rows, values, 0.1), np.full(len(prior), box.volume))
    total = result.answers["total"]
    assert np.abs(result.source.dat.data_ro).max() <= top * (1 + 1e-9)
    assert -top <= total.lower < total.upper <= top and total.kind == "guaranteed"
    assert "ignores the sign and the bounds" in result.posterior.notes[0]


def test_parameters_beside_a_source_have_a_flat_prior():
    box, places, rows, prior, values = site(1, 8)
    level, (x,) = fdi.Parameter("level", 0), fd.SpatialCoordinate(mesh := unit_mesh(1, 16))
    slope, values = fdi.Parameter("slope", 0), values + 3 - 2 * places[:, 0]
    problem = fdi.Problem(
        mesh,
        model=fdi.Diffusion(boundary=fdi.Dirichlet(level + slope * x)),
        data=fdi.Sensors(places, values, sigma=0.01),
        penalty=fdi.Gaussian(deviation=20, length=0.5),
        parameters=[level, slope],
        questions={"total": fdi.Integral(), "y": fdi.StateAt([0.02])},
    )
    wide = np.pad(prior, (0, 2)) + np.diag([0] * len(prior) + [1e4] * 2)
    dense = Dense.of(wide, np.c_[rows, np.ones(8), places], values, 0.01)
    asked = [np.r_[np.full(len(prior), box.volume), 0, 0], np.r_[box.rows([0.02])[0], 1, 0.02]]
    check(result := fdi.solve(problem), dense, np.array(asked))
    assert result.posterior.method == "linearised" and result.posterior.linearisation_error < 1e-3
    errors = [y.error for y in result.parameters.values()]
    assert errors == pytest.approx(np.sqrt(dense.covariance.diagonal()[-2:]), rel=0.05)
    edge = values_at(result.state_deviation, [[0.02]])
    assert edge == pytest.approx(dense.of_rows(asked[1])[1], rel=0.1)


def test_a_floating_equation_fixes_the_total():
    centres, places = (np.arange(300) + 0.5) / 300, np.linspace(0.1, 0.9, 6)
    rows = -np.subtract.outer(places, centres).clip(0) / 300  # the flux enters at x = 1
    prior, random = matern(centres[:, None], 20, 0.5), np.random.default_rng(0)
    source = draw(prior, random)
    values = rows @ source + 7 + 0.01 * random.normal(size=6)
    model = fdi.Diffusion(boundary=[fdi.Neumann(-source.mean(), where=2), fdi.Neumann()])
    west = {"west": fdi.Integral(within=adaptivity.Box([0], [0.5])), "total": fdi.Integral()}
    data, penalty = fdi.Sensors(places, values, sigma=0.01), fdi.Gaussian(deviation=20, length=0.5)
    problem = fdi.Problem(unit_mesh(1, 16), model=model, data=data, penalty=penalty, questions=west)
    result = fdi.solve(problem)
    wide = np.pad(prior, (0, 1)) + np.diag([0] * 300 + [1e4])
    whole = np.vstack([np.c_[rows, np.ones(6)], np.r_[np.full(300, 1e3 / 300), 0]])
    dense = Dense.of(wide, whole, np.r_[values, 1e3 * source.mean()], 0.01)
    (mean,), (deviation,) = dense.of_rows(np.r_[(centres < 0.5) / 300, 0])
    agrees(result.answers["west"].posterior, mean, deviation)
    total = result.answers["total"].posterior
    assert total.mean == pytest.approx(source.mean()) and total.deviation < 1e-6


def rod(mesh):
    space = fd.FunctionSpace(mesh, "CG", 2)
    y, rate, v = fd.Function(space), fd.Function(space), fd.TestFunction(space)
    source = fd.Function(fd.FunctionSpace(mesh, "DG", 1))
    form = (rate * v + y.dx(0) * v.dx(0) - source * v) * fd.dx
    return fdi.PDE(form, y, control=source, rate=rate, bcs=fd.DirichletBC(space, 0, "on_boundary"))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("model", [None, pytest.param(rod, marks=pytest.mark.slow)])
def test_a_history(model):
    knots, times, random = np.linspace(0, 1, 301), np.linspace(0.1, 1, 10), np.random.default_rng(0)
    data, centres = logged([[0.5], [0.8]], times), (knots[1:] + knots[:-1]) / 2
    rows, prior = (
        history_rows(data.points[:, 0], data.times, 0.25, knots),
        matern(centres[:, None], 2, 0.3),
    )
    values = rows @ draw(prior, random) + 0.01 * random.normal(size=20)
    problem = fdi.Problem(
        unit_mesh(1, 16),
        model=model,
        data=logged([[0.5], [0.8]], times, lambda *_: values, sigma=0.01, keep="all"),
        penalty=fdi.Gaussian(deviation=2, length=0.3),
        time=fdi.Time(),
        source=fdi.History(point=[0.25]),
        questions={
            "total": fdi.Integral(),
            "late": fdi.Integral(fdi.Time().t, during=(0.5, 1)),
            "forecast": fdi.StateAt([0.6], at=0.95),
        },
    )
    result, dense = fdi.solve(problem, **QUICK), Dense.of(prior, rows, values, 0.01)
    forecast = history_rows([0.6], [0.95], 0.25, knots)
    check(result, dense, np.vstack([np.ones(300) / 300, centres * (centres > 0.5) / 300, forecast]))
    table, exact = result.tables["posterior.csv"], np.sqrt(dense.covariance.diagonal())
    assert table["deviation"] == pytest.approx(np.interp(table["t"], centres, exact), rel=0.1)
    last = dense.of_rows(history_rows([0.65], [1.0], 0.25, knots))[1]
    assert values_at(result.state_deviation, [[0.65]]) == pytest.approx(last, rel=0.1)


def test_the_history_of_a_flux_through_an_end():
    """An insulated rod keeps all heat that enters, so late readings give the flux's total."""
    data = logged([[0.3], [0.9]], np.linspace(0.5, 3, 6), lambda x, _: 2 + 0 * x[:, 0], sigma=0.01)
    problem = fdi.Problem(
        unit_mesh(1, 8),
        model=fdi.Diffusion(10, boundary=fdi.Neumann(), initial=0),
        data=data,
        penalty=fdi.Gaussian(deviation=10, length=0.1, boundary=1),
        time=fdi.Time(),
        source=fdi.History(during=(0, 0.3)),
        questions={"total": fdi.Integral()},
    )
    agrees(fdi.solve(problem).answers["total"].posterior, 2, 0.01 / 12**0.5)


@pytest.mark.parametrize("kind", ["place", "initial", pytest.param("own", marks=pytest.mark.slow)])
def test_a_pattern_in_time(kind):
    box, times, random = Box(1), np.array([0.01, 0.03, 0.1]), np.random.default_rng(0)

    def rows_at(places, time):
        if kind == "initial":
            return box.rows(places, lambda x: np.exp(-x * time))
        return box.rows(places, lambda x: -np.expm1(-x * time) / x)

    places, prior = [[0.2], [0.55]], matern(box.points, 20, 0.5)
    rows, sigma = np.vstack([rows_at(places, x) for x in times]), 0.3 if kind == "initial" else 0.01
    values = rows @ draw(prior, random) + sigma * random.normal(size=6)
    problem = fdi.Problem(
        unit_mesh(1, 16),
        model=rod if kind == "own" else None,
        data=logged(places, times, lambda *_: values, sigma=sigma),
        penalty=fdi.Gaussian(deviation=20, length=0.5),
        time=fdi.Time(),
        source=fdi.InitialState() if kind == "initial" else None,
        questions={"total": fdi.Integral(), "forecast": fdi.StateAt([0.8], at=0.15)},
    )
    result, dense = fdi.solve(problem, **QUICK), Dense.of(prior, rows, values, sigma)
    total = np.full(len(prior), box.volume * (1 if kind == "initial" else 0.1))
    check(result, dense, np.vstack([total, rows_at([0.8], 0.15)]))
    last = dense.of_rows(rows_at([0.8], 0.1))[1]
    assert values_at(result.state_deviation, [[0.8]]) == pytest.approx(last, rel=0.1)


@pytest.mark.parallel([1, 2])
def test_a_vector_control_has_independent_components():
    def model(mesh):
        space = fd.VectorFunctionSpace(mesh, "CG", 2, dim=2)
        y, v = fd.Function(space), fd.TestFunction(space)
        source = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0, dim=2))
        form = (fd.inner(fd.grad(y), fd.grad(v)) - fd.inner(source, v)) * fd.dx
        return fdi.PDE(form, y, control=source, bcs=fd.DirichletBC(space, 0, "on_boundary"))

    box, places, rows, prior, values = site(1, 4)
    data = fdi.Sensors(places, np.c_[values, -values], sigma=np.tile([0.01, 0.1], (4, 1)))
    penalty = fdi.Gaussian(deviation=20, length=0.5)
    result = fdi.solve(fdi.Problem(unit_mesh(1, 16), model=model, data=data, penalty=penalty))
    table = result.tables["posterior.csv"]
    for component, (sign, sigma) in enumerate([(1, 0.01), (-1, 0.1)]):
        dense, own = Dense.of(prior, rows, sign * values, sigma), table["component"] == component
        exact = [
            np.interp(table["x"][own], box.points[:, 0], x) for x in dense.of_rows(np.eye(300))
        ]
        assert (abs(table["mean"][own] - exact[0]) < 0.15 * exact[1]).all()
        assert table["deviation"][own] == pytest.approx(exact[1], rel=0.05)
