"""A posterior, a design and a covariance through case files."""

import json
import subprocess
import sys

import numpy as np
import pytest
from beliefs import agrees
from command import ENVIRONMENT, run, summary

import fdinverse as fdi

CASE = """
[domain]
shape = "rectangle"
corners = [[0, 0], [1, 1]]
[source]
penalty = "gaussian"
deviation = 20
length = 0.5
[data]
sensors = "wells.csv"
sigma = 0.01
[questions]
total = { integral = 1 }
[design]
places = "places.csv"
count = 2
question = "total"
[output]
pixels = [4, 3]
samples = 2
"""
WELLS = "name,x,y,value\nA,0.2,0.3,0.4\nB,0.5,0.7,0.6\nC,0.3,0.8,0.3\n"
ERRORS = 1e-4 * np.array([[1, 0.5, 0.25], [0.5, 4, 1], [0.25, 1, 9]])
FILES = "posterior.png posterior.csv samples.csv ranking.csv deviation.tif state-deviation.csv"


@pytest.fixture
def case(tmp_path):
    (tmp_path / "wells.csv").write_text(WELLS)
    (tmp_path / "places.csv").write_text("name,x,y\n=near,0.21,0.3\n007,0.8,0.2\nNE,0.8,0.8\n")
    (tmp_path / "site.toml").write_text(CASE)
    return tmp_path / "site.toml"


def test_what_is_written_opens_and_resumes(case):
    report, folder = run("solve", case, cwd=case.parent)[0], case.parent / "site-out"
    first, loaded = summary(folder), fdi.load_result(folder)
    assert all(
        x in report for x in ("No range is proved", "trusts its prior", "exact optimum lies")
    )
    assert all((folder / x).exists() for x in FILES.split())
    assert [x["name"] for x in first["design"]] == ["007", "NE"]
    assert "'=near" in (folder / "ranking.csv").read_text()
    total = first["answers"]["total"]["posterior"]
    assert loaded.answers["total"].posterior == fdi.Moments(**total)
    assert loaded.design[1].deviation < loaded.design[0].deviation < total["deviation"]
    assert len(loaded.samples) == 2 and loaded.posterior.length == 0.5
    pixels = np.loadtxt(folder / "deviation.csv", delimiter=",")
    assert pixels.shape == (3, 4) and pixels.max() == pixels[-1, -1] < 20  # far from all wells
    again = fdi.solve(fdi.load(case, ["design.count=1"]), start=loaded)
    agrees(again.answers["total"].posterior, total["mean"], total["deviation"])


def test_a_fresh_program_loads_the_case(case):
    program = f"import fdinverse as fdi; fdi.load({str(case)!r})"
    subprocess.run([sys.executable, "-c", program], env=ENVIRONMENT, check=True)


def test_a_design_before_any_reading(case):
    report = run("solve", case, "--set", "data.sensors=", cwd=case.parent)[0]
    found = summary(case.parent / "site-out")
    assert len(found["design"]) == 2 and found["answers"]["total"]["posterior"]["mean"] == 0
    assert "χ²" not in report and not (case.parent / "site-out" / "fit.csv").exists()
    assert fdi.load_result(case.parent / "site-out").design[0].name == found["design"][0]["name"]


@pytest.mark.parametrize(
    "text",
    [
        "1e-4,5e-5,2.5e-5\n5e-5,4e-4,1e-4\n2.5e-5,1e-4,9e-4\n",
        "# in m²\r\n0,0001;0,00005;0,000025\r\n0,00005;0,0004;0,0001\r\n0,000025;0,0001;0,0009\r\n",
        ",C,A,B,D\nC,9e-4,2.5e-5,1e-4,0\nA,2.5e-5,1e-4,5e-5,0\nB,1e-4,5e-5,4e-4,0\nD,0,0,0,1\n",
        "name,c,a,b\nA,2.5e-5,1e-4,5e-5\nB,1e-4,5e-5,4e-4\nC,9e-4,2.5e-5,1e-4\n",
        "B A C\n4e-4 5e-5 1e-4\n5e-5 1e-4 2.5e-5\n1e-4 2.5e-5 9e-4\n",
    ],
)
def test_a_covariance_as_users_save_it(case, text):
    (case.parent / "errors.csv").write_text(text)
    data = fdi.load(case, ["data.sigma=", "data.covariance=errors.csv"]).data
    assert data.correlation.matrix * np.outer(data.sigma, data.sigma) == pytest.approx(ERRORS)


def test_a_row_without_a_value_takes_its_row_of_the_covariance_along(case):
    (case.parent / "wells.csv").write_text(WELLS.replace("0.6", ""))
    with pytest.warns(fdi.InputWarning):
        data = fdi.load(case, ["data.sigma=", f"data.covariance={ERRORS.tolist()}"]).data
    assert data.sigma == pytest.approx([0.01, 0.03])


@pytest.mark.parametrize(
    ("changes", "text", "message"),
    [
        ("data.covariance=e.csv", "1", "leave sigma out"),
        ("data.sigma= data.covariance=e.csv", "1\n0,1\n0,0,1", "both of its halves"),
        ("data.sigma= data.covariance=e.csv", "A,B\n1,0\n0,1", "no row for .?C"),
        ("data.sigma= data.covariance=e.csv", "P,Q,R\n1,0,0\n0,1,0\n0,0,1", "use their names"),
        ("source.alpha=1", "", "takes no alpha"),
        ("source.penalty=l2 source.length= design= output=", "", "deviation"),
        ("design.places=e.csv", "x,y\n0.5,0.5\n3,0.5", "outside"),
        ("output.samples=1000", "", "200"),
    ],
)
def test_bad_cases(case, changes, text, message):
    (case.parent / "e.csv").write_text(text)
    with pytest.raises(fdi.InputError, match=message):
        fdi.solve(fdi.load(case, changes.split()))


def test_the_known_recharge(outside):
    known = json.loads((outside / "cases" / "expected.json").read_text())["recharge"]
    result = fdi.solve(fdi.load(outside / "cases" / "recharge.toml"))
    for name, exact in known["answers"].items():
        agrees(result.answers[name].posterior, *exact)
    assert known["after"][result.design[0].name] == min(known["after"].values())
