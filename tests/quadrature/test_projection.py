"""The bounds on integrals of given functions."""

import numpy as np
import pytest
from known import unit_box

import fdinverse as fdi
from fdinverse.files.cases.expressions import Scope
from fdinverse.functions.conversion import as_coefficient
from fdinverse.geometry import bernstein
from fdinverse.geometry.simplices import Simplices
from fdinverse.geometry.triangulation import Triangulation
from fdinverse.quadrature import projection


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
    found = projection.project(as_coefficient(Scope().parse(text, "key"), "key"), cells)
    ones, comm = np.ones_like(found.polynomials), cells.comm
    error = comm.allreduce(found.integral_errors(ones).sum())
    assert not found.sampled and abs(cells.inner(found.polynomials, ones) - mean) <= error
    assert dim == 3 or "1e3" in text or error < 1e-3 * mean
    computed = cells.inner(found.polynomials, found.polynomials)
    computed += comm.allreduce(cells.volumes @ found.remainders)
    doubt = (
        cells.volumes @ found.remainder_errors + 2 * found.integral_errors(found.polynomials).sum()
    )
    assert abs(computed - square) <= comm.allreduce(doubt)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("on_facets", [False, True])
@pytest.mark.parametrize("order", "CF")
def test_grids_are_integrated_exactly(dim, on_facets, order):
    random, domain = np.random.default_rng(dim), unit_box(dim, size=0.4)
    axes = [np.sort(np.append([0, 1], random.random(9))) for _ in range(dim)]
    values, grid = random.standard_normal([11] * dim).copy(order), Triangulation(domain)
    simplices = Simplices(grid, domain.facets_in("left") if on_facets else None)
    found = projection.project(as_coefficient(fdi.Grid(axes, values), "grid"), simplices)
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
