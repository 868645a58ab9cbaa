"""The commands on cases in time."""

import csv
import tomllib

import numpy as np
import pytest
from command import run, summary

import fdinverse as fdi

ROD = """
domain = { shape = "interval", corners = [[0], [1]] }
time = { unit = "min", start = 2024-01-31T08:00:00 }
labels = { length = "cm", state = "Temperature (°C)", source = "Flux $x$ (W/cm²)" }
model = { diffusion = "k", initial = 20 }
parameters = { k = 0.5 }
boundary = [{ where = "left", neumann = 0 }, { where = "right", dirichlet = { file = "air.csv" } }]
source = { find = "history", boundary = "left", penalty = "h1" }
stations = { file = "probes.csv" }
data = { sensors = "log.csv" }
"""


def test_simulate_check_solve_and_resume(tmp_path):
    (tmp_path / "rod.toml").write_text(ROD)
    (tmp_path / "probes.csv").write_text("name,x\nnear,0.1\nfar,0.6\n")
    (tmp_path / "air.csv").write_text("time,value\n08:00,20\n08:01,25\n08:03,21\n")
    rows = "".join(f"08:0{x // 60}:{x % 60:02d},,\n" for x in range(3, 121, 3))
    (tmp_path / "log.csv").write_text("time,near,far\n" + rows)
    truth = "--source=10*sin(pi*t/2)**2", "--parameter=k=0.2", "--noise=0.001"
    run("simulate", "rod.toml", *truth, "--out=twin", cwd=tmp_path)
    out = run("check", "twin/case.toml", cwd=tmp_path)[0]
    assert (
        "Time: from 0 to 2 min" in out and "80 readings in 2 series" in out and "rate 2.00" in out
    )

    run("solve", "twin/case.toml", "--set=accuracy.max_seconds=1e-9", cwd=tmp_path, status=3)
    out, err = run("solve", "twin/case.toml", "--resume", cwd=tmp_path)
    folder, found = tmp_path / "case-out", summary(tmp_path / "case-out")
    assert "time steps" in out and "W/cm²" in out and "°C" in out and not err
    assert found["resumed_from"] == 1 and found["correlation"] == [[1]]
    assert found["parameters"]["k"]["value"] == pytest.approx(0.2, rel=0.02)
    times, flux = np.loadtxt(folder / "history.csv", delimiter=",", skiprows=1).T
    assert np.abs(flux - 10 * np.sin(np.pi * times / 2) ** 2)[times < 1.8].max() < 0.5
    with open(folder / "fit.csv") as file:
        assert {row["label"] for row in csv.DictReader(file)} == {"near", "far"}
    assert (folder / "solution.pvd").read_text().count("timestep") == 12

    loaded = fdi.load_result(folder)
    assert loaded.parameters["k"].error == found["parameters"]["k"]["error"]
    labels = {axes.get_ylabel() for axes in fdi.plot(loaded).axes}
    assert {"Temperature (°C)", "Flux $x$ (W/cm²)"} <= labels


@pytest.mark.parametrize(
    ("data", "truth", "kind"),
    [
        ('expression = "0"\nat = 0.05', "--source=sin(pi*x)*sin(pi*y)", "grid"),
        pytest.param(
            'expression = "0"', "--source=sin(pi*x)*sin(pi*y)", "sensors", marks=pytest.mark.slow
        ),
        ('image = "film.npy"\ntimes = [0.02, 0.05]', "--source=sin(pi*x)*sin(pi*y)", "image"),
    ],
)
@pytest.mark.slow
def test_the_twin_of_a_field_or_a_film(tmp_path, data, truth, kind):
    np.save(tmp_path / "film.npy", np.zeros((2, 6, 6)))
    (tmp_path / "plate.toml").write_text(
        'domain = { shape = "rectangle", corners = [[0, 0], [1, 1]], mesh_size = 0.25 }\n'
        f'time.end = 0.05\nsource = {{ find = "initial", penalty = "l2" }}\n[data]\n{data}'
    )
    run("simulate", "plate.toml", truth, "--grid-points=17", "--out=twin", cwd=tmp_path)
    assert kind in tomllib.loads((tmp_path / "twin" / "case.toml").read_text())["data"]
    total = fdi.solve(fdi.load(tmp_path / "twin" / "case.toml")).snapshot().source_total
    assert total == pytest.approx(4 / np.pi**2, rel=0.05)
