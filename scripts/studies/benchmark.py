"""fdinverse beside its peers and itself. Run it with nothing else running."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

PENALTIES = "l2", "ball", "measure"
RUNS = 3
SAME_COST = 1e-4  # relative; pyadjoint gets the data's quadratic interpolant


def job(label: str, name: str, /, ranks: int = 1, **arguments: Any) -> dict[str, Any]:
    """The figures of the run with the median time."""
    command = [
        *_python(ranks),
        str(Path(__file__).with_name("jobs.py")),
        json.dumps([name, arguments]),
    ]
    runs = []
    for _ in range(RUNS):
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        runs.append(json.loads(output.splitlines()[-1]))
        runs[-1]["seconds"] = sum(runs[-1]["phases"].values())
    figures = sorted(runs, key=lambda run: run["seconds"])[RUNS // 2]
    phases = ", ".join(f"{phase} {seconds:.1f} s" for phase, seconds in figures["phases"].items())
    more = (
        f"; {figures['iterations']} iterations, cost {figures['cost']:.8e}"
        if "cost" in figures
        else ""
    )
    print(f"    {label}: {phases}; {figures['GiB']:.2f} GiB{more}", flush=True)
    return figures


def step(
    penalty: str, cells: int, dim: int = 2, nested: bool = False, certify: bool = False
) -> dict[str, Any]:
    arguments = {
        "penalty": penalty,
        "cells": cells,
        "dim": dim,
        "nested": nested,
        "certify": certify,
    }
    return job(f"{penalty}, {cells}^{dim} cells", "step", **arguments)


def command(*arguments: str, ranks: int = 1, **environment: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        words = [*_python(ranks), "-m", "fdinverse", "solve", *arguments, "--out", folder]
        done = subprocess.run(words, env=os.environ | environment, capture_output=True, text=True)
        assert done.returncode in (0, 3), done.stderr
        return time.perf_counter() - began


def peer(name: str, methods: tuple[str, ...], ours: dict[str, Any], **arguments: Any) -> float:
    """The time of its best method. Each must end as solved, and at our cost."""
    seconds = []
    for method in methods:
        run = job(f"{name} with {method}", name, method=method, size=ours["cost"], **arguments)
        if abs(excess := run["cost"] / ours["cost"] - 1) > SAME_COST:
            raise SystemExit(f"{name}'s cost differs from ours by {excess:.1e}")
        seconds.append(run["seconds"])
    return min(seconds)


def clarabel() -> None:
    for penalty in ("ball", "measure"):
        ours = step(penalty, 256, nested=penalty == "measure")
        theirs = peer("clarabel", ("qdldl", "faer"), ours, penalty=penalty, cells=256)
        ratio = theirs / (ours["seconds"] - ours["phases"]["set-up"])
        print(f"{penalty}: {ratio:.1f} times as fast as Clarabel, from the same matrices")


def pyadjoint() -> None:
    ours = step("l2", 256)
    theirs = peer("pyadjoint", ("lmvm", "nls"), ours, cells=256)
    print(f"l2: {theirs / ours['seconds']:.1f} times as fast as pyadjoint's TAOSolver")


def certificate() -> None:
    for penalty in PENALTIES:
        phases = step(penalty, 244, certify=True)["phases"]
        seconds = phases["cubic solves"] + phases["proof"]
        print(f"{penalty}: the certificate takes {seconds / phases['solve']:.1f} cold solves")


def adaptive() -> None:
    for name in ("mother", "bang-bang", "two-rings", "ring", "two-wells"):
        run = job(name, "adaptive", name=name, settings={})
        print(f"{name}: the run takes {run['seconds'] / run['last step']:.1f} times its last step")


def scaling() -> None:
    for penalty in PENALTIES:
        small, large = (
            step(penalty, cells, nested=penalty == "measure", certify=True) for cells in (157, 499)
        )
        time_ratio, memory = (large[key] / small[key] for key in ("seconds", "GiB"))
        print(
            f"{penalty}: 10 times the vertices take {time_ratio:.1f} times the time "
            f"and {memory:.1f} times the memory"
        )


def ranks() -> None:
    settings = {"tolerance": 1e-5, "max_vertices": 150_000}
    run = job("2 ranks, in Python", "adaptive", ranks=2, name="two-rings", settings=settings)
    changes = [f"--set=accuracy.{key}={value}" for key, value in settings.items()]
    one, two = (
        median(command("two-rings", *changes, ranks=count) for _ in range(RUNS)) for count in (1, 2)
    )
    print(
        f"    the command, to {run['vertices']:,} vertices: {one:.1f} s on 1 rank, {two:.1f} s on 2"
    )
    print(
        f"2 ranks are {one / two:.2f} times as fast; "
        f"the fullest has {run['imbalance']:.2f} times the mean cells"
    )


def krylov() -> None:
    for dim, degree, sizes in ((2, 3, (64, 192, 400)), (3, 3, (5, 8, 16)), (3, 1, (20, 30, 45))):
        for cells in sizes:
            run = job(f"{cells}^{dim} cells", "krylov", cells=cells, dim=dim, degree=degree)
            ratio = run["phases"]["direct"] / run["phases"]["multigrid"]
            print(
                f"{dim}D, degree {degree}, {run['unknowns']:,} unknowns: multigrid takes "
                f"{run['its']} iterations, and is {ratio:.1f} times as fast"
            )


def start_up() -> None:
    times = []
    for _ in range(RUNS):
        with tempfile.TemporaryDirectory() as cache:
            names = "PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"
            times.append([command("ring", **dict.fromkeys(names, cache)) for _ in range(2)])
    cold, warm = map(median, zip(*times, strict=True))
    print(f"solve ring: {cold:.1f} s with empty caches, then {warm:.1f} s")


def large() -> None:
    for dim, cells in ((2, 999), (3, 58)):
        for penalty in PENALTIES:
            run = step(penalty, cells, dim, nested=penalty == "measure")
            print(
                f"{penalty}: {run['vertices']:,} vertices in {dim}D "
                f"take {run['seconds']:.0f} s and {run['GiB']:.1f} GiB"
            )


def _python(ranks: int) -> list[str]:
    return [*(["mpiexec", "-n", str(ranks)] if ranks > 1 else []), sys.executable]


if __name__ == "__main__":
    quick = clarabel, pyadjoint, certificate, adaptive, scaling, ranks, krylov, start_up
    studies = {study.__name__: study for study in (*quick, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="*", help=f"of {', '.join(studies)}; default: all")
    parser.add_argument("--runs", type=int, default=RUNS, help="of which the median counts")
    arguments = parser.parse_args()
    chosen, RUNS = arguments.study or list(studies), arguments.runs
    if unknown := set(chosen) - set(studies):
        parser.error(f"unknown study {unknown.pop()!r}")
    for name in chosen:
        studies[name]()
