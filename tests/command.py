"""Run the command as a user does."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from fdinverse.files.cases.case import read_case

BLOCK = re.compile(r"^```(\w+)(?: title=(\S+))?\n(.*?)^```", re.DOTALL | re.MULTILINE)
ROOT = Path(__file__).resolve().parents[1]
# A process that has started MPI leaves marks in its children's environment, which mpiexec refuses.
MARKS = re.compile("(?!OMPI_ALLOW|OMPI_C|.*_MCA_rmaps)(OMPI|PMIX|ORTE|PRTE)_|OMPI_COMM")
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


def run_page(page, folder):
    """Blocks with a title are files. Python blocks, and `fdinverse` commands, are run in turn."""
    names, count = {}, 0
    sys.path.insert(0, str(folder))
    for language, title, text in BLOCK.findall(page):
        if title:
            (folder / title).write_text(text)
            assert language != "toml" or read_case(folder / title).keys
        elif language == "python":
            exec(text, names)
            count += 1
        elif language == "sh":
            for words in (shlex.split(line, comments=True) for line in text.splitlines()):
                if words[:1] == ["fdinverse"]:
                    run(*words[1:], cwd=folder)
                    count += 1
    sys.path.remove(str(folder))
    return count
