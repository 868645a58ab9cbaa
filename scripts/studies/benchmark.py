"""fdinverse beside its peers and its other commits. Run it with nothing else running."""

import argparse
import sys
import tempfile
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import field_lines
import heads
import numpy as np
import refiners
import resistivity
import series
import wells
from chip import series_image
from timing import Command, Figures, Timer

from fdinverse import problems

PENALTIES = "l2", "ball", "measure"
SAME_COST = 1e-4  # relative; pyadjoint gets the data's quadratic interpolant
TOLERANCES = {"mother": 2e-5, "eeg": 1e-5, "bang-bang": 1e-4, "two-rings": 1e-4}
RAISED = "accuracy.max_vertices=2000000"
WITHOUT_SIGMA = "data.sigma=", "source.tau="


@dataclass
class Studies:
    timer: Timer
    cases: list[tuple[str, float]]  # with their tolerances, for the study `tolerances`
    against: str | None  # a commit whose whole commands are timed too
    pumping_tests: list[str]  # further cases for the study `ttim`
    surveys: list[str]  # field files for the study `lines`
    further: list[str]  # cases for the study `files`

    def examples(self) -> None:
        for case in problems.names():
            self._whole(case)

    def files(self) -> None:
        if ratios := [ratio for case in self.further for ratio in self._whole(case)]:
            print(f"in the geometric mean: {geometric_mean(ratios):.2f} times as fast")

    def tolerances(self) -> None:
        for case, tolerance in self.cases:
            self._whole(case, f"accuracy.tolerance={tolerance}", RAISED)

    def chip(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(image := Path(folder, "fine.csv"), series_image(640, 512), "%.4f", ",")
            self._whole("chip", f"data.image={image}")
        given, found = self.timer.commands(Command("chip"), Command("chip", WITHOUT_SIGMA))
        print(f"chip: {found['seconds'] / given['seconds']:.2f} times the time without its sigma")

    def clarabel(self) -> None:
        for penalty in ("ball", "measure"):
            ours = self._step(penalty, 256)
            theirs = self._peer("clarabel", ("qdldl", "faer"), ours, penalty=penalty, cells=256)
            ratio = theirs / (ours["seconds"] - ours["phases"]["set-up"])
            print(f"{penalty}: {ratio:.1f} times as fast as Clarabel, from the same matrices")

    def pyadjoint(self) -> None:
        ours = self._step("l2", 256)
        theirs = self._peer("pyadjoint", ("lmvm", "nls"), ours, cells=256)
        print(f"l2: {theirs / ours['seconds']:.1f} times as fast as pyadjoint's TAOSolver")

    def mne(self) -> None:
        for name, head in heads.HEADS.items():
            with tempfile.TemporaryDirectory() as folder:
                case = heads.written(head(), Path(folder))
                ours, theirs = self.timer.commands(
                    Command(str(case), is_adaptive=False), heads.Peer(case)
                )
            offs = [1e3 * heads.distance(run["dipoles"]) for run in (ours, theirs)]
            print(
                f"{name}: {theirs['seconds'] / ours['seconds']:.1f} times as fast as MNE-Python; "
                f"off by {offs[0]:.2f} mm, and it by {offs[1]:.2f} mm"
            )

    def pygimli(self) -> None:
        for name, skips in resistivity.SURVEYS.items():
            with tempfile.TemporaryDirectory() as folder:
                case = resistivity.written(skips, Path(folder))
                misfit, error = resistivity.ours(case)
                peer = resistivity.Peer.tuned(Path(folder), misfit, error)
                ours, theirs = self.timer.commands(Command(str(case)), peer)
            print(
                f"{name}: {theirs['seconds'] / ours['seconds']:.2f} times as fast as pyGIMLi; at "
                f"the misfit {misfit:.3f} our error is {error:.3f}, and its "
                f"{resistivity.error(theirs['logs']):.3f}"
            )

    def lines(self) -> None:
        for survey in self.surveys:
            field_lines.line(self.timer, Path(survey).resolve())

    def sections(self) -> None:
        field_lines.sections()

    def area(self) -> None:
        field_lines.area(self.timer)

    def ttim(self) -> None:
        for case in ("pumping-test", *self.pumping_tests):
            command = Command(case, ("questions=",) * (case == "pumping-test"))
            ours, first, later = self.timer.commands(
                command, *map(wells.Peer, [case] * 2, (False, True))
            )
            ratios = [run["seconds"] / ours["seconds"] for run in (first, later)]
            print(
                f"{Path(case).stem}: {ratios[0]:.2f} times as fast as TTim's first run, and "
                f"{ratios[1]:.2f} as its later ones; the values differ by at most "
                f"{wells.distance(ours, later):.3f} standard errors"
            )

    def durations(self) -> None:
        for name, written in series.WRITERS.items():
            with tempfile.TemporaryDirectory() as folder:
                cases = (written(Path(folder, str(n)), *x) for n, x in enumerate(series.SIZES))
                base, *larger = self.timer.commands(*(Command(str(x)) for x in cases))
            for what, run in zip(("readings", "duration"), larger, strict=True):
                whole, solve = (
                    size(run) / size(base) for size in (itemgetter("seconds"), series.solving)
                )
                print(
                    f"{name}: 10 times the {what} take {whole:.1f} times the time, and {solve:.1f} "
                    "without start-up"
                )

    def accuracy(self) -> None:
        ours = self.timer.job("mother", "proved", name="mother", tolerance=1e-5)
        cells = Timer(1).job("the search for its mesh", "coarsest", tolerance=1e-5)["needed"]
        theirs = self._peer("pyadjoint_on_mother", ("lmvm",), ours, cells=cells)
        ratio = theirs / ours["seconds"]
        print(f"mother, proved to 1e-5: {ratio:.1f} times as fast as pyadjoint on {cells}² cells")

    def solid(self) -> None:
        runs = {penalty: self._step(penalty, 58, dim=3) for penalty in PENALTIES}
        for penalty, run in runs.items():
            print(
                f"{penalty}, {run['vertices']:,} vertices in 3D: "
                f"{run['seconds'] / runs['l2']['seconds']:.1f} times L2's time, "
                f"{run['GiB']:.1f} GiB"
            )

    def scaling(self) -> None:
        for penalty in PENALTIES:
            small, large = (self._step(penalty, cells, certify=True) for cells in (157, 499))
            time, memory = (large[key] / small[key] for key in ("seconds", "GiB"))
            print(
                f"{penalty}: 10 times the vertices take {time:.1f} times the time "
                f"and {memory:.1f} times the memory"
            )

    def ranks(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            case, _ = refiners.one_mode("cube", Path(folder))
            for refiner in ("netgen", "bisection"):
                changes = "accuracy.tolerance=1e-5", f"accuracy.refiner={refiner}"
                runs = (Command(case, changes, ranks=count, wall=True) for count in (1, 2))
                one, two = self.timer.commands(*runs)
                print(f"{refiner}: 2 ranks are {one['seconds'] / two['seconds']:.2f} times as fast")

    def refiners(self) -> None:
        refiners.compare(self.timer)

    def krylov(self) -> None:
        sizes = (2, 3, (64, 192, 400)), (3, 3, (5, 8, 16)), (3, 1, (20, 30, 45))
        for dim, degree, cells in ((*kind, n) for *kind, counts in sizes for n in counts):
            label = f"{cells}^{dim} cells"
            run = self.timer.job(label, "krylov", cells=cells, dim=dim, degree=degree)
            ratio = run["phases"]["direct"] / run["phases"]["multigrid"]
            print(
                f"{dim}D, degree {degree}, {run['unknowns']:,} unknowns: multigrid takes "
                f"{run['its']} iterations, and is {ratio:.1f} times as fast"
            )

    def start_up(self) -> None:
        times, names = [], ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
        for _ in range(self.timer.runs):
            with tempfile.TemporaryDirectory() as cache:
                runs = (Command("ring").run(**dict.fromkeys(names, cache)) for _ in range(2))
                times.append([run["seconds"] for run in runs])
        cold, warm = map(median, zip(*times, strict=True))
        print(f"ring: {cold:.1f} s with empty caches, {cold / warm:.2f} times a second run's time")

    def _whole(self, case: str, *changes: str) -> list[float]:
        """Time a command. If there is another commit, return how many times as fast ours is."""
        commits = [None] if self.against is None else [None, self.against]
        ours, *others = self.timer.commands(*(Command(case, changes, x) for x in commits))
        ratios = [other["seconds"] / ours["seconds"] for other in others]
        for other, ratio in zip(others, ratios, strict=True):
            kinds = other["certificate"]["kind"], ours["certificate"]["kind"]
            statuses = {ours["status"], other["status"]}
            if statuses != {"converged"} or kinds == ("guaranteed", "estimated"):
                raise SystemExit(f"the two runs of {case} did not reach the same")
            print(f"{Path(case).stem}: {ratio:.2f} times as fast as {self.against}")
        return ratios

    def _step(self, penalty: str, cells: int, dim: int = 2, certify: bool = False) -> Figures:
        sizes = {"penalty": penalty, "cells": cells, "dim": dim}
        return self.timer.job(f"{penalty}, {cells}^{dim} cells", "step", **sizes, certify=certify)

    def _peer(self, name: str, methods: tuple[str, ...], ours: Figures, **arguments: Any) -> float:
        """The time of its best method. Each must end as solved, and at our cost."""
        seconds, cost = [], ours["cost"]
        for method in methods:
            run = self.timer.job(f"{name}, {method}", name, method=method, size=cost, **arguments)
            if abs(excess := run["cost"] / cost - 1) > SAME_COST:
                raise SystemExit(f"{name}'s cost differs from ours by {excess:.1e}")
            seconds.append(run["seconds"])
        return min(seconds)


def main() -> None:
    names = [name for name in vars(Studies) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="*", help=f"of {', '.join(names)}; default: all")
    parser.add_argument("--runs", type=int, default=3, help="of which the median counts")
    parser.add_argument("--against", metavar="COMMIT", help="also time this one's whole commands")
    parser.add_argument(
        "--case",
        nargs=2,
        action="append",
        default=[],
        metavar=("FILE", "TOLERANCE"),
        help="one more for the study `tolerances`",
    )
    parser.add_argument(
        "--pumping-test", action="append", default=[], metavar="FILE", help="one more for `ttim`"
    )
    parser.add_argument(
        "--survey", action="append", default=[], metavar="FILE", help="one more for `lines`"
    )
    parser.add_argument("--file", action="append", default=[], help="a case for the study `files`")
    arguments = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    if unknown := set(arguments.study) - set(names):
        parser.error(f"unknown study {unknown.pop()!r}")
    cases = [*TOLERANCES.items(), *((case, float(text)) for case, text in arguments.case)]
    for name in arguments.study or names:
        studies = Studies(
            Timer(arguments.runs),
            cases,
            arguments.against,
            arguments.pumping_test,
            arguments.survey,
            arguments.file,
        )
        getattr(studies, name)()


if __name__ == "__main__":
    main()
