"""Writes the tables of the examples in time and of `profile`, with seeded noise."""

from datetime import datetime, timedelta

import made_sections
import numpy as np

from fdinverse import problems
from fdinverse.problems import in_time

FOLDER = problems.path("spill").parent


def write(name: str, heading: str, rows: list[str]) -> None:
    (FOLDER / f"{name}.csv").write_text("\n".join([heading, *rows, ""]), "utf-8")


def pumping_test(random: np.random.Generator) -> None:
    wells = {"Pump": (0, 0), "P1": (15, 0), "P2": (-20, 35), "P3": (30, -95)}
    write("pumping-test-wells", "name,x (m),y (m)", [f"{k},{x},{y}" for k, (x, y) in wells.items()])
    minutes, rows = np.unique(np.geomspace(1, 2880, 30).round()), []
    for name, place in [*wells.items()][1:]:
        heads = -950 * in_time.hantush(np.hypot(*place), minutes / 1440, *in_time.AQUIFER.values())
        heads += 0.01 * random.standard_normal(len(minutes))
        rows += [f"Pump,{name},-950,{t:g},{x:.3f}" for t, x in zip(minutes, heads, strict=True)]
    write("pumping-test", "a,m,strength,t (min),value", rows)


def heat_flux(random: np.random.Generator) -> None:
    depths, times = np.array([0.002, 0.012]), np.arange(1, 181) / 2
    write("heat-flux-probes", "name,x (m)", [f"TC{n},{x}" for n, x in enumerate(depths, start=1)])
    rises = in_time.slab(depths, times, in_time.burner, 0.012, 45, 3.6e6)
    values = 21 + rises + 0.2 * random.standard_normal(rises.shape)
    rows = [f"{t:g},{x:.2f},{y:.2f}" for t, (x, y) in zip(times, values, strict=True)]
    write("heat-flux", "Time (s),TC1,TC2", rows)


def spill(random: np.random.Generator) -> None:
    wells, days = np.array([[25, 2], [40, -6], [60, 4]]), np.arange(7.0, 260, 7)
    write("spill-wells", "name,x (m),y (m)", [f"W{n},{x},{y}" for n, (x, y) in enumerate(wells, 1)])
    values = in_time.plume(wells, days, in_time.release, 2.0, 0.6, 0.4)
    values += 0.03 * random.standard_normal(values.shape)
    cells = np.where(random.random(values.shape) < 0.08, "", np.char.mod("%.2f", values))
    dates = (datetime(2025, 3, 1) + timedelta(days=x) for x in days)
    write(
        "spill",
        "Date,W1,W2,W3",
        [f"{x:%d.%m.%Y}," + ",".join(y) for x, y in zip(dates, cells, strict=True)],
    )


def profile(random: np.random.Generator) -> None:
    rock = made_sections.beneath((20, -9), (60, 0), (94, 1))
    hill = made_sections.Section(
        "", 40, [(rock, 400), (made_sections.ellipse(28, -2.5, 3, 1.3), 3000)], 0.15
    )
    hill.write(FOLDER / "profile.ohm", made_sections.DIPOLES, random, dead=35)


if __name__ == "__main__":
    for example in (pumping_test, heat_flux, spill, profile):
        example(np.random.default_rng(0))
