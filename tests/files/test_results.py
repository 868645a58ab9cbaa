"""Saved results come back whole."""

import pytest
from known import PENALTIES, bump, unit_box

import fdinverse as fdi


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_results_come_back_from_their_files(penalty, dim, tmp_path):
    problem, alpha, optimum = bump(unit_box(dim), penalty, [0.5] * dim, 0.45)
    result = fdi.solve(
        problem, alpha=alpha, max_vertices=problem.domain.vertices, estimator="enriched"
    )
    fdi.save(result, tmp_path)
    loaded = fdi.load_result(tmp_path)
    assert (loaded.history, loaded.certificate, loaded.sources) == (
        result.history,
        result.certificate,
        result.sources,
    )
    assert optimum in fdi.certify(problem, alpha, loaded.source)
    # Only a polynomial's quadrature is the same in any order of the vertices.
    plain = fdi.Problem(
        problem.domain, data=fdi.Field(lambda p: p.prod(axis=1)), penalty=problem.penalty
    )
    before, after = (fdi.certify(plain, alpha, x.source) for x in (result, loaded))
    assert after.upper == pytest.approx(before.upper, rel=1e-8)
