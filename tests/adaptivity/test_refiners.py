"""netgen and our own bisection as refiners, and what a result keeps of them."""

import numpy as np
import pytest
from firedrake import Mesh, UnitSquareMesh, assemble, ds, dx
from known import Known, enclosed, sine_mode, slab, slow_for, unit_box

import fdinverse as fdi
from adaptivity import Domain, DomainError, Round, mesh_shape, refine
from adaptivity.mesh.internals import cell_corners
from adaptivity.parallel import joined
from adaptivity.refinement import refine as refining
from fdinverse.problems import exact

both = pytest.mark.parallel([1, 2])
either = pytest.mark.parametrize("refiner", ["netgen", "bisection"])


def size(mesh, measure, tags="everywhere"):
    return assemble(1 * measure(tags, domain=mesh))


def all_corners(domain):
    return joined(domain.mesh.comm, cell_corners(domain.mesh))


@pytest.fixture
def used(monkeypatch):
    """The names of the refiners that have run."""
    names = set()

    def noting(name, halve):
        return lambda *arguments: names.add(name) or halve(*arguments)

    for name, halve in refining.REFINERS.items():
        monkeypatch.setitem(refining.REFINERS, name, noting(name, halve))
    return names


@both
@either
@pytest.mark.parametrize("dim", [2, 3])
def test_each_new_cell_lies_in_an_old_one_and_keeps_its_names(refiner, dim):
    """A frozen weight, and a Function as data, are polynomials only on nested meshes."""
    coarse = unit_box(dim, {"clay": slab(0.25, 0.5, dim)}, 0.4)
    near = np.linalg.norm(cell_corners(coarse.mesh).mean(axis=1), axis=1) < 0.6
    fine = refine(coarse, 2 * near, refiner)
    old, new = all_corners(coarse), all_corners(fine)
    inverses = np.linalg.inv(old[:, 1:] - old[:, :1])
    local = np.einsum("onci,oij->oncj", new - old[:, None, :1], inverses)
    within = (local.min(axis=(2, 3)) > -1e-9) & (local.sum(axis=3).max(axis=2) < 1 + 1e-9)
    assert (within.sum(axis=0) == 1).all()
    assert (within.sum(axis=1)[joined(fine.mesh.comm, near)] >= 4**dim / 2).all()
    assert size(fine.mesh, dx, fine.regions["clay"]) == pytest.approx(0.25)
    assert size(fine.mesh, ds, fine.boundaries["left"]) == pytest.approx(1)
    assert size(fine.mesh, ds) == pytest.approx(2 * dim)  # so no vertex hangs


def test_netgen_refines_its_own_meshes_by_default(used):
    refine(refine(unit_box()))
    assert used == {"netgen"}
    used.clear()
    refine(Domain.from_mesh(UnitSquareMesh(2, 2)))
    refine(unit_box(1))
    assert used == {"bisection"}


def test_netgen_cannot_refine_a_line():
    with pytest.raises(DomainError, match="1D"):
        refine(unit_box(1), refiner="netgen")
    with pytest.raises(fdi.InputError, match="1D"):
        fdi.solve(sine_mode(unit_box(1)).problem, alpha=1e-3, refiner="netgen")


def test_an_unknown_refiner_is_refused():
    with pytest.raises(DomainError, match="netgen, bisection"):
        refine(unit_box(), refiner="red-green")


@both
@either
def test_the_ring_reaches_its_optimum(refiner, used):
    known = Known(fdi.load("ring"), 0.01, exact.ring().cost)
    enclosed(known, "guaranteed", tolerance=4e-3, degree=2, refiner=refiner)
    assert used == {refiner}


@both
@pytest.mark.parametrize("refiner", slow_for(["netgen", "bisection"], "bisection"))
def test_a_cube_reaches_its_optimum(refiner, used):
    enclosed(sine_mode(unit_box(3, size=0.5)), "guaranteed", degree=2, refiner=refiner)
    assert used == {refiner}


@both
@pytest.mark.parametrize("dim", slow_for([2, 3], 3))
def test_a_result_keeps_a_netgen_mesh_that_follows_its_curves(dim):
    ball = mesh_shape(Round([5, 0, 0][:dim], 2), mesh_size=1.0)
    problem = fdi.Problem(ball, data=fdi.Field(1.0), penalty=fdi.L2())
    result = fdi.solve(problem, alpha=1e-2, max_vertices=4 * ball.vertices, estimator="enriched")
    source, whole = result.mesh.netgen_mesh, np.pi * 2**dim * (4 / 3 if dim == 3 else 1)
    assert ball.vertices < result.vertices == len(source.Points())
    assert size(Mesh(source), dx) == pytest.approx(size(result.mesh, dx))

    marks = result.indicators.copy(deepcopy=True).assign(1)
    finer = result.mesh.refine_marked_elements(marks)
    assert 0 < whole - size(finer, dx) < 0.7 * (whole - size(result.mesh, dx))


@both
def test_the_indicators_show_where_the_error_is(common_path):
    spot = fdi.Field(lambda x: np.exp(-200 * np.square(x - [0.25, 0.25]).sum(axis=1)))
    problem = fdi.Problem(UnitSquareMesh(8, 8), data=spot, penalty=fdi.L2())
    result = fdi.solve(problem, alpha=1e-6, max_vertices=81, degree=1)
    fdi.save(result, common_path)
    for found in (result, fdi.load_result(common_path)):
        comm, values = found.mesh.comm, found.indicators.dat.data_ro
        far = np.linalg.norm(cell_corners(found.mesh).mean(axis=1) - 0.25, axis=1) > 0.3
        assert values.min() >= 0
        assert comm.allreduce(values[far].sum()) < 0.1 * comm.allreduce(values.sum())
        spread = np.ptp([found.cost, found.certificate.lower, found.certificate.upper])
        assert comm.allreduce(values.sum()) >= 0.99 * spread  # each term is an upper bound
