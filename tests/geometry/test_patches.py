"""Slices and extremes of piecewise polynomials, as pictures and reports use them."""

import numpy as np
import pytest

from fdinverse.geometry import bernstein
from fdinverse.geometry.patches import Patch


def patch_of(function, degree, count=200):
    random = np.random.default_rng(0)
    corners = random.random((count, 1, 3)) + 0.1 * random.random((count, 4, 3))
    points = np.moveaxis(bernstein.lattice(3, degree) @ corners, 2, 0)
    return Patch(corners, function(*points) @ bernstein.from_values(3, degree))


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_slice_holds_the_same_polynomial(degree):
    def function(x, y, z):
        return (x - 2 * y + 3 * z) ** degree

    tiles = patch_of(function, degree).sliced(0.5).tiled()
    assert len(tiles.values) > 5
    assert tiles.values == pytest.approx(function(*np.moveaxis(tiles.corners, 2, 0), 0.5))


def test_slices_add_up_to_the_volume():
    patch = patch_of(lambda x, y, z: x, 1, count=1)
    heights, step = np.linspace(0, 1.1, 2001, retstep=True)
    areas = [patch.sliced(height).sizes.sum() for height in heights]
    assert step * sum(areas) == pytest.approx(patch.sizes[0], rel=1e-3)


@pytest.mark.parametrize("degree", [2, 3])
def test_few_tiles_give_the_extremes_of_all(degree):
    patch = patch_of(lambda x, y, z: np.sin(4 * x) * np.cos(3 * y) + z, degree)
    some, every = patch.at_extremes().values, patch.tiled().values
    assert (some.min(), some.max()) == pytest.approx((every.min(), every.max()), rel=1e-12)
    assert len(some) < len(every) / 10
