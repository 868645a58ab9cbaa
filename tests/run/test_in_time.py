"""Sources and coefficients in time: exact optima, each penalty, and the distance from the truth."""

import tracemalloc
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from scipy.integrate import quad, solve_bvp
from transient import logged, t, unit_mesh

import fdinverse as fdi
from fdinverse.forward.chain import ChainLeastSquares
from fdinverse.inversions.transient import history
from fdinverse.inversions.transient.history import HistoryProblem
from fdinverse.optimisers.goal import Goal
from fdinverse.run.inspection import taylor_rate

PULSE = fd.exp(-((t - 0.4) ** 2) / 0.02)
PLACES, TIMES = np.array([[0.15], [0.35], [0.55], [0.8]]), np.linspace(0.05, 1, 20)


def mode(mesh):
    """The first eigenfunction, with its eigenvalue and its squared norm."""
    x = fd.SpatialCoordinate(mesh)
    return np.prod([fd.sin(fd.pi * z) for z in x]), len(x) * np.pi**2, 0.5 ** len(x)


def require_optimum(problem, alpha, exact, tolerance=2e-3, kind="guaranteed"):
    result = fdi.solve(problem, alpha=alpha, tolerance=tolerance)
    assert result.status == "converged" and result.certificate.kind == kind
    assert result.certificate.lower <= exact <= result.certificate.upper
    assert result.cost == pytest.approx(exact, rel=tolerance)
    assert taylor_rate(fdi.reduced_functional(problem, alpha)) > 1.95
    return result


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_an_initial_state_from_a_snapshot(dim):
    shape, rate, square = mode(mesh := unit_mesh(dim, 4))
    given = {"time": fdi.Time(), "source": fdi.InitialState(), "penalty": fdi.L2()}
    problem = fdi.Problem(
        mesh, model=fdi.Diffusion(0.5, capacity=2), data=fdi.Field(shape, at=0.2), **given
    )
    gain = np.exp(-rate * 0.25 * 0.2)
    require_optimum(problem, 0.05, square / 2 * 0.05 / (0.05 + gain**2))


@pytest.mark.parallel([1, 2])
def test_a_place_with_a_schedule_from_a_field():
    shape, rate, square = mode(mesh := unit_mesh(2, 4))

    def response(time):  # to the schedule 1 until 0.3
        return (np.exp(-rate * max(time - 0.3, 0)) - np.exp(-rate * time)) / rate

    overlap, gain = (
        quad(x, 0, 1, points=[0.3])[0]
        for x in (lambda s: (1 - s) * response(s), lambda s: response(s) ** 2)
    )
    given = {"time": fdi.Time(end=1), "source": fdi.Scheduled(during=(0, 0.3)), "penalty": fdi.L2()}
    problem = fdi.Problem(mesh, data=fdi.Field(shape * (1 - t)), **given)
    require_optimum(problem, 1e-4, square / 2 * (1 / 3 - overlap**2 / (gain + 1e-4)))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("finds_both", [False, True])
def test_a_history_from_a_field(finds_both):
    """The optimal source is the mode times a history, whether or not its place is given."""
    shape, rate, square = mode(mesh := unit_mesh(1))
    alpha, times = 1e-3, np.linspace(0, 1, 4001)

    def slopes(s, y):
        return [y[1] / alpha - rate * y[0], rate * y[1] + y[0] - np.cos(5 * s)]

    found = solve_bvp(slopes, lambda a, b: [a[0], b[1]], times, np.zeros((2, 4001)), tol=1e-8)
    state, adjoint = found.sol(times)
    exact = square / 2 * np.trapezoid((state - np.cos(5 * times)) ** 2 + adjoint**2 / alpha, times)
    source = fdi.SpaceTime() if finds_both else fdi.History(shape / square**0.5)
    data = fdi.Field(shape * fd.cos(5 * t))
    problem = fdi.Problem(mesh, data=data, penalty=fdi.L2(), time=fdi.Time(end=1), source=source)
    require_optimum(problem, alpha, exact)


@pytest.mark.parallel([1, 2])
def test_a_flux_from_a_thermocouple():
    """The optimum follows from the Gram matrix of the readings' kernels, which are a series."""
    rates = (np.pi * (np.arange(400) + 0.5)) ** 2
    factors, values = 2 * np.cos(np.sqrt(rates) * 0.3), np.sin(3 * TIMES) ** 2
    later, earlier = np.maximum.outer(TIMES, TIMES), np.minimum.outer(TIMES, TIMES)
    gram = np.zeros((20, 20))
    for rate, factor in zip(rates, factors, strict=True):
        sums = rate + rates[:, None, None]
        parts = np.exp(-rate * (later - earlier)) * -np.expm1(-sums * earlier) / sums
        gram += factor * np.tensordot(factors, parts, 1)
    exact = 1e-3 / 2 * values @ np.linalg.solve(gram + 1e-3 * np.eye(20), values)
    model = fdi.Diffusion(boundary=[fdi.Neumann(where=1), fdi.Dirichlet(where=2)])
    given = {"penalty": fdi.L2(boundary=1), "time": fdi.Time(), "source": fdi.History()}
    data = logged([[0.3]], TIMES, lambda *_: values)
    problem = fdi.Problem(unit_mesh(1), model=model, data=data, **given)
    require_optimum(problem, 1e-3, exact, kind="estimated")


def test_a_sensor_in_the_middle_of_a_cell():
    """Without a capacity the state is steady, so the optimum follows from Green's function."""
    place, square = 0.5, 1 / 48  # the squared norm of that function
    given = {"penalty": fdi.L2(), "time": fdi.Time(), "model": fdi.Diffusion(capacity=0)}
    problem = fdi.Problem(unit_mesh(1, 3), data=logged([[place]], [1.0]), **given)
    require_optimum(problem, 0.02, 0.01 / (0.02 + square), tolerance=1e-4, kind="estimated")


@cache
def twin(find, is_point=False):
    """A problem with flow, and its true total. The readings have a sigma."""
    (x,) = fd.SpatialCoordinate(mesh := unit_mesh(1, 10))
    bump, size = fd.exp(-((x - 0.4) ** 2) / 0.02), np.sqrt(0.02 * np.pi)
    source, truth, total = {
        "place": (
            fdi.Scheduled(1 + t),
            ([0.4], [2]) if is_point else bump,
            2 if is_point else size,
        ),
        "history": (fdi.History(bump), PULSE, size**2),
        "initial": (
            fdi.InitialState(),
            ([0.4], [2]) if is_point else bump,
            2 if is_point else size,
        ),
        "both": (
            fdi.SpaceTime(),
            ([0.4], [2], PULSE) if is_point else bump * PULSE,
            size * (2 if is_point else size),
        ),
    }[find]
    model = fdi.Diffusion(0.1, capacity=2, velocity=[0.2])
    given = {"model": model, "time": fdi.Time(), "source": source}
    noisy = fdi.simulate(
        fdi.Problem(mesh, data=logged(PLACES, TIMES), penalty=fdi.L2(), **given), truth
    )
    sigma = noisy.settings.noise / 80**0.5
    return (
        mesh,
        given | {"data": logged(PLACES, TIMES, lambda *_: noisy.data.values, sigma=sigma)},
        total,
    )


PENALTIES = {
    "l2": fdi.L2(),
    "signed": fdi.L2(nonnegative=True),
    "bounded": fdi.L2(bounds=(0, 1.1), prior=0.05),
    "h1": fdi.H1(nonnegative=True),
    "tv": fdi.TV(nonnegative=True),
    "ball": fdi.Ball(nonnegative=True),
}


@pytest.mark.parametrize(
    ("find", "name"),
    [(x, y) for x in ("place", "history", "initial") for y in PENALTIES]
    + [("both", "l2"), pytest.param("both", "bounded", marks=pytest.mark.slow)],
)
def test_each_penalty_finds_the_total(find, name):
    mesh, given, total = twin(find)
    result = fdi.solve(fdi.Problem(mesh, penalty=PENALTIES[name], **given))
    assert result.status == "converged" and 0.5 < result.chi2 < 1.3
    assert result.snapshot().source_total == pytest.approx(total, rel=0.1)
    if name != "l2":
        own = result.timeline.history if find == "history" else result.snapshot().source
        assert own.min() > -1e-6
        assert all(x.dat.data_ro.min() > -1e-6 for x in result.timeline.sources)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "penalty", [*PENALTIES.values(), fdi.Measure()], ids=[*PENALTIES, "measure"]
)
def test_a_chain_of_steps_gives_the_dense_optimum(penalty, monkeypatch):
    mesh, given, _ = twin("history")
    problem, costs = fdi.Problem(mesh, penalty=penalty, **given), []
    for most in (history.MOST_UNKNOWNS, 0):
        monkeypatch.setattr(history, "MOST_UNKNOWNS", most)
        found = HistoryProblem(problem, degree=2).minimiser(
            1.2 if penalty.name == "ball" else 1e-3, Goal(1e-9)
        )
        assert isinstance(found.model, ChainLeastSquares) == (most == 0)
        costs.append(found.solution.cost)
    assert costs[1] == pytest.approx(costs[0], rel=1e-6)


@pytest.mark.slow
def test_a_long_history_is_resolved_before_the_noise_is_doubted():
    mesh = unit_mesh(1, 10)
    given = {"time": fdi.Time(), "source": fdi.History(), "penalty": fdi.L2(bounds=(-1, 1))}
    times, rate = np.linspace(0.01, 10, 1000), 60

    def exact(_, s):  # of a lump that loses nothing, under the source cos(rate t)
        return np.sin(rate * s) / rate + 1e-4 * np.random.default_rng(0).standard_normal(1000)

    model = fdi.Diffusion(initial=0, boundary=fdi.Neumann())
    result = fdi.solve(
        fdi.Problem(mesh, model=model, data=logged([[0.5]], times, exact, sigma=1e-4), **given)
    )
    when, found = result.timeline.history.T
    assert result.status == "converged" and np.median(np.abs(found - np.cos(rate * when))) < 0.1


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("find", ["place", "initial", "both"])
@pytest.mark.slow
def test_a_measure_finds_one_point(find):
    mesh, given, total = twin(find, True)
    (found,) = fdi.solve(
        fdi.Problem(mesh, penalty=fdi.Measure(nonnegative=True), **given)
    ).point_sources
    assert abs(found.position[0] - 0.4) < 4 * found.position_error[0] < 0.01
    assert abs(found.weight - total) < 4 * found.weight_error < 0.05 * total


def test_a_measure_in_time_finds_an_impulse():
    mesh, given, _ = twin("history")
    problem = fdi.Problem(mesh, penalty=fdi.Measure(nonnegative=True), **given)
    short = fd.conditional(abs(t - 0.33) < 0.001, 500, 0)
    times, weights = fdi.solve(fdi.simulate(problem, short)).timeline.history.T
    assert weights.sum() == pytest.approx(1, rel=0.03)
    assert np.average(np.abs(times - 0.33), weights=weights) < 0.02


@pytest.mark.parallel([1, 2])
def test_ranges_and_a_forecast_hold_the_truth():
    mesh, given, total = twin("history")
    questions = {
        "total": fdi.Integral(during=(0, 0.8)),
        "when": fdi.Mean(t),
        "later": fdi.StateAt([0.6], at=1.5),
    }
    given = given | {"source": fdi.History(given["source"].profile, during=(0, 0.8))}
    problem = fdi.Problem(mesh, penalty=fdi.L2(nonnegative=True), questions=questions, **given)
    ahead = fdi.Problem(mesh, penalty=fdi.L2(), **given | {"data": logged([[0.6]], [1.5])})
    truths = {
        "total": total,
        "when": 0.4,
        "later": fdi.simulate(ahead, PULSE, relative_noise=0).data.values[0],
    }
    for name, answer in fdi.answer(problem).items():
        assert truths[name] in answer and answer.upper - answer.lower < 0.05 * truths[name], name


def test_a_forecast_does_not_lengthen_a_total():
    mesh, given, total = twin("place")
    questions = {"total": fdi.Integral(), "later": fdi.StateAt([0.6], at=3)}
    problem = fdi.Problem(mesh, penalty=fdi.L2(bounds=(0, 1.1)), questions=questions, **given)
    answer, alone = (fdi.answer(problem, x)["total"] for x in (None, {"total": fdi.Integral()}))
    assert 1.5 * total in answer  # the schedule's integral is 1.5
    assert [answer.lower, answer.upper] == pytest.approx([alone.lower, alone.upper], rel=0.02)


@pytest.mark.parallel([1, 2])
@pytest.mark.slow
def test_a_film_gives_the_initial_state():
    shape, rate, _ = mode(mesh := unit_mesh(2, 4))
    means = np.diff(-np.cos(np.pi * np.linspace(0, 1, 9))) * 8 / np.pi
    times = np.array([0.06, 0.02, 0.04])
    frames = 3 * np.exp(-rate * times)[:, None, None] * np.outer(means, means)
    noisy = frames + 0.01 * np.random.default_rng(0).standard_normal(frames.shape)
    given = {"penalty": fdi.L2(), "time": fdi.Time(), "source": fdi.InitialState()}
    problem = fdi.Problem(mesh, data=fdi.Film(noisy, times, sigma=0.01), **given)
    assert fdi.simulate(problem, 3 * shape, relative_noise=0).data.frames == pytest.approx(
        frames[[1, 2, 0]], abs=1e-3
    )
    result = fdi.solve(problem)
    assert fd.errornorm(3 * mode(result.mesh)[0], result.source) < 0.03 * 1.5


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("name", ["diffusion", "capacity"])
@pytest.mark.slow
def test_a_coefficient_from_a_survey(name):
    (x,) = fd.SpatialCoordinate(mesh := unit_mesh(1, 10))
    stations, times = fdi.Stations(np.linspace(0.1, 0.9, 5)[:, None]), np.geomspace(0.005, 0.5, 8)
    a, m, when = (y.ravel() for y in np.meshgrid(["1", "3", "5"], ["1", "2", "3", "4", "5"], times))
    survey = fdi.Survey(stations, np.ones(120), a=a, m=m, times=when)
    problem = fdi.Problem(mesh, data=survey, penalty=fdi.H1(), unknown=name, time=fdi.Time())
    noisy = fdi.simulate(problem, fd.exp(fd.exp(-((x - 0.6) ** 2) / 0.03)), relative_noise=0.003)
    assert taylor_rate(fdi.reduced_functional(noisy, 1e-4), 0.3) > 1.95
    result = fdi.solve(noisy)
    truth = fd.exp(-((fd.SpatialCoordinate(result.mesh)[0] - 0.6) ** 2) / 0.03)
    assert result.status == "converged" and fd.errornorm(truth, result.source) < 0.15 * fd.norm(
        truth
    )


def test_a_coefficient_does_not_bend_to_an_error_of_the_model():
    """A well reads 30% too much while it is pumped itself, which no diffusion explains."""
    stations, times = fdi.Stations(np.linspace(0.1, 0.9, 5)[:, None]), np.geomspace(0.005, 0.5, 60)
    a, m, when = (y.ravel() for y in np.meshgrid(["1", "3", "5"], ["1", "2", "3", "4", "5"], times))

    def stated(values):
        survey = fdi.Survey(stations, values, a=a, m=m, times=when)
        return fdi.Problem(
            unit_mesh(1, 10), data=survey, penalty=fdi.H1(), unknown="diffusion", time=fdi.Time()
        )

    clean = fdi.simulate(stated(np.ones(900)), relative_noise=0).data.values
    result = fdi.solve(stated(clean * (1 + 0.3 * (a == m))))
    assert result.status == "converged" and np.abs(result.source.dat.data_ro).max() < 0.5


def test_a_spike_is_left_out():
    mesh, given, _ = twin("history")
    values = given["data"].values + 50 * given["data"].values.max() * (np.arange(80) == 41)
    data = logged(PLACES, TIMES, lambda *_: values, sigma=given["data"].sigma)
    result = fdi.solve(fdi.Problem(mesh, penalty=fdi.L2(), **given | {"data": data}))
    assert result.left_out == ("sensor 2 at t = 0.55",) and result.chi2 < 1.3


def test_memory_does_not_grow_with_the_steps_times_the_mesh():
    def peak(cells, readings):
        data = logged([[0.3]], np.linspace(0.1, 1, readings))
        table = fdi.Series(np.linspace(0, 1, readings), np.arange(readings) % 2)
        given = {"penalty": fdi.L2(), "time": fdi.Time(), "source": fdi.Scheduled(table)}
        problem = fdi.Problem(unit_mesh(1, cells), data=data, **given)
        tracemalloc.start()
        result = fdi.solve(problem, alpha=1e-2, tolerance=0.5)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size, 8 * 3 * result.steps * 2 * result.vertices

    (few, _), (many, one_state) = peak(10_000, 10), peak(10_000, 200)
    assert many - few < one_state / 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": None}, "the problem is steady"),
        ({"time": fdi.Time(end=0.5)}, "no later than the end 0.5"),
        ({"source": fdi.SpaceTime(), "penalty": fdi.TV()}, "not tv"),
        ({"source": fdi.SpaceTime()}, "a flash on top of it"),
        ({"source": fdi.History(point=(0.3, 0.4))}, "lies on the source's point"),
        ({"source": fdi.Scheduled(during=(2, 3))}, "correct source.during"),
        ({"model": fdi.Diffusion(0.5 - t)}, "not positive"),
        ({"model": fdi.Diffusion(forcing=fdi.Series([0, 0.5], [1, 2]))}, "is needed from 0 to 1"),
        ({"data": fdi.Sensors([(0.3, 0.4)], [1])}, "each reading needs its time"),
        ({"data": logged(np.random.default_rng(0).random((501, 2)), [1])}, "limit of 500"),
    ],
)
def test_what_is_refused(changes, message):
    given = {"data": logged([[0.3, 0.4]], TIMES), "penalty": fdi.L2(), "time": fdi.Time()}
    with pytest.raises(fdi.InputError, match=message):
        fdi.solve(fdi.Problem(unit_mesh(2, 2), **given | changes), alpha=1)


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("cooling", 0.00396587939559),
        ("heating", 0.00604292008387),
        ("quench", 6021.5362052),
        pytest.param("spill", 3.2557593818, marks=pytest.mark.slow),
    ],
)
def test_cases_with_known_optima(outside, name, cost):
    result = fdi.solve(problem := fdi.load(outside / "cases" / f"{name}.toml"))
    assert result.certificate.lower <= cost <= result.certificate.upper
    assert result.cost == pytest.approx(cost, rel=problem.settings.tolerance)
