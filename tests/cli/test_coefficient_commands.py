"""The commands on cases with [coefficient]."""

import csv
import subprocess
import sys

import grounds
import numpy as np
import pytest
from command import ROOT, run, summary

import fdinverse as fdi

TANK = """
domain = { shape = "disc", center = [0, 0], radius = 1, mesh_size = 0.3 }
boundary = [{ neumann = 0 }]
stations = { width = 0.3, contact = 0.1 }
coefficient = { name = "diffusion", length = 0.5, classes = true }
data = { survey = "tank.ohm", reference = "tank.ohm" }
output = { pixels = [9, 9] }
"""


@pytest.mark.slow
def test_simulate_check_and_solve(tmp_path):
    angles, steps = np.arange(8) * np.pi / 4, np.arange(8)
    places = [f"{np.cos(x)} {np.sin(x)}" for x in angles]
    rows = [f"{a + 1} {(a + 1) % 8 + 1} {m + 1} {(m + 1) % 8 + 1}" for a in steps for m in steps]
    (tmp_path / "tank.ohm").write_text("\n".join(["8", "#x y", *places, "64", "#a b m n", *rows]))
    (tmp_path / "tank.toml").write_text(TANK)
    truth = "where(hypot(x - 0.4, y) < 0.35, 0.2, 1)"
    run(
        "simulate", "tank.toml", "--coefficient", truth, "--noise=0.002", "--out=twin", cwd=tmp_path
    )
    out = run("check", "twin/case.toml", cwd=tmp_path)[0]
    assert "64 readings at 8 stations with a reference" in out and "the rate 2.00" in out
    out, err = run("solve", "twin/case.toml", cwd=tmp_path)
    assert "local minimum" in out and "source" not in out and not err
    folder, found = tmp_path / "case-out", summary(tmp_path / "case-out")
    assert (found["unknown"], found["certificate"]["kind"]) == ("diffusion", "estimated")
    classes = np.genfromtxt(folder / "classes.csv", delimiter=",")
    assert [classes[4, 6], classes[4, 1]] == [-1, 0] and np.isnan(classes[0, 0])
    with open(folder / "fit.csv") as file:
        fit = list(csv.DictReader(file))
    assert [fit[2][role] for role in "abmn"] == ["1", "2", "3", "4"]
    assert np.linalg.norm([float(x["residual"]) for x in fit]) == pytest.approx(found["misfit"])
    assert (folder / "overview.png").exists() and (folder / "check.png").exists()


@pytest.mark.slow
def test_the_kuopio_tank(tmp_path, outside):
    tank, scores = outside / "data" / "ktc2023", []
    for target in "1234":
        files = {
            "data.survey": f"target{target}",
            "data.reference": "empty",
            "stations.file": "electrodes",
        }
        changes = [f"--set={key}={tank / name}.csv" for key, name in files.items()]
        run("solve", ROOT / "scripts/studies/ktc2023.toml", *changes, "--out", target, cwd=tmp_path)
        words = [
            outside / "score-ktc",
            tank / f"truth{target}.csv",
            tmp_path / target / "classes.csv",
        ]
        scores.append(float(subprocess.check_output([sys.executable, *words])))
    assert sum(scores) >= 3.6


def test_a_field_file_is_solved_without_a_case(tmp_path):
    points, rows = grounds.line(10), grounds.mixed(10)
    values = grounds.noisy(grounds.read(grounds.two_layers(200, 25, 2), points, rows))
    grounds.write_unified(tmp_path / "line.ohm", points, rows, r=values)
    out, err = run("solve", "line.ohm", "--set", "labels.length=ft", cwd=tmp_path)
    assert "3% is taken" in err and "Ω m" in out and " ft" in out and "drawn" not in err
    with open(tmp_path / "line-out" / "section.csv") as file:
        cells = list(csv.DictReader(file))
    assert list(cells[0]) == ["x", "z", "resistivity", "coverage"]
    top = [
        float(x["resistivity"]) for x in cells if float(x["z"]) > -0.5 and 4 < float(x["x"]) < 14
    ]
    assert np.median(top) == pytest.approx(200, rel=0.2)
    stored = fdi.load_result(tmp_path / "line-out")
    assert stored.chi2 == summary(tmp_path / "line-out")["chi2"]
    assert fdi.plot(stored).axes[0].get_title().startswith("Measured apparent resistivity")
