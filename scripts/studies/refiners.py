"""Whole commands with either refiner, by dimension and ranks. This sets the default refiner."""

import tempfile
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from timing import Command, Timer

from fdinverse.problems import exact

# The data are an eigenfunction g with the eigenvalue k, so the optimum is |g|² / (2 + 2 / (a k²)).
_MODE = """
domain = {{ {domain} }}
source = {{ penalty = "l2", alpha = 1e-3 }}
data = {{ expression = "{mode}" }}
accuracy = {{ {accuracy} }}
"""
_IN_SPACE = {
    "ball": (
        'shape = "ball", center = [0, 0, 0], radius = 1',
        "sin(pi*sqrt(x**2 + y**2 + z**2 + 1e-20)) / (pi*sqrt(x**2 + y**2 + z**2 + 1e-20))",
        "tolerance = 0.02",
        (2 / np.pi) / (2 + 2 / (1e-3 * np.pi**4)),
    ),
    "cube": (
        'shape = "box", corners = [[0, 0, 0], [1, 1, 1]]',
        "sin(pi*x) * sin(pi*y) * sin(pi*z)",
        "tolerance = 1e-4, degree = 2",
        (1 / 8) / (2 + 2 / (1e-3 * 9 * np.pi**4)),
    ),
}


def one_mode(shape: str, folder: Path) -> tuple[str, float]:
    """Write the case of one mode in a ball or a cube. Return its path and its optimum."""
    (domain, mode, accuracy, optimum), path = _IN_SPACE[shape], folder / f"{shape}.toml"
    path.write_text(_MODE.format(domain=domain, mode=mode, accuracy=accuracy))
    return str(path), optimum


def compare(timer: Timer) -> None:
    with tempfile.TemporaryDirectory() as folder:
        flat = {"ring": exact.ring().cost, "two-rings": exact.two_rings().cost}
        cases: dict[int, dict[str, float | None]] = {
            2: flat | dict.fromkeys(["leak", "two-wells", "aquifer"]),
            3: {"chip": None},
        }
        cases[3] |= dict(one_mode(name, Path(folder)) for name in _IN_SPACE)
        for dim, optima in cases.items():
            for ranks in (1, 2):
                ratio = geometric_mean(_ratio(timer, *case, ranks) for case in optima.items())
                print(
                    f"{dim}D, {ranks} rank(s): netgen takes {ratio:.2f} times as long", flush=True
                )


def _ratio(timer: Timer, case: str, optimum: float | None, ranks: int) -> float:
    changes = ((f"accuracy.refiner={name}",) for name in ("netgen", "bisection"))
    runs = timer.commands(*(Command(case, x, ranks=ranks, wall=True) for x in changes))
    for run in runs if optimum is not None else ():
        print(f"      off by {run['cost'] / optimum - 1:.1e}")
        if not run["certificate"]["lower"] <= optimum <= run["certificate"]["upper"]:
            raise SystemExit(f"{case}: the interval misses the exact optimum")
    return runs[0]["seconds"] / runs[1]["seconds"]
