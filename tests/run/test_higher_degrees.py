"""Runs at each degree, and their files."""

import meshio
import numpy as np
import pytest
from known import PENALTIES, bump, enclosed, sine_mode, unit_box

import fdinverse as fdi
from fdinverse.cli import main
from fdinverse.geometry import bernstein


@pytest.mark.parallel(2)
@pytest.mark.parametrize(
    ("penalty", "degree"),
    [
        pytest.param(x, degree, marks=[pytest.mark.slow] * (degree == 3 and x != "l2"))
        for x in PENALTIES
        for degree in (2, 3)
    ],
)
@pytest.mark.slow
def test_each_step_holds_the_optimum_and_comes_back_from_its_files(penalty, degree, common_path):
    known = bump(unit_box(), penalty, [0.47, 0.52], 0.45)
    result = enclosed(known, "guaranteed", degree=degree, tolerance=2e-3)
    assert result.degree == result.state.ufl_element().degree() == degree
    fdi.save(result, common_path)
    loaded = fdi.load_result(common_path)
    assert (loaded.degree, loaded.history) == (degree, result.history)
    for before, after in ((result.state, loaded.state), (result.source, loaded.source)):
        assert after.ufl_element() == before.ufl_element()
        sums = (x.comm.allreduce(np.sum(x.dat.data_ro**2)) for x in (before, after))
        assert next(sums) == pytest.approx(next(sums), rel=1e-12)
    again = fdi.certify(known.problem, known.alpha, loaded.source)
    assert known.cost in again
    assert again.width < 1.1 * result.certificate.width


@pytest.mark.slow
def test_a_higher_degree_needs_far_fewer_vertices():
    linear, quadratic, cubic = (
        enclosed(sine_mode(unit_box(size=0.3)), "guaranteed", degree=degree, tolerance=3e-4)
        for degree in (1, 2, 3)
    )
    assert cubic.vertices <= quadratic.vertices < linear.vertices / 20


def test_python_chooses_the_degree_unless_it_is_given():
    problem = fdi.load("mother")
    plain, chosen = fdi.solve(problem, tolerance=0.05, degree=1), fdi.solve(problem)
    assert plain.degree == 1 and len(plain.state.dat.data_ro) == plain.vertices
    assert chosen.degree == chosen.state.ufl_element().degree() > 1


@pytest.mark.parametrize("degree", [1, 3])
def test_a_checkpoint_resumes_at_its_own_degree(degree, tmp_path):
    words = ["solve", "bang-bang", "--out", str(tmp_path), "--set", "accuracy.tolerance=1e-5"]
    first = ["--set", f"accuracy.degree={degree}", "--set", "accuracy.max_vertices=300"]
    assert main([*words, *first]) == 3
    assert main([*words, "--resume", "--set", "accuracy.max_vertices=700"]) == 3
    result = fdi.load_result(tmp_path)
    assert result.degree == degree and result.resumed_from


@pytest.mark.parametrize("degree", [0, 4, 1.5, True, "cubic"])
def test_other_degrees_are_refused(degree):
    with pytest.raises(fdi.InputError, match='degree must be 1, 2, 3 or "auto"'):
        fdi.solve(fdi.load("mother"), degree=degree)
    with pytest.raises(fdi.InputError, match="degree must be 1, 2 or 3"):
        fdi.certify(fdi.load("mother"), 1.0, None, degree=degree)


def test_a_foreign_source_of_a_higher_degree_is_certified_at_the_degree_that_is_asked():
    problem, alpha, cost = sine_mode(unit_box(size=0.25))
    source = fdi.solve(problem, alpha=alpha, degree=3).source.copy(deepcopy=True)
    linear, cubic = (fdi.certify(problem, alpha, source, degree=x) for x in (None, 3))
    assert cost in linear and cost in cubic and cubic.width < linear.width / 10


@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_the_vtu_and_the_pictures_show_what_lies_between_the_vertices(dim, tmp_path):
    """The exact state is 0.8 times the data, and the source dim π² times the state."""
    problem, alpha, _ = sine_mode(unit_box(dim, size=0.2 if dim == 3 else 0.34))
    result = fdi.solve(problem, alpha=alpha, degree=3, max_vertices=problem.domain.vertices)
    fdi.save(result, tmp_path)

    def errors(points, values, height=0.8):
        return np.abs(values / height - np.sin(np.pi * points[..., :dim]).prod(axis=-1)).max()

    file = meshio.read(tmp_path / "solution.vtu")
    cells, state = file.cells[0].data, file.point_data["state"]
    centres, snapshot = file.points[cells].mean(axis=1), result.snapshot()
    whole = snapshot.patch(snapshot.state)
    linear = errors(
        whole.corners.mean(axis=1), whole.values[:, bernstein.corners(dim)].mean(axis=1)
    )
    assert errors(centres, state[cells].mean(axis=1)) < 0.03 < linear
    assert errors(centres, file.cell_data["source"][0], 0.8 * dim * np.pi**2) < 0.03
    tiles = whole.tiled()
    assert errors(tiles.corners.mean(axis=1), tiles.values.mean(axis=1)) < 0.03
