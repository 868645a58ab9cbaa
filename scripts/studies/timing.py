"""Runs a job or a whole command several times, each in a process of its own."""

import compileall
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import venv
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
Figures = dict[str, Any]


@dataclass
class Timer:
    """Gives the figures of the run with the median time."""

    runs: int

    def job(self, label: str, name: str, /, **arguments: Any) -> Figures:
        """One of jobs.py."""
        words = [sys.executable, Path(__file__).with_name("jobs.py"), json.dumps([name, arguments])]
        runs = []
        for _ in range(self.runs):
            output = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout
            runs.append(json.loads(output.splitlines()[-1]))
            runs[-1]["seconds"] = sum(runs[-1]["phases"].values())
        run = _median(runs)
        phases = ", ".join(f"{phase} {seconds:.2f} s" for phase, seconds in run["phases"].items())
        cost = f"; {run['iterations']} iterations, cost {run['cost']:.8e}" if "cost" in run else ""
        print(f"    {label}: {phases}; {run['GiB']:.2f} GiB{cost}", flush=True)
        return run

    def commands(self, *commands: Any) -> list[Figures]:
        """They take turns, so that a change in the machine's speed meets all alike."""
        for command in commands:
            command.warm_up()
        rounds = [[command.run() for command in commands] for _ in range(self.runs)]
        medians = [_median(list(runs)) for runs in zip(*rounds, strict=True)]
        for command, run in zip(commands, medians, strict=True):
            print(f"    {command}: {run['seconds']:.1f} s; {command.outcome(run)}", flush=True)
        return medians


@dataclass(frozen=True)
class Command:
    """`fdinverse solve`, of this checkout or of a commit. It counts CPU time unless `wall`."""

    case: str
    changes: tuple[str, ...] = ()
    commit: str | None = None
    ranks: int = 1
    wall: bool = False
    is_adaptive: bool = True  # whether its first mesh is coarse

    def __str__(self) -> str:
        return f"{Path(self.case).stem}, {self.commit or 'this checkout'}, on {self.ranks} rank(s)"

    @property
    def _root(self) -> Path:
        return ROOT if self.commit is None else Path(_checkout(self.commit).name)

    def warm_up(self) -> None:
        """Fills the kernel caches. A run that is cut short still ends with its proof."""
        for package in ("fdinverse", "adaptivity", "problems"):  # as an installation has them
            compileall.compile_dir(self._root / package, quiet=1)
        self.run("accuracy.max_vertices=2500" if self.is_adaptive else "accuracy.max_seconds=1")

    def outcome(self, run: Figures) -> str:
        mesh = f"{run['vertices']:,} vertices of degree {run.get('degree', 1)}"
        return f"{run['status']}, {run['certificate']['kind']}, {mesh}"

    def run(self, *more: str, **environment: str) -> Figures:
        launcher = ["mpiexec", "-n", str(self.ranks)] if self.ranks > 1 else []
        words = [*launcher, sys.executable, "-P", "-m", "fdinverse", "solve", self.case]
        words += [f"--set={change}" for change in (*self.changes, *more)]
        environment["PYTHONPATH"] = str(self._root)
        clock = time.perf_counter if self.wall else cpu_time_of_children
        with tempfile.TemporaryDirectory() as folder:
            began, words = clock(), [*words, "--out", folder]
            done = subprocess.run(words, env=os.environ | environment, capture_output=True)
            seconds = clock() - began
            if done.returncode not in (0, 3):
                raise SystemExit(f"{self} failed: {done.stderr.decode()}")
            return json.loads(Path(folder, "summary.json").read_text()) | {"seconds": seconds}


@cache
def _checkout(commit: str) -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(
        ["git", "archive", commit], cwd=ROOT, check=True, stdout=subprocess.PIPE
    )
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive.stdout, check=True)
    return folder


@cache
def python_with(name: str, packages: tuple[str, ...]) -> Path:
    """Of a peer's own environment."""
    python = Path(sys.prefix, name, "bin", "python")
    if not python.exists():
        venv.create(python.parents[1], with_pip=True)
    subprocess.run([python, "-I", "-m", "pip", "install", "-q", *packages], check=True)
    return python


def cpu_time_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _median(runs: list[Figures]) -> Figures:
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]
