"""The explicit fields at points, against dense samples and closed forms."""

import numpy as np
import pytest
import scipy.integrate
from known import slab, unit_box

import fdinverse as fdi
from adaptivity import refine
from adaptivity.parallel import largest, total
from fdinverse.discrete.discretisation import Discretisation
from fdinverse.geometry import bernstein
from fdinverse.geometry.internals import quadrature
from fdinverse.proofs.applicability import applies
from fdinverse.proofs.enclosures import radial
from fdinverse.proofs.enclosures.cones import Cones
from fdinverse.proofs.enclosures.constants import unit_ball
from fdinverse.proofs.enclosures.enclosure import Enclosure


def simplices(dim, own, count=60):
    """Of all sizes, in and around the unit ball. Some have a corner at its centre."""
    random = np.random.default_rng(dim + own)
    sizes = 10 ** random.uniform(-1.5, 0.3, (count, 1, 1))
    corners = sizes * random.standard_normal((count, own + 1, dim))
    corners[::4, 0] = 0
    corners[1::2] += random.uniform(-0.6, 0.6, (count // 2, 1, dim))
    parts = bernstein.lattice(own, 8 if own == 3 else 24)[
        bernstein.tiles(own, 8 if own == 3 else 24)
    ]
    points, weights = quadrature(own, 7)
    return corners, (points @ parts).reshape(-1, own + 1), np.tile(weights, len(parts)) / len(parts)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_pole_has_the_bump_as_its_laplacian(dim):
    r, step, sphere = np.array([0.2, 0.5, 0.9]), 1e-4, dim * unit_ball(dim)
    low, middle, high = (radial.pole(dim, r + x) for x in (-step, 0, step))
    laplacian = (high - 2 * middle + low) / step**2 + (dim - 1) / r * (high - low) / (2 * step)
    assert laplacian == pytest.approx(radial.bump(dim)(r**2), abs=1e-5)
    integral = scipy.integrate.quad(
        lambda r: sphere * r ** (dim - 1) * radial.pole(dim, np.array(r)), 0, 1
    )
    assert integral[0] == pytest.approx(radial.pole_integral(dim))


@pytest.mark.parametrize(("dim", "own"), [(1, 1), (2, 1), (2, 2), (3, 2), (3, 3)])
def test_cubics_lie_as_near_the_pole_as_is_claimed(dim, own):
    corners, points, weights = simplices(dim, own)
    near = radial.pole_on(dim, placed := radial.Placed(corners))
    radii = np.linalg.norm(points @ corners, axis=2)
    errors = radial.pole(dim, radii) - near.polynomials @ bernstein.basis(points)
    assert (errors.max(axis=1) <= near.above).all() and (-errors.min(axis=1) <= near.below).all()
    for power, bounds in zip((1, 2, 4), near[3:], strict=True):
        assert ((np.abs(errors) ** power @ weights) ** (1 / power) <= bounds).all()
    assert np.median((np.abs(errors) @ weights) / near.mean) > 1e-3
    if own == dim:
        slopes = (radial.pole(dim, radii) - radial.pole(dim, radii * (1 + 1e-6))) / (1e-6 * radii)
        assert (
            (np.abs(slopes) ** (4 / 3) @ weights) ** 0.75 <= radial.slope_norms(placed) + 1e-6
        ).all()


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_bump_is_projected_as_well_as_is_claimed(dim):
    corners, points, weights = simplices(dim, dim)
    cubics, remainders, drifts = radial.bump_on(radial.Placed(corners), np.full(len(corners), 1e-2))
    values = radial.bump(dim)(np.minimum(np.square(points @ corners).sum(axis=2), 1))
    basis = bernstein.basis(points)
    exact = values @ np.linalg.solve(bernstein.mass(dim), basis * weights).T @ basis
    assert (np.sqrt(np.square(values - exact) @ weights) <= remainders * 1.001 + 1e-12).all()
    assert (np.sqrt(np.square(exact - cubics @ basis) @ weights) <= drifts + 1e-6).all()


@pytest.mark.parallel([1, 2])
def test_cones_at_sides_edges_corners_and_interfaces():
    model = fdi.Diffusion(
        {"clay": 3, "default": 1}, boundary=[fdi.Dirichlet(where="right"), fdi.Neumann()]
    )
    problem = fdi.Problem(
        unit_box(3, {"clay": slab(0, 0.5, 3)}, 0.5),
        model=model,
        data=fdi.Field(0),
        penalty=fdi.L2(),
    )
    points = [
        [0.9, 0.5, 0.5],
        [0.3, 0.5, 0],
        [0.1, 0, 0],
        [0, 0, 0],
        [0.5, 0.7, 0.2],
        [0.5, 0, 1],
        [1, 0.5, 0.5],
    ]
    cones = Cones.about(Discretisation(problem).equation, np.array(points, dtype=float))
    assert cones.angles == pytest.approx([1, 1 / 2, 1 / 4, 1 / 8, 1, 1 / 4, 1 / 2])
    assert cones.conductances[:6] == pytest.approx([1, 3 / 2, 3 / 4, 3 / 8, 2, 1 / 2])
    assert cones.radii == pytest.approx([0.1, 0.2, 0.1, 3**0.5 / 4, 0.2, 3**0.5 / 4, 0])


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("speed", [0.0, 3.0])
def test_a_green_function_lies_within_its_maximum_error(speed):
    """In a channel with a flow, a reaction and a tensor, for a sensor on its wall."""
    sides = [fdi.Dirichlet(where=["left", "right"]), fdi.Neumann()]
    model = fdi.Diffusion([[1, 0], [0, 2]], velocity=[speed, 0], reaction=4, boundary=sides)
    domain = refine(unit_box(2, {"site": slab(0.1, 0.5)}, 0.08))
    data = fdi.Sensors([[0.65, 0.0]], [1.0])
    discrete = Discretisation(
        fdi.Problem(domain, model=model, data=data, penalty=fdi.L2(region="site"))
    )
    support, comm = discrete.support, discrete.comm
    load = discrete.observed.load(np.ones(1))
    green = Enclosure.solving(discrete.enriched, load, applies(discrete).prover, adjoint=True)
    x, y = (bernstein.lattice(2) @ support.corners).T[..., None]
    waves = np.pi * np.arange(60)
    g = np.sqrt(speed**2 / 4 + 4 + 2 * waves**2)
    modes = np.sinh(g * x) * np.sinh(g * 0.35) / (g * np.sinh(g)) * np.exp(speed / 2 * (0.65 - x))
    exact = ((1 + (waves > 0)) * np.cos(waves * y) * modes).sum(axis=2).T
    near = green.split.field.on(support).polynomials + support.restrict(
        green.split.rest.polynomials
    )
    error = largest(comm, np.abs(near @ bernstein.basis(bernstein.lattice(2)) - exact))
    bound = green.maximum(support, 1.0, 0.0)
    assert not bound.assumptions and error <= bound.value
    assert error <= 5e-3 * largest(comm, exact)  # so the pole and its load fit together
    assert total(comm, bound.cells) == pytest.approx(bound.value)
