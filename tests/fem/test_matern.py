"""The sparse root of a Matérn covariance, against the dense one."""

import numpy as np
import pytest
from beliefs import matern

from fdinverse.fem.matern import VARIANCE_ERROR, Ancestry


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("length", [0.1, 2.0])
def test_the_covariance_is_right_up_to_the_boundary_however_the_points_crowd(dim, length):
    points = np.random.default_rng(0).random((500, dim)) ** 3
    field = Ancestry(points, dim).field(length)
    errors = field.covariance(np.eye(500)) - matern(points, 1, length)
    assert np.sqrt(np.mean(errors.diagonal() ** 2)) < 3 * VARIANCE_ERROR[dim]
    assert np.abs(errors).max() < 0.04
    noise = np.random.default_rng(1).standard_normal(500)
    assert field.whitening @ field.root(noise) == pytest.approx(noise, abs=1e-6)


def test_the_order_of_the_points_changes_no_draw():
    random = np.random.default_rng(0)
    points, noise, order = random.random((200, 2)), random.normal(size=200), random.permutation(200)
    first, second = (Ancestry(x, 2).field(0.3).root(noise) for x in (points, points[order]))
    assert second == pytest.approx(first[order])


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_variance_holds_on_a_mesh_that_is_graded_towards_a_corner(dim):
    random = np.random.default_rng(0)
    shells = [0.5**level * random.random((25, dim)) for level in range(1, 12)]
    points = np.vstack([random.random((1_500, dim)), *shells])
    roots = Ancestry(points, dim).field(0.4).transposed_root(np.eye(len(points))[:, 1_400:])
    assert np.abs(np.square(roots).sum(axis=0) - 1).max() < 10 * VARIANCE_ERROR[dim]
