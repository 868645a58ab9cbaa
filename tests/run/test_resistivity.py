"""Whole inversions of resistivity surveys, judged by the ground that is known."""

import grounds
import numpy as np
import pytest
from grounds import REMOTE, line, median_near, mixed, noisy, on_ground, read, section, survey
from media import ring
from scipy.interpolate import griddata

import fdinverse as fdi
from adaptivity import Box, Polygon, Round, mesh_shape

COUNT = 20
LINE, ROWS = line(COUNT), mixed(COUNT)
LAYERS = read(grounds.two_layers(200, 25, 3), LINE, ROWS)
X, Z = np.mgrid[8:30:0.5, -5.875:0:0.25]


def layered(values=None, penalty=None, **more):
    values = noisy(LAYERS) if values is None else values
    data = survey(LINE, ROWS, values, "point", **{"relative": 0.03} | more)
    return on_ground(data, penalty=penalty)


def logs_of(result):
    """The logarithm beneath the middle of the line."""
    table = section(result)
    return griddata((table["x"], table["z"]), np.log(table["resistivity"]), (X, Z), "nearest")


def error_of(result):
    return np.sqrt(np.mean((logs_of(result) - np.log(np.where(Z > -3, 200, 25))) ** 2))


@pytest.fixture(scope="module")
def default():
    return fdi.solve(layered())


def test_the_defaults_find_two_layers(default):
    table = section(default)
    assert default.status == "converged" and 0.7 < default.chi2 < 1.2 and not default.suspects
    assert median_near(table, 19, -0.8, 1) == pytest.approx(200, rel=0.1)
    assert median_near(table, 19, -6, 1.5) == pytest.approx(25, rel=0.3)
    assert error_of(default) < np.log(200 / 25) / 4  # half of what the best uniform ground has
    assert (
        median_near(table, 19, -2, 1, "coverage") > 10 > median_near(table, 19, -15, 2, "coverage")
    )


def test_a_blocky_section_comes_nearer_to_layers(default):
    result = fdi.solve(layered(penalty=fdi.TV()))
    assert 0.7 < result.chi2 < 1.2 and error_of(result) < 0.9 * error_of(default)


def test_a_longer_horizontal_length_makes_them_flatter(default):
    result = fdi.solve(layered(penalty=fdi.H1(length=(500, 100))))
    assert 0.7 < result.chi2 < 1.2 and error_of(result) < error_of(default)
    assert logs_of(result).std(axis=0).mean() < 0.9 * logs_of(default).std(axis=0).mean()


def test_units_change_nothing_but_the_numbers(default):
    data = survey(1e-3 * LINE + [7, 2], ROWS, 1e9 * noisy(LAYERS), relative=0.03)
    table, plain = section(fdi.solve(on_ground(data))), section(default)
    found = median_near(table, 7.019, 1.9985, 1e-3)
    assert found == pytest.approx(1e6 * median_near(plain, 19, -1.5, 1), rel=0.05)


@pytest.mark.parametrize("fault", ["zeros", "garbage"])
def test_bad_rows_and_a_dead_electrode_are_named_and_do_no_harm(default, fault):
    values, dead = noisy(LAYERS), (ROWS == 7).any(axis=1)
    values[dead] *= 0 if fault == "zeros" else np.random.default_rng(1).normal(0, 0.05, dead.sum())
    bad = np.flatnonzero(~dead)[[3, 40, 77, 100]]
    values[bad] *= [3, -1, 0.4, 0]
    result = fdi.solve(layered(values))
    assert set(result.suspects) == set(result.left_out) == {"station 8", *map(str, bad + 1)}
    assert 0.7 < result.chi2 < 1.2 and error_of(result) < 1.1 * error_of(default)


def test_understated_errors_are_told_and_not_fitted(default):
    result = fdi.solve(layered(relative=0.005))
    assert 15 < result.chi2 < 45 and not result.suspects
    assert error_of(result) < 1.15 * error_of(default)
    assert "understated" in result.found.sections(result, result.snapshot())["Found"][-1]


def test_exact_data_need_no_finer_mesh():
    result = fdi.solve(layered(read(grounds.uniform(70), LINE, ROWS)))
    assert result.status == "converged" and len(result.history) == 1
    assert section(result)["resistivity"] == pytest.approx(70, rel=1e-3)


def test_uniform_ground_stays_uniform_with_a_remote_electrode():
    rows = np.array(
        [(a, REMOTE, a + n, a + n + 1) for n in range(1, 7) for a in range(COUNT - n - 1)]
    )
    values = noisy(read(grounds.uniform(70), LINE, rows))
    table = section(fdi.solve(on_ground(survey(LINE, rows, values, relative=0.03))))
    assert table["resistivity"] == pytest.approx(70, rel=0.06)


@pytest.mark.parallel([1, 2])
@pytest.mark.slow
def test_a_reference_gives_the_ratio_despite_static_errors():
    regions = {"lower": Box((-np.inf, -np.inf), (np.inf, -1.5)), "wet": Box((15, -4.5), (23, -1.5))}
    before, after = (
        fdi.simulate(
            on_ground(survey(LINE, ROWS), {"lower": 0.01, "wet": x, "default": 0.05}, regions),
            relative_noise=0,
        ).data.values
        for x in (0.01, 0.02)
    )
    static = noisy(np.ones(len(ROWS)), 0.05, seed=2)
    reference = survey(LINE, ROWS, static * before)
    values = noisy(static * after, 0.005)
    table = section(fdi.solve(layered(values, relative=0.005, reference=reference)))
    assert median_near(table, 19, -3, 1.5, "ratio") == pytest.approx(0.55, abs=0.1)
    assert median_near(table, 5, -2, 2, "ratio") == pytest.approx(1, abs=0.03)
    assert median_near(table, 19, -0.5, 0.5) == pytest.approx(20, rel=0.2)


@pytest.mark.parametrize("given", ["level", "polygon"])
@pytest.mark.slow
def test_known_water_is_held_and_the_bed_is_found(given):
    bed = LINE - np.outer(2 * np.sin(np.linspace(0, np.pi, COUNT)).round(9), [0, 1])
    lake = {"water": 0} if given == "level" else {"regions": {"water": Polygon(bed)}}
    truth = on_ground(survey(bed, ROWS), {"water": 1 / 20, "default": 1 / 150}, **lake)
    values = noisy(fdi.simulate(truth, relative_noise=0).data.values, 0.01)
    data, penalty = survey(bed, ROWS, values, relative=0.01), fdi.H1(region="ground")
    table = section(fdi.solve(on_ground(data, {"water": 1 / 20}, penalty=penalty, **lake)))
    assert median_near(table, 19, -0.8, 0.7) == pytest.approx(20, rel=1e-6)
    assert median_near(table, 19, -4, 1.5) == pytest.approx(150, rel=0.15)


def test_a_hollow_trunk_is_found_without_a_case(tmp_path):
    points = 0.3 * ring(16)
    rows = np.array([(a, a + 1, a + n, a + n + 1) for n in range(2, 9) for a in range(16)]) % 16
    trunk = mesh_shape(Polygon(points), {"hollow": Round((0.05, 0), 0.13)})
    model = fdi.Diffusion({"hollow": 1e-4, "default": 0.01}, boundary=fdi.Neumann())
    data = survey(points, rows, kind="point")
    truth = fdi.Problem(trunk, model=model, data=data, penalty=fdi.H1(), unknown="diffusion")
    values = noisy(fdi.simulate(truth, relative_noise=0).data.values, 0.01)
    path = grounds.write_unified(
        tmp_path / "t.ohm", points, rows, "x y", r=values, err=0.01 + 0 * values
    )
    table = section(fdi.solve(fdi.load(path)))
    assert median_near(table, -0.22, 0, 0.04) == pytest.approx(100, rel=0.15)
    assert median_near(table, 0.05, 0, 0.06) > 600


def test_two_resistivities_are_fitted_as_parameters(tmp_path):
    points, rows = line(12), mixed(12)
    values = read(grounds.two_layers(120, 15, 4), points, rows)
    grounds.write_unified(tmp_path / "line.ohm", points, rows, r=values, err=0.02 + 0 * values)
    (case := tmp_path / "case.toml").write_text(
        """
        domain.shape = "ground"
        regions.other = { shape = "rectangle", corners = [[-inf, -inf], [inf, -4]] }
        parameters = { first = 50, second = 50 }
        model.diffusion = { other = "1/second", default = "1/first" }
        data.survey = "line.ohm"
        """
    )
    result = fdi.solve(fdi.load(case))
    assert [x.value for x in result.parameters.values()] == pytest.approx([120, 15], rel=0.005)
    assert not result.parameter_notes


@pytest.mark.slow
def test_a_body_is_found_under_a_hill_in_3d():
    points = np.array([(2.0 * i, 2.0 * j, np.sin(i / 2)) for j in range(5) for i in range(8)])
    grid = np.arange(40).reshape(5, 8)
    rows = np.vstack([x[mixed(len(x))] for x in (*grid, *grid.T)])
    body = {"body": Box((5, 2, -3), (9, 6, -0.7))}
    truth = on_ground(survey(points, rows), {"body": 0.1, "default": 0.01}, body)
    values = noisy(fdi.simulate(truth, relative_noise=0).data.values)
    result = fdi.solve(on_ground(survey(points, rows, values, relative=0.03)))
    table = section(result)
    gaps = np.linalg.norm([table["x"] - 7, table["y"] - 4, table["z"] + 1.7], axis=0)
    assert result.status == "converged" and result.chi2 < 1.2
    assert np.median(table["resistivity"][gaps < 1.2]) < 45
    assert np.median(table["resistivity"][gaps > 5]) == pytest.approx(100, rel=0.1)
    assert len(fdi.plot(result).axes) == 7


@pytest.mark.parametrize("name", ["bedrock.dat", "lake.ohm"])
@pytest.mark.slow
def test_field_lines_agree_with_pygimli(outside, name):
    path = outside / "data" / "resistivity" / name
    theirs = np.loadtxt(path.with_name(f"{path.stem}-pygimli.csv"), delimiter=",", skiprows=1)
    theirs = theirs[theirs[:, 4] >= np.median(theirs[:, 4])]
    table = section(result := fdi.solve(fdi.load(path)))
    ours = griddata((table["x"], table["z"]), table["resistivity"], theirs[:, :2], "nearest")
    assert 0.7 < result.chi2 < 1.3 and not result.suspects
    assert np.corrcoef(np.log(ours), np.log(theirs[:, 3]))[0, 1] > 0.85
    assert np.median(ours / theirs[:, 3]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"model": fdi.Diffusion(reaction=1)}, "only conducts"),
        ({"model": fdi.Diffusion([[1, 0], [0, 2]])}, "no tensor"),
        ({"model": fdi.Diffusion(boundary=fdi.Neumann())}, "surface is insulated"),
        ({"penalty": fdi.L2()}, "h1 or the tv"),
        ({"data": fdi.Sensors([(1, -1)], [1.0])}, "survey of point electrodes"),
        ({"data": survey(LINE, ROWS, kind="line")}, "survey of point electrodes"),
    ],
)
def test_the_ground_refuses_other_problems(change, complaint):
    problem = layered()
    with pytest.raises(fdi.InputError, match=complaint):
        parts = {"data": problem.data, "penalty": fdi.H1(), "unknown": "diffusion"}
        fdi.Problem(problem.domain, **parts | change)


@pytest.mark.slow
def test_a_strong_body_in_uniform_ground_is_no_wrong_station():
    points = np.vstack([line(32), (-400, 0)])
    rows = np.array([(a, 32, a + n, a + n + 1) for n in range(1, 9) for a in range(31 - n)])
    body = {"body": Round((30, -5), 3)}
    truth = on_ground(survey(points, rows), {"body": 0.1, "default": 0.01}, body)
    values = noisy(fdi.simulate(truth, relative_noise=0).data.values)
    result = fdi.solve(on_ground(survey(points, rows, values, relative=0.03)))
    assert not result.suspects and median_near(section(result), 30, -5, 1.5) < 30
    axes = fdi.plot(result).axes[0]
    assert axes.collections[0].get_offsets()[:, 0].min() > 0  # the far electrode is not drawn
