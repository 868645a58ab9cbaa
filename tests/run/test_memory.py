"""A run frees what it no longer needs."""

import gc
import weakref

import numpy as np
import pytest
from firedrake import UnitSquareMesh
from known import sine_mode, sines, unit_box

import fdinverse as fdi


def test_two_solves_agree_and_old_meshes_are_freed():
    problem, alpha, _ = sine_mode(unit_box())
    points, meshes = problem.mesh.coordinates.dat.data_ro.copy(), []
    first = fdi.solve(
        problem,
        alpha=alpha,
        tolerance=1e-3,
        degree=1,
        callback=lambda r: meshes.append(weakref.ref(r.mesh)),
    )
    second = fdi.solve(problem, alpha=alpha, tolerance=1e-3, degree=1)
    assert (first.cost, first.vertices) == (second.cost, second.vertices)
    assert np.array_equal(points, problem.mesh.coordinates.dat.data_ro)
    gc.collect()
    assert len(meshes) > 2 and [mesh() for mesh in meshes[1:-1]] == [None] * (len(meshes) - 2)


@pytest.mark.slow
def test_memory_is_flat_over_many_alphas():
    def resident():
        gc.collect()
        with open("/proc/self/statm") as file:
            return int(file.read().split()[1]) * 4096

    problem = fdi.Problem(UnitSquareMesh(40, 40), data=fdi.Field(sines), penalty=fdi.L2())
    sizes = []
    for number, alpha in enumerate(np.geomspace(1e-2, 1e-4, 50)):
        fdi.solve(problem, alpha=alpha, tolerance=0.5)
        sizes += [resident()] if number in (9, 49) else []
    assert sizes[1] - sizes[0] < 40e6
