"""Priors, bounds, and the penalties on a gradient."""

import numpy as np
import pytest
from firedrake import Function, FunctionSpace, SpatialCoordinate, conditional, cos
from known import Known, enclosed, sines, slab, unit_box

import fdinverse as fdi
from adaptivity import Box, mesh_shape
from adaptivity.parallel import anywhere
from fdinverse.optimisers import coupled
from fdinverse.run.inspection import taylor_rate


def waves(points):
    return np.cos(np.pi * points[:, 0])


def cosine(domain, gain, measure=1.0, level=0.0, model=None, seen=None, **stated):
    """H1 with data that are one mode above a level."""
    data = fdi.Field(lambda p: level + waves(p), boundary=seen)
    problem = fdi.Problem(domain, model=model, data=data, penalty=fdi.H1(length=0.3, **stated))
    return Known(problem, gain**2 / (1 + 0.09 * np.pi**2) / 4, measure / 20)


@pytest.mark.parallel(2)
@pytest.mark.parametrize(
    ("dim", "reaction", "direct"), [(2, 2, False), (1, 0, False), (1, 0, True)]
)
def test_h1_around_a_prior(dim, reaction, direct, monkeypatch):
    monkeypatch.setitem(coupled._MOST_DIRECTIONS, dim, 1 if direct else 200)
    model = fdi.Diffusion(reaction=reaction, forcing=-4, boundary=fdi.Neumann())
    known = cosine(unit_box(dim), 1 / (np.pi**2 + reaction), model=model, prior=4)
    result = enclosed(known, "guaranteed", degree=2)
    assert result.source.dat.data_ro.mean() == pytest.approx(4, abs=8)
    again = fdi.certify(known.problem, known.alpha, result.source)
    assert again.upper == pytest.approx(result.certificate.upper, rel=1e-6)
    assert taylor_rate(fdi.reduced_functional(known.problem, known.alpha)) > 1.9


@pytest.mark.parallel(2)
def test_h1_on_a_side():
    model = fdi.Diffusion(boundary=[fdi.Robin(2, where="top"), fdi.Neumann()])
    gain = 1 / (np.pi * np.sinh(0.3 * np.pi) + 2 * np.cosh(0.3 * np.pi))
    known = cosine(
        mesh_shape(Box([0, 0], [1, 0.3])), gain, model=model, seen="top", boundary="bottom"
    )
    enclosed(known, "guaranteed", degree=2)
    assert taylor_rate(fdi.reduced_functional(known.problem, known.alpha)) > 1.9


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("bounds", [None, (-np.inf, 0.8)])
def test_total_variation_of_a_step(bounds):
    """In a strip, with w = α π cos πx: the field sin πx is 1 at the jump, from 0.8 down to 0."""
    alpha, pull = 1e-4, 1e-4 * np.pi * (np.pi**2 + 3)
    model = fdi.Diffusion(
        reaction=3, forcing=lambda p: -0.8 * (p[:, 0] < 0.5), boundary=fdi.Neumann()
    )
    domain = mesh_shape(Box([0, 0], [1, 0.2]), None, 0.1)
    data = fdi.Field(lambda p: pull * waves(p))
    problem = fdi.Problem(domain, model=model, data=data, penalty=fdi.TV(bounds=bounds))
    enclosed(
        Known(problem, alpha, 0.2 * (0.8 * alpha + pull**2 / 4)),
        "guaranteed",
        tolerance=0.1,
        degree=2,
    )


@pytest.mark.parallel(2)
@pytest.mark.parametrize("kind", [fdi.L2, fdi.Ball, fdi.H1, fdi.TV])
def test_bounds_by_region_and_by_formula_hold(kind):
    def cap(points):
        return 4 + 3 * np.sin(5 * points[:, 0])

    penalty = kind(bounds=({"idle": 1, "default": -np.inf}, {"idle": 1.5, "default": cap}), prior=1)
    problem = fdi.Problem(
        unit_box(1, {"idle": slab(0, 0.3, 1)}), data=fdi.Field(sines), penalty=penalty
    )
    result = fdi.solve(problem, alpha=0.02 if kind is fdi.Ball else 1e-4)
    assert (result.status, result.certificate.kind) == ("converged", "guaranteed")
    space = result.source.function_space()
    x = Function(space).interpolate(SpatialCoordinate(result.mesh)[0]).dat.data_ro
    values, comm = result.source.dat.data_ro, result.mesh.comm
    assert not anywhere(comm, (x > 0.31) & (values > cap(x[:, None]) + 1e-12))
    assert not anywhere(comm, (x < 0.29) & (np.abs(values - 1.25) > 0.25 + 1e-12))
    assert anywhere(comm, (x > 0.31) & (values > cap(x[:, None]) - 0.1))


def readings(sigma=None):
    places = np.linspace(0.02, 0.98, 40)
    noise = 0.02 * np.random.default_rng(1).standard_normal(40)
    return fdi.Sensors(places, np.sin(np.pi * places) + noise, sigma=sigma)


@pytest.mark.filterwarnings("ignore:the L-curve")
@pytest.mark.parametrize(
    "rule", ["discrepancy", pytest.param("l-curve", marks=pytest.mark.slow), "cross-validation"]
)
@pytest.mark.parametrize(
    "penalty", [fdi.H1(), fdi.TV(), fdi.L2(prior=5, bounds=(-15, 30))], ids=["h1", "tv", "l2"]
)
def test_every_rule(penalty, rule):
    result = fdi.solve(
        fdi.Problem(unit_box(1), data=readings(0.02), penalty=penalty), rule=rule, degree=2
    )
    assert (result.status, result.certificate.kind) == ("converged", "guaranteed")
    assert 0.6 <= result.misfit / (0.02 * 40**0.5) <= 1.5


@pytest.mark.parametrize(
    ("penalty", "level"), [(fdi.L2(prior=8), 8), (fdi.L2(bounds=(8, 9)), 8), (fdi.TV(), 8)]
)
def test_data_that_fit_at_any_alpha(penalty, level):
    data = fdi.Sensors([0.25, 0.5, 0.75], [0.76, 1.0, 0.74], sigma=0.02)
    result = fdi.solve(fdi.Problem(unit_box(1), data=data, penalty=penalty), degree=2)
    assert result.alpha is None and 1e-4 in result.certificate
    assert result.source.dat.data_ro == pytest.approx(level)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["source.bounds=[2, 1]"], "lower one lies above"),
        (["source.bounds=['x', 0.5]"], "lower one lies above"),
        (["source.bounds=[-2, -1]", "source.nonnegative=true"], "lower one lies above"),
        (["source.bounds=[0]"], r"\[lower, upper\]"),
        (["source.bounds=[nan, 1]"], "finite number"),
        (["source.prior=inf"], "finite number"),
        (["source.length=1"], "length does not apply"),
        (["source.penalty=measure", "source.prior=1"], "prior does not apply"),
        (["source.penalty=tv", "source.optimiser=bnls"], "one optimiser"),
        (["source.penalty=ball", "source.alpha=1", "source.bounds=[2, inf]"], "alpha below 0.5"),
    ],
)
def test_bad_knowledge(changes, message):
    with pytest.raises(fdi.InputError, match=message):
        fdi.solve(fdi.load("mother", changes))


def test_certify_refuses_an_infeasible_source():
    problem = fdi.Problem(unit_box(1), data=fdi.Field(sines), penalty=fdi.H1(bounds=(0, 2)))
    (x,), space = SpatialCoordinate(problem.mesh), FunctionSpace(problem.mesh, "DG", 0)
    for source, message in [
        (3 * x, "leaves its bounds"),
        (conditional(x < 0.5, 1, 0), "continuous"),
    ]:
        with pytest.raises(fdi.InputError, match=message):
            fdi.certify(problem, 1.0, Function(space).interpolate(source))


def test_a_length_for_each_axis_keeps_the_proof():
    domain, alpha, lengths = unit_box(2), 1e-4, (0.5, 0.1)
    x = SpatialCoordinate(domain.mesh)
    data = fdi.Field(cos(np.pi * x[0]) * cos(2 * np.pi * x[1]))
    model = fdi.Diffusion(reaction=1, boundary=fdi.Neumann())
    problem = fdi.Problem(domain, model=model, data=data, penalty=fdi.H1(length=lengths))
    price = alpha * (1 + np.pi**2 * (0.5**2 + 4 * 0.1**2)) * (1 + 5 * np.pi**2) ** 2
    enclosed(Known(problem, alpha, price / (1 + price) / 8), "guaranteed", tolerance=0.02)
