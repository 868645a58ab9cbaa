"""Cases in time whose readings come more often, or go on for longer."""

import shutil
from pathlib import Path

import numpy as np
from timing import Figures

from fdinverse import problems
from fdinverse.problems import in_time

SIZES = (1, 1), (10, 1), (1, 10)  # factors on the readings' frequency, and on the duration


def _case(name: str, folder: Path, heading: str, rows: list[str], *changes: str) -> Path:
    """The example with another table of readings, and without its questions."""
    folder.mkdir()
    for file in problems.path(name).parent.glob(f"{name}-*.csv"):
        shutil.copy(file, folder)
    (folder / f"{name}.csv").write_text("\n".join([heading, *rows]))
    text = problems.path(name).read_text("utf-8").partition("[questions]")[0]
    (case := folder / f"{name}.toml").write_text(
        text.replace(*changes) if changes else text, "utf-8"
    )
    return case


def pumping_test(folder: Path, often: int, long: int) -> Path:
    """A logger reads every ten minutes."""
    times, rows = np.arange(1, 288 * often * long + 1) / (144 * often), []
    for name, distance in {"P1": 15, "P2": np.hypot(20, 35), "P3": np.hypot(30, 95)}.items():
        heads = -950 * in_time.hantush(distance, times, *in_time.AQUIFER.values())
        heads += 0.01 * np.random.default_rng(int(distance)).standard_normal(len(times))
        rows += [f"Pump,{name},-950,{t:.7f},{x:.3f}" for t, x in zip(times, heads, strict=True)]
    return _case("pumping-test", folder, "a,m,strength,t,value", rows)


def heat_flux(folder: Path, often: int, long: int) -> Path:
    """The burner's cycle repeats, so a longer history has as many more features."""
    times = np.arange(1, 180 * often * long + 1) / (2 * often)
    rises = in_time.slab(
        np.array([0.002, 0.012]), times, lambda t: in_time.burner(t % 90), 0.012, 45, 3.6e6
    )
    values = 21 + rises + 0.2 * np.random.default_rng(0).standard_normal(rises.shape)
    rows = [f"{t:g},{x:.2f},{y:.2f}" for t, (x, y) in zip(times, values, strict=True)]
    return _case("heat-flux", folder, "t,TC1,TC2", rows)


def spill(folder: Path, often: int, long: int) -> Path:
    """The release repeats every 260 days, and may happen at any time."""
    days = 7 / often * np.arange(1, 37 * often * long + 1)
    wells = np.array([[25, 2], [40, -6], [60, 4]])
    values = in_time.plume(wells, days, lambda t: in_time.release(t % 260), 2.0, 0.6, 0.4)
    values += 0.03 * np.random.default_rng(0).standard_normal(values.shape)
    rows = [",".join(f"{x:.2f}" for x in (t, *row)) for t, row in zip(days, values, strict=True)]
    return _case("spill", folder, "t,W1,W2,W3", rows, "during =", "# during =")


WRITERS = {"pumping-test": pumping_test, "heat-flux": heat_flux, "spill": spill}


def solving(run: Figures) -> float:
    """The seconds of a run's steps alone."""
    return sum(step["seconds"] for step in run["history"])
