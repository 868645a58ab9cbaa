"""Bounds on given functions, and the graphs that they come from."""

import numpy as np
import pytest

from fdinverse.files.cases.expressions import _FUNCTIONS, Scope
from fdinverse.functions.envelope_rules import envelope_of, has_envelope
from fdinverse.functions.tracing import traced
from fdinverse.geometry import bernstein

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
