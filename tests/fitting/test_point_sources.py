"""The refit of a measure's Diracs, against the best fit of the exact model."""

import numpy as np
import pytest
import shapely
from known import unit_box
from plans import geojson, in_degrees
from scipy.optimize import least_squares

import fdinverse as fdi
from adaptivity import Box, Round, mesh_shape, read_domain
from fdinverse.fitting.spread import DiracCloud
from fdinverse.printing import uncertain
from fdinverse.problems.exact import square_potentials

ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
SITE = {"site": Box([0.25, 0.25], [0.75, 0.75])}


def noisy(values, relative=0.005):
    sigma = relative * np.sqrt(np.mean(values**2))
    return values + sigma * np.random.default_rng(0).standard_normal(values.shape), sigma


def solved(domain, data, model=None, **penalty):
    """The refit refines for itself, so the measure's run may be rough."""
    penalty = fdi.Measure(**{"region": "site", "weight": "sensitivity"} | penalty)
    problem = fdi.Problem(domain, model=model, data=data, penalty=penalty)
    return fdi.solve(problem, estimator="enriched", degree=2, tau=(2, 4))


def assert_best_fit(found, exact, truth, values, sigma, within=0.15):
    """`exact` gives the readings of a flat list of parameters, which `found` orders alike."""
    best = least_squares(lambda x: (exact(x) - values) / sigma, truth, x_scale="jac")
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    ours, our_errors = found
    assert np.abs((ours - best.x) / errors).max() < within
    assert our_errors == pytest.approx(errors, rel=0.1)


def rows(result):
    sources = result.point_sources
    return (
        np.ravel([(*x.position, x.weight) for x in sources]),
        np.ravel([(*x.position_error, x.weight_error) for x in sources]),
    )


@pytest.mark.parametrize(("length", "height"), [(1, 1), (2e3, 1e-9)])
def test_two_sources_in_any_units(length, height):
    points, corner = 0.5 + 0.4 * CIRCLE, 250 * (length - 1)

    def exact(x):
        return sum(w * square_potentials(points, (a, b)) for a, b, w in x.reshape(-1, 3))

    truth = np.array([0.35, 0.62, 1.0, 0.68, 0.36, -0.6])
    values, sigma = noisy(exact(truth))
    site = Box(*(corner + length * SITE["site"].bounds))
    domain = mesh_shape(Box([corner] * 2, [corner + length] * 2), {"site": site})
    result = solved(
        domain, fdi.Sensors(corner + length * points, height * values, sigma=height * sigma)
    )
    units, (found, errors) = np.tile([length, length, height], 2), rows(result)
    found = (found - np.tile([corner, corner, 0], 2)) / units
    assert_best_fit((found, errors / units), exact, truth, values, sigma)
    assert result.refit_note is None and result.refit_misfit < result.misfit


def test_a_source_and_its_sink_balance_in_an_insulated_disc():
    """The mesh's straight sides alone would move them by several deviations."""

    def exact(x):
        source, sink = (np.linalg.norm(CIRCLE - place, axis=1) for place in (x[:2], x[3:5]))
        return x[2] * np.log(sink / source) / np.pi + x[5]

    truth = np.array([0.5, 0.2, 2.0, -0.3, -0.45, 0.1])
    values, sigma = noisy(exact(truth), 0.002)
    domain = mesh_shape(Round([0, 0], 1), {"site": Round([0, 0], 0.75)})
    result = solved(
        domain, fdi.Sensors(CIRCLE, values, sigma=sigma), fdi.Diffusion(boundary=fdi.Neumann())
    )
    source, sink = sorted(result.point_sources, key=lambda x: -x.weight)
    assert sink.weight == pytest.approx(-source.weight, rel=1e-9)
    best = least_squares(lambda x: (exact(x) - values) / sigma, truth)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))[:5]
    assert (
        np.abs(([*source.position, source.weight, *sink.position] - best.x[:5]) / errors).max()
        < 0.15
    )
    assert [*source.position_error, source.weight_error, *sink.position_error] == pytest.approx(
        errors, rel=0.05
    )


@pytest.mark.parallel(2)
def test_a_source_on_a_side_moves_only_along_it():
    """The domain is half of the square, which an insulated side mirrors."""
    points = np.array([(x, y) for x in (0.1, 0.2, 0.35) for y in (0.15, 0.3, 0.5, 0.7, 0.85)])

    def exact(x):
        return 2 * x[1] * square_potentials(points, (0.5, x[0]))

    values, sigma = noisy(exact([0.43, 1.0]))
    model = fdi.Diffusion(boundary=fdi.Neumann(where="right"))
    data = fdi.Sensors(points, values, sigma=sigma)
    result = solved(
        mesh_shape(Box([0, 0], [0.5, 1])),
        data,
        model,
        region=None,
        boundary="right",
        nonnegative=True,
    )
    found, errors = rows(result)
    assert found[0] == pytest.approx(0.5, abs=1e-12) and errors[0] < 1e-9
    assert_best_fit((found[1:], errors[1:]), exact, [0.43, 1.0], values, sigma)


def test_a_diffusion_that_varies_in_1d():
    """With k = exp(3x), the coordinate s = ∫ 1/k makes the Green's function a hat."""
    points = np.array([0.05, 0.1, 0.15, 0.2, 0.8, 0.85, 0.9, 0.95])

    def exact(x):
        s, at, end = ((1 - np.exp(-3 * y)) / 3 for y in (points, x[0], 1))
        return x[1] * np.minimum(s, at) * (end - np.maximum(s, at)) / end

    values, sigma = noisy(exact([0.47, 2.0]), 0.001)
    domain = unit_box(1, {"site": Box(0.25, 0.75)})
    model = fdi.Diffusion(lambda x: np.exp(3 * x[:, 0]))
    result = solved(domain, fdi.Sensors(points, values, sigma=sigma), model, nonnegative=True)
    assert_best_fit(rows(result), exact, [0.47, 2.0], values, sigma)
    assert "standard deviations" in fdi.plot(result).axes[-1].get_title()


def test_a_source_beyond_its_region_stays_on_the_rim_and_is_doubted():
    points = 0.5 + 0.45 * CIRCLE
    values, sigma = noisy(square_potentials(points, (0.755, 0.5)))
    problem = fdi.Problem(
        unit_box(2, SITE),
        data=fdi.Sensors(points, values, sigma=sigma),
        penalty=fdi.Measure(region="site", weight="sensitivity", nonnegative=True),
    )
    result = fdi.solve(problem, alpha=1e-3, estimator="enriched")
    (source,) = result.point_sources
    assert source.position == pytest.approx((0.75, 0.5), abs=2e-3) and source.position[0] <= 0.75
    assert "worse than the noise" in result.refit_note


def test_without_a_noise_level_the_misfit_gives_one_and_a_result_keeps_all(tmp_path):
    points = 0.5 + 0.4 * CIRCLE
    values, sigma = noisy(square_potentials(points, (0.58, 0.61)), 0.02)
    penalty = fdi.Measure(region="site", weight="sensitivity")
    unknown, known = (
        fdi.Problem(unit_box(2, SITE), data=fdi.Sensors(points, values, sigma=x), penalty=penalty)
        for x in (None, sigma)
    )
    result, other = (fdi.solve(x, alpha=3e-3, estimator="enriched") for x in (unknown, known))
    assert rows(result)[1] == pytest.approx(
        rows(other)[1] * result.refit_misfit / sigma / 21**0.5, rel=0.02
    )
    fdi.save(result, tmp_path)
    assert fdi.load_result(tmp_path).point_sources == result.point_sources
    plain = fdi.solve(unknown, alpha=3e-3, estimator="enriched", refit=False)
    assert plain.point_sources is None and plain.sources == result.sources
    few = fdi.Problem(unknown.domain, data=fdi.Sensors(points[:3], values[:3]), penalty=penalty)
    assert "too few" in fdi.solve(few, alpha=3e-3, estimator="enriched").refit_note


@pytest.mark.parallel(2)
def test_a_field_with_its_source_inside():
    axis = np.linspace(0, 1, 49)
    points = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    values, sigma = noisy(square_potentials(points, (0.385, 0.573)), 0.2)
    data = fdi.Field(fdi.Grid([axis, axis], values.reshape(49, 49)), sigma=sigma)
    found, errors = rows(solved(unit_box(), data, region=None, weight=1))
    assert np.abs((found - [0.385, 0.573, 1]) / errors).max() < 3
    # The nodes as independent readings give the weight this deviation.
    assert errors[2] == pytest.approx(0.2 / 49, rel=0.1)


def test_errors_come_back_in_degrees(tmp_path):
    """A square kilometre at 48.8° north, where a degree is 73.5 km eastwards and 111.2 km north."""
    corner, points = np.array([500_000, 5_405_000]), 0.5 + 0.4 * CIRCLE
    shapes = {
        "land": shapely.box(*corner, *corner + 1e3),
        "site": shapely.box(*corner + 250, *corner + 750),
    }
    domain = read_domain(geojson(tmp_path / "plan.geojson", in_degrees(shapes)))
    values, sigma = noisy(square_potentials(points, (0.58, 0.61)))
    places = in_degrees(corner + 1e3 * points)
    (x,) = solved(domain, fdi.Sensors(places, values, sigma=sigma)).point_sources
    (y,) = solved(unit_box(2, SITE), fdi.Sensors(points, values, sigma=sigma)).point_sources
    assert x.position == pytest.approx(
        in_degrees(corner + 1e3 * np.array([y.position]))[0], abs=2e-6
    )
    assert x.position_error == pytest.approx(np.divide(y.position_error, [73.5, 111.2]), rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_points_are_told_from_curves_and_patches(seed):
    random = np.random.default_rng(seed)
    along, weights = random.random(300), random.uniform(0.2, 1, 300)
    clumps = random.permutation(CIRCLE[::4])[np.arange(300) % 5] + 0.02 * random.standard_normal(
        (300, 2)
    )
    arc, patch = np.column_stack([np.cos(4 * along), np.sin(4 * along)]), random.random((300, 2))
    gathered, curve, spread = (DiracCloud(x, weights, 3.0) for x in (clumps, arc, patch))
    assert gathered.gathers(20) and not curve.gathers(20) and not spread.gathers(20)
    assert (curve.shape, spread.shape) == ("a curve", "a patch")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.998587, 0.001686, "0.9986 ± 0.0017"),
        (5_412_345.6, 213.0, "5412350 ± 210"),
        (-1e-5, 0.02, "0.000 ± 0.020"),
        (2.0134e-12, 3.1e-14, "2.013e-12 ± 3.1e-14"),
        (0.5, 1e-18, "0.5 ± 0"),
    ],
)
def test_a_value_is_printed_to_its_error(value, error, text):
    assert uncertain(value, error) == text
