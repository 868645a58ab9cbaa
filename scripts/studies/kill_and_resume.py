"""Kill runs at random moments, and resume each on one to three ranks."""

import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fdinverse.problems import exact

OPTIMA = {
    "ring": exact.ring,
    "two-rings": exact.two_rings,
    "bang-bang": exact.bang_bang,
    "mother": exact.mother,
}

if __name__ == "__main__":
    random.seed(0)
    for number in range(10):
        name, delay, ranks = list(OPTIMA)[number % 4], random.uniform(2, 9), 1 + number % 3
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "fdinverse", "solve", name, "--out", folder, "--quiet"]
            with subprocess.Popen([*command, "--set", "accuracy.tolerance=1e-6"]) as process:
                time.sleep(delay)
                process.kill()
            subprocess.run(["mpiexec", "-n", str(ranks), *command, "--resume"], check=True)
            summary = json.loads(Path(folder, "summary.json").read_text())
        lower, upper = (summary["certificate"][end] for end in ("lower", "upper"))
        print(
            f"{name}, killed after {delay:.1f} s, "
            f"resumed from step {summary['resumed_from']} on {ranks} rank(s): "
            f"[{lower:.7e}, {upper:.7e}]",
            flush=True,
        )
        assert lower <= OPTIMA[name]().cost <= upper, "the interval misses the optimum"
    print("Every interval holds the exact optimum.")
