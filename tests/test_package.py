"""What is installed, and what the manual shows."""

import re
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest
from command import ENVIRONMENT, ROOT, run, summary

import fdinverse as fdi
from fdinverse.files.case import read_case

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: title=(\S+))?\n(.*?)^```", re.DOTALL | re.MULTILINE)


def test_the_wheel_solves_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT, source, symlinks=True, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info")
    )
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-x"],
        cwd=source,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next((source / "dist").glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == {
        "adaptivity",
        "fdinverse",
    }
    assert (site / "fdinverse" / "py.typed").exists()
    modules = [
        {x.relative_to(root) for x in root.glob("[af]*/**/*.py") if "problems" not in x.parts}
        for root in (site, ROOT)
    ]
    assert modules[0] == modules[1]
    command = [
        sys.executable,
        "-m",
        "fdinverse",
        "solve",
        "ring",
        "--set",
        "accuracy.tolerance=0.01",
    ]
    subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT | {"PYTHONPATH": str(site)}, check=True)
    assert summary(tmp_path / "ring-out")["status"] == "converged"


def test_every_public_name_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in fdi.__all__ if name not in manual or getattr(fdi, name) is None] == []


def test_adaptivity_stands_alone():
    assert not any("fdinverse" in file.read_text() for file in (ROOT / "adaptivity").glob("*.py"))


@pytest.mark.parametrize(
    "page", [x for x in PAGES if BLOCK.search(x.read_text())], ids=lambda x: x.name
)
def test_the_manuals_examples_run(page, tmp_path, monkeypatch):
    """Blocks with a title are files. Python blocks, and `fdinverse` commands, are run in turn."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, title, text in BLOCK.findall(page.read_text()):
        if title:
            (tmp_path / title).write_text(text)
            assert language != "toml" or read_case(title).keys
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            for words in (shlex.split(line, comments=True) for line in text.splitlines()):
                if words[:1] == ["fdinverse"]:
                    run(*words[1:], cwd=tmp_path)
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists()
