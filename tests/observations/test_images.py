"""Images as data. For L2, the optimum of any image follows from a series."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import PENALTIES, Known, enclosed, unit_box

import fdinverse as fdi
from adaptivity import Box, Round, mesh_shape
from adaptivity.parallel import total
from fdinverse.fem import matrices
from fdinverse.geometry import bernstein
from fdinverse.inversions.source import SourceProblem
from fdinverse.proofs.enclosures.series import FacingSides
from fdinverse.quadrature.pixels import Pixels
from fdinverse.run.inspection import taylor_rate

ORDERS = np.arange(300)


def mode_means(edges, sine):
    """Of the orthonormal sines or cosines on [0, 1], over each pixel."""
    middles, halves = (edges[1:] + edges[:-1])[:, None] / 2, np.abs(np.diff(edges))[:, None] / 2
    waves = (np.sin if sine else np.cos)(np.pi * ORDERS * middles)
    return waves * np.sinc(ORDERS * halves) * np.sqrt(1 + (ORDERS > 0))


def optimum(values, extent, gains, sine, alpha):
    """`gains` are the singular values of the map from the source to the observed state."""
    (left, bottom), (right, top) = extent
    rows = mode_means(np.linspace(top, bottom, len(values) + 1), sine)
    columns = mode_means(np.linspace(left, right, values.shape[1] + 1), sine)
    gram = np.einsum("im,km,mn,jn,ln->ijkl", rows, rows, gains**2, columns, columns, optimize=True)
    known, data = ~np.isnan(values.ravel()), values[~np.isnan(values)]
    gram = gram.reshape(values.size, -1)[known][:, known]
    return alpha / 2 * data @ np.linalg.solve(gram + alpha * np.eye(len(data)), data)


def picture(shape, noise, seed=0):
    """A blob off the middle, with a dead pixel."""
    y, x = np.meshgrid(*(np.linspace(0, 1, count) for count in shape), indexing="ij")
    values = np.exp(-20 * ((x - 0.3) ** 2 + (y - 0.6) ** 2))
    values += noise * np.random.default_rng(seed).standard_normal(shape)
    values[1, 2] = np.nan
    return values


WAVES = np.pi * np.hypot(ORDERS, ORDERS[:, None])


def square(values, extent, alpha):
    problem = fdi.Problem(unit_box(), data=fdi.Image(values, extent), penalty=fdi.L2())
    return Known(problem, alpha, optimum(values, extent, np.maximum(WAVES, 1) ** -2.0, True, alpha))


def slab(values, alpha, axis=2, thickness=0.1, cooling=20):
    """Heated on one side, and seen and cooled on the other."""
    heated, seen = [("left", "right"), ("front", "back"), ("bottom", "top")][axis]
    problem = fdi.Problem(
        mesh_shape(Box([0, 0, 0], np.insert([1.0, 1.0], axis, thickness))),
        model=fdi.Diffusion(boundary=[fdi.Robin(cooling, where=seen), fdi.Neumann()]),
        data=fdi.Image(values, boundary=seen),
        penalty=fdi.L2(boundary=heated),
    )
    gains = 1 / (WAVES * np.sinh(WAVES * thickness) + cooling * np.cosh(WAVES * thickness))
    return Known(problem, alpha, optimum(values, [[0, 0], [1, 1]], gains, False, alpha))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("shape", [(5, 7), (24, 30)])
def test_part_of_a_square(shape):
    enclosed(square(picture(shape, 0.05), [[0.1, 0.25], [0.95, 0.9]], 1e-3), "guaranteed")


def test_a_side_of_a_slab():
    result = enclosed(slab(picture((30, 24), 0.05), 1e-2, axis=1), tolerance=0.02)
    assert np.sqrt(np.nansum((result.problem.data.values - result.fitted) ** 2)) == pytest.approx(
        result.misfit
    )


def test_a_proof_that_noise_makes_too_wide_gives_way_to_the_estimate(monkeypatch):
    monkeypatch.setattr(FacingSides, "of", lambda _: None)  # as for a die that is no box
    known = slab(picture((30, 30), 0.05), 1e-4)
    result = enclosed(known, "estimated", width=0.2, max_vertices=1_500)
    assert "finer than the pixels" in result.certificate.assumptions[0]
    proved = fdi.certify(known.problem, known.alpha, result.source)
    assert proved.kind == "guaranteed" and known.cost in proved


@pytest.mark.parametrize("penalty", PENALTIES)
def test_each_penalty_passes_the_taylor_test_and_converges(penalty):
    image = fdi.Image(0.02 * picture((14, 14), 0.01))
    problem = fdi.Problem(unit_box(), data=image, penalty=PENALTIES[penalty]())
    alpha = {"l2": 1e-3, "ball": 1.0, "measure": 3e-3}[penalty]
    assert taylor_rate(fdi.reduced_functional(problem, alpha)) == pytest.approx(2, abs=0.01)
    result = fdi.solve(problem, alpha=alpha, tolerance=0.1, prove="every-step")
    assert result.status == "converged" and result.certificate.kind == "guaranteed"
    assert max(x.lower for x in result.history) <= min(x.upper for x in result.history)


@pytest.mark.parallel([1, 2])
def test_the_load_is_the_adjoint_and_keeps_what_no_cubic_holds():
    discrete = SourceProblem(slab(picture((40, 50), 1), 1.0, axis=0).problem, degree=2)
    observed, space, comm = discrete.observed, discrete.system.space, discrete.comm
    vector = np.random.default_rng(comm.rank).standard_normal(len(discrete.system.free))
    readings = observed.apply(discrete.system.function(vector))
    load = observed.load(observed.values)
    assert total(comm, load.tested(space) * vector) == pytest.approx(observed.values @ readings)
    gram = matrices.multiply(observed.gram(space), vector)
    assert total(comm, gram * vector) == pytest.approx(readings @ readings)
    (density,), square = load.densities, 40 * 50 * observed.values @ observed.values
    resolved = observed.simplices.inner(density.polynomials, density.polynomials)
    assert resolved < square / 2 and observed.gain == pytest.approx(np.sqrt(40 * 50))
    assert resolved + total(comm, density.oscillations) == pytest.approx(square)


def test_pixels_beyond_the_domain_are_left_out():
    x = (np.arange(20) + 0.5) / 10 - 1
    with pytest.warns(fdi.InputWarning, match="pixels reach beyond the observed place"):
        image = fdi.Image(np.tile(x, (20, 1)), sigma=0.1)
        problem = fdi.Problem(
            mesh_shape(Round((0, 0), 1), mesh_size=0.5), data=image, penalty=fdi.L2()
        )
    assert problem.data.extent == pytest.approx(np.array([[-1, -1], [1, 1]]), abs=1e-4)
    assert np.hypot(x, x[:, None])[problem.data.used].max() < 0.96
    assert problem.data.noise(problem.domain) == pytest.approx(0.1 * problem.data.used.sum() ** 0.5)
    discrete = SourceProblem(problem)
    state = discrete.system.function(problem.mesh.coordinates.dat.data_ro[:, 0])
    assert discrete.observed.apply(state) == pytest.approx(discrete.observed.values, abs=1e-3)


@pytest.mark.parametrize(
    ("dim", "options", "message"),
    [
        (3, {}, "name that side in data.boundary"),
        (3, {"boundary": ["top", "left"]}, "is not flat"),
        (1, {}, "give sensors or a grid"),
        (2, {"extent": [[0, 0], [1000, 1000]]}, "check its unit"),
        (2, {"extent": [[0, 0], [1, 0]]}, "must differ"),
    ],
)
def test_an_image_that_does_not_fit(dim, options, message):
    with pytest.raises(fdi.InputError, match=message):
        fdi.Problem(unit_box(dim), data=fdi.Image(np.eye(4), **options), penalty=fdi.L2())


@settings(max_examples=60)
@given(st.integers(0, 3), st.integers(0, 10**6), st.booleans())
def test_the_pixels_share_out_each_simplex(dim, seed, on_lines):
    """Whole, and with the exact moments of 1 and of the coordinates."""
    corners = np.random.default_rng(seed).uniform(0, 1, (5, dim + 1, 2)) * [7, 5]
    corners = corners.round() if on_lines and dim > 1 else corners
    edges = corners[:, 1:] - corners[:, :1]
    corners = corners[np.linalg.matrix_rank(edges) == min(dim, 2)] if dim else corners
    moments = Pixels(np.array([[0, 0], [7, 5]]), (5, 7)).moments(corners)
    modes = len(bernstein.indices(dim))
    assert moments.sum(axis=0) == pytest.approx(np.full(len(corners) * modes, 1 / modes))
    x = (bernstein.lattice(dim) @ corners)[:, :, 0].ravel()
    sizes = moments.sum(axis=1)
    centres = (moments @ x)[sizes > 1e-9] / sizes[sizes > 1e-9]
    assert np.abs(centres - np.flatnonzero(sizes > 1e-9) % 7 - 0.5).max(initial=0) <= 0.5 + 1e-6
