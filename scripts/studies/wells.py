"""A pumping test of one well, as TTim gets it for the benchmark."""

import json
import os
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from timing import Figures, cpu_time_of_children, python_with

TTIM = ("ttim ~=0.8.0",)


@dataclass
class Peer:
    """TTim as a command for `Timer`. It gets the rows as arrays, and draws and writes nothing."""

    case: str
    is_warm: bool  # whether numba's cache holds its compiled functions

    def __str__(self) -> str:
        return f"TTim, {'a later' if self.is_warm else 'its first'} run"

    def warm_up(self) -> None:
        self._python, self._cache = python_with("ttim", TTIM), tempfile.TemporaryDirectory()
        if self.is_warm:
            self.run()

    def run(self) -> Figures:
        words, job = [self._python, Path(__file__).with_name("ttim_job.py")], self._job
        with tempfile.TemporaryDirectory() as empty:
            cache = {"NUMBA_CACHE_DIR": self._cache.name if self.is_warm else empty}
            began = cpu_time_of_children()
            output = subprocess.check_output(words, input=job, env=os.environ | cache, text=True)
        seconds = cpu_time_of_children() - began
        return {"values": json.loads(output.splitlines()[-1]), "seconds": seconds}

    def outcome(self, run: Figures) -> str:
        return ", ".join(f"{name} = {x:.5g}" for name, x in run["values"].items())

    @cached_property
    def _job(self) -> str:
        import fdinverse as fdi

        problem = fdi.load(self.case)
        survey, places = problem.data, problem.data.stations.given
        arms = places[survey.rows[:, 2]] - places[survey.rows[0, 0]]
        rows = [[*arm, t, x] for arm, t, x in zip(arms, survey.times, survey.values, strict=True)]
        return json.dumps({"rate": -survey.strengths[0], "rows": rows, "starts": problem.values})


def distance(ours: Figures, theirs: Figures) -> float:
    """The largest difference of a parameter, in our standard errors."""
    found = ours["parameters"].items()
    return max(abs(x["value"] - theirs["values"][name]) / x["error"] for name, x in found)
