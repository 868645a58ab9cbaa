"""The files of resistivity meters, and what the positions in them mean."""

import numpy as np
import pytest
from grounds import REMOTE, line, mixed, read, uniform, write_unified
from media import ring

import fdinverse as fdi
from adaptivity.readers.terrain import surface_points
from fdinverse.files.cases.case import read_case
from fdinverse.files.cases.domains import spread_of

pytestmark = pytest.mark.filterwarnings("ignore:.*states (no errors|only the scatter)")

LINE = line(10)
ROWS = np.vstack([mixed(10), [(0, REMOTE, 3, 4), (2, REMOTE, 7, REMOTE)]])
UNIT = read(uniform(1), LINE, ROWS)
APPARENT = np.linspace(40, 90, len(ROWS))


def res2dinv(values, kind=0, ruler=1, head="0", after="0\n0\n0\n0", points=LINE, more=""):
    rows = (
        f"{len(own)} {' '.join(f'{x:g}' for x in points[own].ravel())} {value:.9g}{more}"
        for row, value in zip(ROWS, values, strict=True)
        for own in [row[row != REMOTE]]
    )
    start = "Line 7, west\n2.00\n11\n0\nType of measurement (0=app. resistivity,1=resistance)"
    return "\n".join(map(str, [start, kind, len(ROWS), ruler, head, *rows, after, ""]))


def syscal(header, cells):
    places = np.append(LINE[:, 0], 9999999)[ROWS]
    rows = (
        cells.format(*x, rho=rho, u=50 * unit * rho, size=abs(50 * unit * rho))
        for x, rho, unit in zip(places, APPARENT, UNIT, strict=True)
    )
    return "\r\n".join([header, *rows, ""])


OLD = ",El-array,Spa.1,Spa.2,Spa.3,Spa.4,Rho ,Dev., M  ,Sp  ,Vp  ,In  ,Time"
NEW = "xA (m);xB (m);xM (m);xN (m);Rho (Ohm.m);Dev. Rho (%);VMN (mV);IAB (mA);yA (m);zA (m)"
FILES = {
    "apparent": res2dinv(APPARENT),
    "resistances": res2dinv(UNIT * APPARENT, kind=1, ruler=0),
    "commas": res2dinv(APPARENT).replace(" ", ", "),
    "decimal commas": res2dinv(APPARENT).replace(".", ","),
    "polarisation": res2dinv(APPARENT, head="1\nChargeability\nmV/V\n0.12,1.0", more=" 3.5"),
    "Prosys II": syscal(OLD, ",Mixed / non conventional,{},{},{},{},{rho},0.0,0,3.1,{u},50,500"),
    "unsigned": syscal(OLD, ",Dipole Dipole,{},{},{},{},{rho},0.0,0,3.1,{size},50,500"),
    "Prosys III": syscal(NEW, "{};{};{};{};{rho};0;{u};50;0;0").replace(".", ","),
}


def survey_of(tmp_path, text, name="line.dat"):
    (path := tmp_path / name).write_text(text, newline="")
    return fdi.read_survey(path, kind="point")


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_survey(tmp_path, name):
    survey = survey_of(tmp_path, FILES[name].replace("Dev, Rho (%)", "Dev. Rho (%)"))
    assert survey.stations.given == pytest.approx(LINE) and (survey.rows == ROWS).all()
    assert survey.values / survey.strengths == pytest.approx(UNIT * APPARENT, rel=1e-6)
    assert survey.sigma == pytest.approx(0.03 * np.abs(survey.values))


def test_errors_come_from_the_file_and_the_default_is_told(tmp_path):
    head = "0\nError estimate for data present\nType of error estimate (0=same unit as data)\n0"
    survey = survey_of(tmp_path, res2dinv(APPARENT, head=head, more=" 2"))
    assert survey.sigma == pytest.approx(2 * np.abs(UNIT))
    with pytest.warns(fdi.InputWarning, match="3% is added"):
        survey = survey_of(tmp_path, syscal(OLD, ",Mixed,{},{},{},{},{rho},4.0,0,3.1,{u},50,500"))
    assert survey.sigma == pytest.approx(0.05 * np.abs(survey.values))


@pytest.mark.parametrize(
    ("ruler", "heights"),
    [(2, "2\n2\n0,100\n20,112"), (2, "1\n2\n0 100\n16 112"), (1, "1\n2\n0,100\n20,115")],
)
def test_a_list_of_topography_places_the_electrodes(tmp_path, ruler, heights):
    after = f"Topography in separate list\n{heights}\n1\n0\n0\n0"
    survey = survey_of(tmp_path, res2dinv(APPARENT, ruler=ruler, after=after))
    step = np.array([0.8, 0.6] if ruler == 2 else [1, 0.75])
    assert survey.stations.given == pytest.approx(np.outer(LINE[:, 0], step) + np.array([0, 100]))
    assert survey.values == pytest.approx(UNIT * APPARENT / np.linalg.norm(step))


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("a.dat", "Line\n2.0\n1\n35\n1\n0\n3 2 55.1\n", "Res2DInv's Wenner format"),
        ("a.dat", "Area\n7\n7\n1.0\n1.0\n2\n467\n", "Res3DInv"),
        ("a.stg", "anything", "SuperSting"),
        ("a.txt", "Advanced Geosciences, Inc. SuperSting R8\n", "SuperSting"),
        ("a.bin", "\0\1\2", "binary"),
        ("a.csv", "one,two\n1,2\n", "Nor is it a survey"),
        ("a.dat", res2dinv(APPARENT, after="0\n1\nR\n1,2\n3,4"), "follows the readings"),
        ("a.dat", res2dinv(APPARENT).replace(f"\n{len(ROWS)}\n", "\n99\n"), "should be reading"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, name, text, complaint):
    (tmp_path / name).write_text(text)
    with pytest.raises(fdi.InputError, match=complaint):
        read_case(tmp_path / name)


def test_an_error_of_0_becomes_the_least_and_a_missing_one_is_refused(tmp_path):
    errors = np.append(0, np.linspace(0.01, 0.05, len(ROWS) - 1))
    path = write_unified(tmp_path / "a.ohm", LINE, ROWS, r=UNIT, err=errors)
    with pytest.warns(fdi.InputWarning, match="is taken as 0.01"):
        assert fdi.read_survey(path, kind="point").sigma[0] == pytest.approx(0.01 * abs(UNIT[0]))
    errors[0] = np.nan
    with pytest.raises(fdi.InputError, match="row 15"):
        fdi.read_survey(write_unified(path, LINE, ROWS, r=UNIT, err=errors), kind="point")


def test_a_column_of_positions_is_no_res2dinv_file(tmp_path):
    (tmp_path / "wells.csv").write_text("x\n0\n1\n2\n3\n")
    (tmp_path / "test.csv").write_text("a,m,strength,value\n1,3,1,0.5\n")
    survey = fdi.read_survey(tmp_path / "test.csv", tmp_path / "wells.csv", dim=1)
    assert survey.stations.given[:, 0] == pytest.approx([0, 1, 2, 3])


def test_a_survey_past_the_limit_is_refused_before_any_solve(tmp_path):
    path = write_unified(tmp_path / "a.ohm", line(700), mixed(10), r=np.ones(len(mixed(10))))
    with pytest.raises(fdi.InputError, match="past the limit"):
        fdi.load(path)


X = LINE[:, 0]
HOLES = np.array([(x, -z) for x in (0, 3) for z in range(1, 6)])
GRID = np.array([(x, y) for x in range(5) for y in range(2)])
LAYOUTS = {  # the axes, the positions, the shape and its dimension
    "hill": ("x y", np.c_[X, np.sin(X)], "ground", 2),
    "on a map": (
        "x y z",
        np.c_[5e5 + 0.6 * X, 6e6 - 0.8 * X + 0.1 * np.sin(X), X / 9],
        "ground",
        2,
    ),
    "northwards": ("x y z", np.c_[0 * X, X, 0 * X], "ground", 2),
    "boreholes": ("x z", HOLES, "ground", 2),
    "boreholes in y": ("x y", HOLES, "ground", 2),
    "area": ("x y z", np.c_[GRID, 0 * X], "ground", 3),
    "area without heights": ("x y", GRID, "ground", 3),
    "uneven area": ("x y z", np.c_[GRID, X / 30], "ground", 3),
    "trunk": ("x y", ring(10) * [1, 0.7], "body", 2),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_positions_tell_the_shape(tmp_path, name):
    axes, points, shape, dim = LAYOUTS[name]
    case = read_case(write_unified(tmp_path / "a.ohm", points, ROWS, axes, r=UNIT))
    assert (case.keys.domain.shape, spread_of(case).dim) == (shape, dim)
    found = fdi.read_survey(case.path, dim=dim, kind="point").stations.given
    distances = [np.linalg.norm(x - x[0], axis=1) for x in (found, points)]
    assert distances[0] == pytest.approx(distances[1], abs=0.01)


def test_the_surface_runs_over_boreholes():
    assert surface_points(HOLES.astype(float))[:, 1] == pytest.approx(0)
    hill = np.c_[X, 100 + X / 5]
    assert surface_points(np.vstack([hill, HOLES[:5] + np.array([7, 100])])) == pytest.approx(hill)
    with pytest.raises(ValueError, match="domain.surface"):
        surface_points(HOLES + np.array([0, 100.0]))


def test_listed_topography_shapes_the_ground_beyond_the_line(tmp_path):
    path = write_unified(tmp_path / "a.ohm", LINE, ROWS, after="2\n# x z\n20 0\n30 9\n", r=UNIT)
    assert fdi.load(path).domain.bounds[1, 1] == pytest.approx(9)


def test_apparent_resistivities_in_a_valley_are_not_those_of_boreholes(tmp_path):
    valley = LINE - [0, 30] + np.outer(X / 1e3, [0, 1])
    path = write_unified(tmp_path / "a.ohm", valley, ROWS, rhoa=APPARENT)
    assert fdi.read_survey(path, kind="point").values == pytest.approx(UNIT * APPARENT, rel=1e-4)


def test_a_reference_with_fewer_electrodes_is_matched_by_position(tmp_path):
    kept = (ROWS != 0).all(axis=1)
    rows = np.where(ROWS == REMOTE, REMOTE, ROWS - 1)[kept]
    before = write_unified(tmp_path / "before.ohm", LINE[1:], rows, r=UNIT[kept])
    after = write_unified(tmp_path / "after.ohm", LINE, ROWS, r=2 * UNIT)
    with pytest.warns(fdi.InputWarning, match="not in the reference"):
        survey = fdi.read_survey(after, kind="point", reference=before)
    assert survey.values == pytest.approx(2 * survey.before) and len(survey.values) == kept.sum()


def test_a_row_that_uses_an_electrode_twice_is_left_out(tmp_path):
    path = write_unified(tmp_path / "a.ohm", LINE, np.vstack([ROWS, [1, 2, 2, 3]]), r=[*UNIT, 9])
    with pytest.warns(fdi.InputWarning, match=f"row {len(ROWS) + 15}: one electrode is used twice"):
        assert len(fdi.read_survey(path, kind="point").values) == len(ROWS)
