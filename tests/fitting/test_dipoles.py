"""Dipoles in layered discs and balls, whose potentials are series."""

from dataclasses import replace

import numpy as np
import pytest
from command import run, summary
from heads import ANGLES, CONDUCTIVITIES, MODEL, ONE, RADII, RING, TWO, in_disc, layers
from scipy.optimize import least_squares

import fdinverse as fdi
from adaptivity import Box, Round, mesh_shape
from adaptivity.readers.layers import even_directions
from fdinverse import problems
from fdinverse.problems.exact import dipole_potentials


def noisy(values, relative=0.01):
    sigma = relative * values.std()
    return values + sigma * np.random.default_rng(1).standard_normal(len(values)), sigma


def head(values, sigma, points=RING, count=None):
    data = fdi.Sensors(points, values, sigma=sigma)
    penalty = fdi.Dipoles(region="brain", count=count)
    return fdi.Problem(layers(points.shape[1]), model=MODEL, data=data, penalty=penalty)


def rows(result):
    return (
        np.ravel([x.position + x.moment for x in result.dipoles]),
        np.ravel([x.position_error + x.moment_error for x in result.dipoles]),
    )


def assert_best_fit(result, exact, truth, within=0.15):
    """Near that of the exact model, whose cost the interval must hold."""
    data, units = result.problem.data, np.where(np.abs(rows(result)[1]) < 1e-7, 1e-8, 0.1)

    def residuals(x):
        errors = (exact(x * units) - data.values) / data.sigma
        return errors - errors.mean()

    best = least_squares(residuals, truth / units)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    found, our_errors = rows(result)
    assert len(found) == len(truth) and np.abs((found / units - best.x) / errors).max() < within
    assert our_errors / units == pytest.approx(errors, rel=0.05)
    assert (
        best.cost * data.sigma**2 in result.certificate and result.certificate.kind == "estimated"
    )
    assert result.status == "converged" and result.suspects == ()
    assert np.linalg.norm(result.fitted - data.values) == pytest.approx(result.misfit)


@pytest.mark.parametrize("truth", [ONE, [0.001, -0.002, 0, 2e-8], [0, 0.086, 1e-8, 1e-8]])
def test_in_a_layered_disc(truth):
    assert_best_fit(fdi.solve(head(*noisy(in_disc(truth)))), in_disc, truth)


@pytest.mark.parallel(2)
def test_two_in_a_layered_disc():
    assert_best_fit(fdi.solve(head(*noisy(in_disc(TWO)))), in_disc, TWO)


@pytest.mark.parametrize(
    "truth",
    [
        [0.001, 0, 0.002, 2e-8, -1e-8, 3e-8],
        pytest.param(
            [0.025, 0, 0.05, 0, 2e-8, 3e-8, -0.025, 0, 0.05, 1e-8, 2e-8, -2e-8],
            marks=pytest.mark.slow,
        ),
    ],
)
@pytest.mark.slow
def test_near_the_centre_of_a_ball_and_five_centimetres_apart(truth):
    points = problems.path("head").with_suffix(".csv")
    points = np.loadtxt(points, delimiter=",", skiprows=1, usecols=(1, 2, 3)) / 0.92

    def exact(x):
        parts = np.reshape(x, (-1, 2, 3))
        return sum(dipole_potentials(points, *part, RADII, CONDUCTIVITIES) for part in parts)

    assert_best_fit(fdi.solve(head(*noisy(exact(truth)), points)), exact, truth, within=0.25)


def test_the_reference_does_not_matter_nor_electrodes_that_are_a_little_off():
    values, sigma = noisy(in_disc(ONE))
    lifted = RING * (1 + np.random.default_rng(0).uniform(-0.04, 0.08, (32, 1)))
    with pytest.warns(fdi.InputWarning, match=r"\d+ of 32 electrodes .* moved onto it.* by 0.008"):
        moved = head(values - values[5] + 1e-3, sigma, lifted)
    assert moved.data.points == pytest.approx(RING)
    (first, errors), (second, _) = (rows(fdi.solve(x)) for x in (head(values, sigma), moved))
    assert np.abs((first - second) / errors).max() < 0.01


def test_a_real_cap_lies_on_both_sides_of_the_sphere():
    lifted = RING * (1 + 0.14 * np.cos(2 * ANGLES))[:, None]
    with pytest.warns(fdi.InputWarning, match="moved onto it.* by 0.014"):
        assert head(np.ones(32), None, lifted).data.points == pytest.approx(RING)


def test_an_electrode_without_a_position_is_named(recwarn):
    points = 0.1 * even_directions(20)
    points[6] = 0
    assert not head(np.ones(20), None, points).data.points[6].any()
    (warning,) = (str(x.message) for x in recwarn)
    assert "1 of 20 electrodes lie too far beneath" in warning and "row 7, by 0.1" in warning


def test_electrodes_in_one_place_fix_no_dipole():
    points = RING[[7, 8, 9] * 3]
    result = fdi.solve(head(*noisy(in_disc(ONE, points)), points), max_vertices=1000)
    assert "do not fix the place of 1 source" in result.refit_note


def test_the_number_follows_the_noise_or_the_count():
    values, sigma = noisy(in_disc(TWO))
    assert len(fdi.solve(head(values, None)).dipoles) == 2
    assert fdi.solve(head(values, 200 * sigma)).dipoles == ()
    one, three = (fdi.solve(head(values, sigma, count=count)) for count in (1, 3))
    assert len(one.dipoles) == 1 and "times the noise level" in one.refit_note
    assert len(three.dipoles) == 3 and one.status == three.status == "converged"


def test_too_small_a_noise_level_adds_no_dipole_and_widens_the_errors():
    values, sigma = noisy(in_disc(ONE))
    right, wrong = (fdi.solve(head(values, x * sigma)) for x in (1, 0.2))
    assert wrong.status == "limit" and "check the noise" in wrong.reason
    assert rows(wrong)[1] == pytest.approx(rows(right)[1], rel=0.25)


def test_a_bad_electrode_is_left_out():
    values, sigma = noisy(in_disc(ONE))
    values[20] += 30 * sigma
    result = fdi.solve(head(values, sigma))
    assert result.suspects == result.left_out == ("21",) and result.status == "converged"
    assert len(result.dipoles) == 1 and result.chi2 < 1.5
    assert (values - result.fitted)[20] == pytest.approx(30 * sigma, abs=4 * sigma)


def test_a_weak_dipole_that_few_electrodes_see_is_no_bad_electrode():
    """Without a skull, a dipole p at y gives p · (x - y) / π |x - y|² on the rim."""
    truth = np.array([[0.02, 0.03, 1, 0.5], [-0.009, -0.093, 0.01, 0]])
    values = sum(
        (RING - x[:2]) @ x[2:] / np.pi / np.square(RING - x[:2]).sum(axis=1) for x in truth
    )
    values, sigma = noisy(values, 0.008)
    data, model = fdi.Sensors(RING, values, sigma=sigma), fdi.Diffusion(boundary=fdi.Neumann())
    result = fdi.solve(fdi.Problem(layers(), model=model, data=data, penalty=fdi.Dipoles()))
    found, errors = rows(result)
    assert result.suspects == () and np.abs((found - truth.ravel()) / errors).max() < 3


def test_a_field_on_the_boundary_and_a_simulation():
    data = fdi.Field(lambda x: in_disc(ONE, x), boundary="all")
    problem = replace(head(in_disc(ONE), None), data=data)
    found, _ = rows(fdi.solve(problem, noise=1e-9))
    assert found == pytest.approx(ONE, rel=2e-3)
    twin = fdi.simulate(head(in_disc(ONE), None), ([ONE[:2]], [ONE[2:]]), relative_noise=0)
    assert (twin.data.values - in_disc(ONE)).std() < 1e-4 * in_disc(ONE).std()


@pytest.mark.parametrize(
    ("factor", "units"),
    [(1e3, "divided by 1,000, as if the table were in millimetres and the domain in metres"),
     (1e-3, "multiplied by 1,000, as if the table were in metres and the domain in millimetres")],
)  # fmt: skip
def test_a_table_in_another_unit(factor, units):
    with pytest.raises(fdi.InputError, match=units):
        head(in_disc(ONE), None, factor * RING)
    if factor > 1:
        with pytest.raises(fdi.InputError, match=units):
            fdi.Problem(layers(), data=fdi.Sensors(factor * RING, in_disc(ONE)), penalty=fdi.L2())


@pytest.mark.parametrize(
    ("shape", "points", "condition"),
    [
        (Box([0, 0], [1, 1]), 0.5 + 3 * RING, fdi.Neumann()),  # they would shrink onto a corner
        (Round([0, 0], 1), RING, fdi.Dirichlet()),  # they would grow onto the rim
    ],
)
def test_sensors_inside_are_in_no_other_unit(shape, points, condition):
    model, data = fdi.Diffusion(boundary=condition), fdi.Sensors(points, in_disc(ONE))
    problem = fdi.Problem(mesh_shape(shape), model=model, data=data, penalty=fdi.Dipoles())
    assert np.array_equal(problem.data.points, points)


@pytest.mark.filterwarnings("ignore:.* on a Dirichlet side")
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"settings": fdi.Settings(alpha=1)}, "no alpha"),
        ({"questions": {"total": fdi.Integral()}}, "questions do not apply"),
        ({"model": fdi.Diffusion()}, "neumann = 0"),
        ({"model": fdi.Diffusion(boundary=fdi.Neumann(1))}, "must add up to 0"),
        ({"data": fdi.Field(1)}, "no finite misfit"),
        ({"penalty": fdi.Dipoles(count=8)}, "32 readings cannot fix 8 dipoles"),
    ],
)
def test_what_cannot_be_asked(changes, message):
    with pytest.raises(fdi.InputError, match=message):
        fdi.solve(replace(head(in_disc(ONE), None), **changes))


def test_other_misuse():
    for count in (0, 9, 1.5, True):
        with pytest.raises(fdi.InputError, match="count must be a whole number from 1 to 8"):
            fdi.Dipoles(count=count)
    with pytest.raises(fdi.InputError, match="only `solve` applies"):
        fdi.reduced_functional(head(in_disc(ONE), None), 1.0)
    line = fdi.Problem(mesh_shape(Box(0, 1)), data=fdi.Sensors([0.5], [1]), penalty=fdi.Dipoles())
    with pytest.raises(fdi.InputError, match="2D or 3D"):
        fdi.solve(line)


def test_a_result_is_saved_drawn_and_resumed(tmp_path):
    problem = head(*noisy(in_disc(TWO)))
    result = fdi.solve(problem, stop=lambda: "enough")
    assert result.status == "limit" and result.reason.startswith("enough, and the mesh may move")
    fdi.save(result, tmp_path)
    loaded = fdi.load_result(tmp_path)
    assert loaded.dipoles == result.dipoles and (tmp_path / "convergence.png").exists()
    assert any(axes.get_title().startswith("Dipoles") for axes in fdi.plot(loaded).axes)
    resumed = fdi.solve(problem, start=loaded)
    assert resumed.status == "converged" and resumed.resumed_from == 1


@pytest.mark.slow
def test_the_head_example(tmp_path):
    out, err = run("solve", "head", "--out", tmp_path, cwd=tmp_path)
    assert (
        "2 dipoles, ± one standard deviation" in out
        and "Proved" not in out
        and "warning" not in err.lower()
    )
    truths = [(45, -10, 45, 5, 10, 25), (-35, 25, 50, -15, 20, 5)]
    for x, truth in zip(summary(tmp_path)["dipoles"], np.array(truths), strict=True):
        assert np.linalg.norm(x["position"] - 1e-3 * truth[:3]) < 0.002
        assert np.linalg.norm(x["moment"] - 1e-9 * truth[3:]) < 2.5e-9
    assert (tmp_path / "overview.png").exists()
