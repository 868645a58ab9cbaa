"""Bounds on the maxima and integrals of cubics."""

import numpy as np
from firedrake import Function, SpatialCoordinate, UnitIntervalMesh
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from adaptivity import Domain
from adaptivity.mesh.piece import MeshArrays
from fdinverse.geometry.ranges import maximum_bound, positive_integrals
from fdinverse.geometry.simplices import Simplices
from fdinverse.geometry.triangulation import Triangulation


def one_cell(corners):
    dim = len(corners) - 1
    tags = np.empty((0, 2), dtype=int), np.empty((0, dim + 1), dtype=int)
    arrays = MeshArrays(np.array(corners, dtype=float), np.arange(dim + 1)[None], *tags)
    return Triangulation(Domain(arrays.distribute(MPI.COMM_WORLD)))


def cells(dim):
    """A regular simplex, and some distorted ones."""
    regular = np.vstack([np.zeros(dim), np.linalg.cholesky((np.eye(dim) + 1) / 2)])
    noise = np.random.default_rng(dim).normal(0, 0.4, (4, dim + 1, dim))
    return [one_cell(corners) for corners in (regular, *(regular + noise))]


# Firedrake's kernels make the processor flush subnormal numbers to 0.
@settings(max_examples=20)
@given(st.lists(st.floats(-1, 1, allow_subnormal=False), min_size=4, max_size=4))
def test_ranges_of_cubics(coefficients):
    grid = Triangulation(Domain.from_mesh(UnitIntervalMesh(1)))
    (x,) = SpatialCoordinate(grid.mesh)
    cubic = np.polynomial.Polynomial(coefficients)
    function = Function(grid.space("DG", 3))
    function.dat.data[:] = cubic(Function(function.function_space()).interpolate(x).dat.data_ro)
    values, cells = cubic((np.arange(100_000) + 0.5) / 100_000), Simplices(grid)
    peak, positive = np.abs(values).max(), np.maximum(values, 0).mean()
    assert (
        peak - 1e-12
        <= maximum_bound(cells, grid.polynomials(function), signed=True)
        <= 1.03 * peak + 1e-4
    )
    assert (
        positive - 1e-9
        <= positive_integrals(cells, grid.polynomials(function))[0]
        <= positive + 0.02 * peak + 1e-9
    )
