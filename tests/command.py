"""Run the command as a user does."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# A process that has started MPI leaves marks in its children's environment, which mpiexec refuses.
MARKS = re.compile("(?!OMPI_ALLOW|OMPI_MCA_rmaps)(OMPI|PMIX|ORTE)_")
ENVIRONMENT = {key: value for key, value in os.environ.items() if not MARKS.match(key)}
ENVIRONMENT["PYTHONPATH"] = str(ROOT)


def started(*arguments, cwd, ranks=1, **options):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "fdinverse", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return subprocess.Popen(command, cwd=cwd, env=ENVIRONMENT, text=True, **pipes, **options)


def run(*arguments, status=0, **options):
    """Standard output and standard error."""
    process = started(*arguments, **options)
    try:
        out, err = process.communicate(timeout=400)
    finally:
        process.terminate()
    assert process.returncode == status, out + err
    assert "Traceback" not in err
    return out, err


def summary(folder):
    return json.loads((folder / "summary.json").read_text())
