"""The bounds on integrals of given functions."""

import numpy as np
import pytest
from known import unit_box

import fdinverse as fdi
from fdinverse.files.cases.expressions import _FUNCTIONS, Scope
from fdinverse.functions.conversion import coefficient
from fdinverse.functions.envelope_rules import envelope_of, has_envelope
from fdinverse.functions.tracing import traced
from fdinverse.geometry import bernstein
from fdinverse.geometry.simplices import Simplices
from fdinverse.geometry.triangulation import Triangulation
from fdinverse.quadrature import projection

ARGUMENTS = "(0.3 * x - 0.2 * y * x)", "(1.4 + sin(3 * y) / 3)", "(x < y)"
CALLS = {
    name: ARGUMENTS[name == "acosh" :][: count or 2] for name, (_, count) in _FUNCTIONS.items()
}
TEXTS = [
    *(f"{name}({', '.join(arguments)})" for name, arguments in CALLS.items()),
    "x / (y + 1e-3)", "(x - 0.5)**-3", "(x - 0.5)**7", "x**y", "floor(9 * x) * y",
    "1e7 + sin(40 * x)",
    "(x <= y and y != 0.5 or not x > 0.8) + (x == y)", "atan2(y - 0.5, x - 0.5)",
    "tanh(30 * (x - y))", "erf(9 * x - 4)", "tan(3 * x)", "exp(-90 * (x - 0.4)**2)",
]  # fmt: skip


@pytest.mark.parametrize("text", TEXTS)
def test_envelopes_hold_all_values(text):
    random, graph = np.random.default_rng(0), Scope().parse(text, "key")
    sizes = 10 ** random.uniform(-4, 0, (300, 1, 1))
    corners = random.random((300, 1, 2)) * (1 - sizes) + sizes * random.random((300, 3, 2))
    points = bernstein.lattice(2, 14)
    values = graph((points @ corners).reshape(-1, 2)).reshape(300, -1)
    kept = np.isfinite(values).all(axis=1)
    assert has_envelope(graph) and kept.sum() > 50
    found, values = envelope_of(graph, corners[kept]), values[kept].T
    assert ((found.low <= values) & (values <= found.high)).all()
    affine = found.corners[0] + points @ (found.corners - found.corners[0])
    assert not (np.abs(values - affine) > found.slack).any()
    # No polynomial is nearer in the maximum than the best one is in the mean square.
    varying = values - values[0]
    for degree in (3, 5, 7):
        basis = bernstein.basis(points, degree).T
        left = np.sqrt(np.square(varying - basis @ np.linalg.lstsq(basis, varying)[0]).mean(axis=0))
        assert (left <= found.distance(degree) + 1e-14 * np.abs(varying).max(axis=0)).all()
    small = sizes.ravel()[kept] < 1e-3  # where an affine function is off by about 1e-7
    assert np.median(found.distance(5)[small]) <= 1e-11 * np.median(np.abs(values)) + 1e-14


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_rule_has_positive_weights_inside_the_simplex(dim):
    points, weights = projection._rule(dim)
    assert weights.min() > 0 and points.min() >= 0
    assert bernstein.basis(points, 10) @ weights == pytest.approx(
        1 / len(bernstein.indices(dim, 10))
    )


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(
    ("text", "mean", "square"),
    [
        ("x < 0.3701", 0.3701, 0.3701),
        ("1e3 * (abs(x - 0.43) < 1e-7)", 2e-4, 0.2),
        ("sin(7 * pi * x)", 2 / (7 * np.pi), 0.5),
        ("sqrt(x)", 2 / 3, 0.5),
    ],
)
def test_errors_are_bounded(text, mean, square, dim):
    cells = Simplices(Triangulation(unit_box(dim, size=0.5)))
    found = projection.project(coefficient(Scope().parse(text, "key"), "key"), cells)
    ones, comm = np.ones_like(found.polynomials), cells.comm
    error = comm.allreduce(found.integral_errors(ones).sum())
    assert not found.sampled and abs(cells.inner(found.polynomials, ones) - mean) <= error
    assert dim == 3 or "1e3" in text or error < 1e-3 * mean
    computed = cells.inner(found.polynomials, found.polynomials)
    computed += comm.allreduce(cells.volumes @ found.remainders)
    doubt = cells.volumes @ found.doubts + 2 * found.integral_errors(found.polynomials).sum()
    assert abs(computed - square) <= comm.allreduce(doubt)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("on_facets", [False, True])
def test_grids_are_integrated_exactly(dim, on_facets):
    random, domain = np.random.default_rng(dim), unit_box(dim, size=0.4)
    axes = [np.sort(np.append([0, 1], random.random(9))) for _ in range(dim)]
    values, grid = random.standard_normal([11] * dim), Triangulation(domain)
    simplices = Simplices(grid, domain.facets_in("left") if on_facets else None)
    found = projection.project(coefficient(fdi.Grid(axes, values), "grid"), simplices)
    values, axes = (values[0], axes[1:]) if on_facets else (values, axes)
    weighted = values
    for h in map(np.diff, axes):
        mass = np.diag(np.append(h, 0) + np.append(0, h)) / 3 + (np.diag(h, 1) + np.diag(h, -1)) / 6
        weighted = np.tensordot(weighted, mass, (0, 1))
    square = (
        simplices.inner(found.polynomials, found.polynomials) + simplices.volumes @ found.remainders
    )
    assert square == pytest.approx(np.sum(weighted * values), rel=1e-11)
    assert simplices.volumes @ found.means == pytest.approx(np.sum(weighted), rel=1e-11)


@pytest.mark.parametrize(
    ("function", "has_graph"),
    [
        (lambda p: np.sin(p @ [1, 2]) * np.linalg.norm(p - 0.5, axis=1), True),
        (lambda p: np.where((p[:, 0] < 0.3) | (p[:, 1] > 0.9), 1, p.prod(axis=1)), True),
        (lambda p: np.clip(p[:, 0], 0.2, 0.6) + (p > 0.5).sum(axis=1), True),
        (lambda p: p[:, 0] - p[:, 0].mean(), False),
        (lambda p: np.array([1.0 if x < 0.3 else 0.0 for x in p[:, 0]]), False),
        (lambda p: np.interp(p[:, 0], [0, 1], [2, 3]), False),
    ],
)
def test_numpy_functions_are_traced(function, has_graph):
    samples, others = np.random.default_rng(0).random((2, 50, 2))
    graph = traced(function, samples)
    assert (graph is not None) == has_graph
    assert graph is None or graph(others) == pytest.approx(function(others))
