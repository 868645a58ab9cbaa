"""Resistivity surveys beside pyGIMLi: whole commands, and the errors of their sections."""

import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import made_sections
import numpy as np
from resistivity import PYGIMLI
from timing import Command, Figures, Timer, cpu_time_of_children, python_with

REFINEMENTS = 0.5, 0.25, 0.125, 0.06  # of pyGIMLi's 3D meshes, the quickest first


@dataclass(frozen=True)
class Peer:
    """gimli_lines.py as a command for `Timer`."""

    survey: Path
    refinement: float | None = None

    def __str__(self) -> str:
        return f"{self.survey.stem}, pyGIMLi" + f", refined to {self.refinement}" * bool(
            self.refinement
        )

    def warm_up(self) -> None:
        pass

    def outcome(self, run: Figures) -> str:
        return f"chi² {run['chi2']:.2f}, {run['vertices']:,} vertices"

    def run(self) -> Figures:
        words = [python_with("pygimli", PYGIMLI), Path(__file__).with_name("gimli_lines.py")]
        with tempfile.TemporaryDirectory() as folder:
            words += [self.survey, folder, *[str(self.refinement)] * bool(self.refinement)]
            began = cpu_time_of_children()
            output = subprocess.run(words, check=True, capture_output=True, text=True).stdout
            more = {
                "seconds": cpu_time_of_children() - began,
                "cells": np.load(f"{folder}/cells.npy"),
            }
        return json.loads(output.splitlines()[-1]) | more


def our_cells(survey: Path) -> np.ndarray:
    """Rows of x, z and the resistivity."""
    import fdinverse as fdi

    result = fdi.solve(fdi.load(survey))
    table = result.found.tables(result.snapshot())["section.csv"]
    return np.column_stack([table[x] for x in ("x", "z", "resistivity")])


def line(timer: Timer, survey: Path) -> None:
    from scipy.interpolate import griddata

    ours, theirs = timer.commands(Command(str(survey)), Peer(survey))
    cells, own = theirs["cells"], our_cells(survey)
    cells = cells[cells[:, 3] >= np.median(cells[:, 3])]
    logs = np.log([griddata(own[:, :2], own[:, 2], cells[:, :2], "nearest"), cells[:, 2]])
    print(
        f"{survey.name}: {theirs['seconds'] / ours['seconds']:.1f} times as fast as pyGIMLi, at "
        f"chi² = {ours['chi2']:.2f}. On the better-covered half of its cells, the correlation is "
        f"{np.corrcoef(logs)[0, 1]:.3f} and the median ratio "
        f"{np.exp(np.median(logs[0] - logs[1])):.3f}"
    )


def sections(seed: int = 2) -> None:
    """The defaults were chosen on the seed 0, with the two arrays the other way round."""
    random, wins = np.random.default_rng(seed), 0
    arrays = made_sections.SCHLUMBERGER, made_sections.DIPOLES
    for number, section in enumerate(made_sections.sections(random)):
        with tempfile.TemporaryDirectory() as folder:
            section.write(survey := Path(folder, "line.ohm"), arrays[number % 2], random)
            tables = our_cells(survey), Peer(survey).run()["cells"]
        ours, theirs = (section.error(x[:, :2], x[:, 2]) for x in tables)
        wins += ours < theirs
        print(f"    {section.name}: off by {ours:.3f}, and pyGIMLi by {theirs:.3f}", flush=True)
    print(f"our error is the smaller on {wins} of 10 sections")


def area(timer: Timer) -> None:
    """pyGIMLi gets its quickest mesh on which it reaches chi² = 1.5. It needs tetgen."""
    with tempfile.TemporaryDirectory() as folder:
        made_sections.write_area(survey := Path(folder, "area.ohm"), np.random.default_rng(1))
        (ours,) = timer.commands(Command(str(survey), is_adaptive=False))
        for refinement in REFINEMENTS:
            (theirs,) = timer.commands(Peer(survey, refinement))
            if theirs["chi2"] < 1.5:
                break
    print(
        f"area: {theirs['seconds'] / ours['seconds']:.1f} times as fast as pyGIMLi, at chi² = "
        f"{ours['chi2']:.2f}"
    )
