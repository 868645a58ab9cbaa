"""How many steps the optimisers take, and how they fail."""

import numpy as np
import pytest
from firedrake import UnitSquareMesh
from known import PENALTIES, bump, enclosed, unit_box

import fdinverse as fdi
from fdinverse.optimisers import interior_point


@pytest.mark.parametrize(
    ("penalty", "optimiser"),
    [(name, "interior-point") for name in PENALTIES]
    + [("l2", "lmvm"), ("l2", "nls"), ("l2", "bntr")],
)
def test_a_graded_mesh_takes_no_more_iterations(penalty, optimiser):
    results = []
    for graded in (False, True):
        mesh = UnitSquareMesh(40, 40)
        if graded:  # the first column and row shrink 1000 times
            points = mesh.coordinates.dat.data
            points[:] = np.interp(points, [0, 0.025, 0.05, 1], [0, 2.5e-5, 0.025, 1])
        problem, alpha, _ = bump(mesh, penalty, [0.5, 0.5], 0.45)
        results.append(fdi.solve(problem, alpha=alpha, max_vertices=1700, optimiser=optimiser))
    uniform, graded = results
    assert graded.cost == pytest.approx(uniform.cost, rel=0.01)
    assert graded.history[0].iterations <= 1.2 * uniform.history[0].iterations + 2


def test_an_optimiser_that_fails_says_so():
    with pytest.raises(fdi.SolverError, match="did not converge"):
        fdi.solve(fdi.load("bang-bang"), optimiser="bncg", tolerance=1e-7, max_vertices=300)
    with pytest.raises(fdi.InputError, match="ignores bounds"):
        fdi.solve(fdi.load("bang-bang"), optimiser="lmvm")


def test_diracs_are_exactly_sparse():
    first = enclosed(bump(unit_box(), "measure", [0.47, 0.52], 0.45), tolerance=0.05)
    assert 1 <= np.count_nonzero(first.source.dat.data_ro) <= 12
    # That run ends on the first mesh. Only a refined one has a vertex within 2e-3 of the place.
    result = enclosed(bump(unit_box(), "measure", [0.47, 0.52], 0.45, ratio=0.2), tolerance=0.01)
    assert 1 <= np.count_nonzero(result.source.dat.data_ro) <= 12
    assert result.sources[0].position == pytest.approx((0.47, 0.52), abs=2e-3)


def test_an_optimiser_that_stalls_says_so(monkeypatch):
    problem = fdi.load("bang-bang")
    needed = fdi.solve(problem, tolerance=0.5).history[-1].iterations
    monkeypatch.setattr(interior_point, "MAX_ITERATIONS", needed - 1)
    with pytest.warns(fdi.InputWarning, match="times the duality gap that it aims at"):
        fdi.solve(problem, tolerance=0.5)
