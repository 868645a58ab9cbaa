"""Bounds on the maxima and integrals of cubics."""

import numpy as np
from firedrake import Function, SpatialCoordinate, UnitIntervalMesh
from hypothesis import given, settings
from hypothesis import strategies as st

from adaptivity import Domain
from fdinverse.geometry.ranges import maximum_bound, positive_integrals
from fdinverse.geometry.simplices import Simplices
from fdinverse.geometry.triangulation import Triangulation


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
