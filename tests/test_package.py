"""What is installed, and what the manual shows."""

import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from command import BLOCK, ENVIRONMENT, ROOT, run_page, summary

from fdinverse.files.cases import schema

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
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


def test_every_key_is_documented():
    manual = (ROOT / "docs" / "case-file.md").read_text()
    rows = re.findall(r"^\| `(\w+)\.(.*)", manual, re.MULTILINE)
    for section in schema.SECTIONS:
        kind = schema.Keys.model_fields[section].annotation
        words = re.findall(
            r"(?:^|`)(\w+)`", "\n".join(x for name, x in rows if name == section), re.MULTILINE
        )
        assert set(kind.model_fields) <= set(words)


def test_adaptivity_stands_alone():
    program = "import sys, adaptivity; assert 'fdinverse' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], env=ENVIRONMENT, check=True)
    assert not any("fdinverse" in file.read_text() for file in (ROOT / "adaptivity").rglob("*.py"))


def test_what_is_imported_is_declared():
    declared = (
        (ROOT / "setup.cfg").read_text().partition("install_requires")[2].partition("[options")[0]
    )
    with_firedrake = {"FIAT", "finat", "pyadjoint", "pyop2", "ufl", "mpl_toolkits"}
    files = [*(ROOT / "fdinverse").rglob("*.py"), *(ROOT / "adaptivity").rglob("*.py")]
    text = "\n".join(file.read_text() for file in files)
    imported = set(re.findall(r"^ *(?:from (?=\S+ import)|import )(\w+)", text, re.MULTILINE))
    imported -= {*sys.stdlib_module_names, *with_firedrake, "adaptivity", "fdinverse"}
    packages = {"vtkmodules": "vtk", "dateutil": "python-dateutil"}
    imported = {packages.get(name, name) for name in imported}
    assert [name for name in imported if f"\n    {name.replace('_', '-')}" not in declared] == []


def programs(page):
    return [block for block in BLOCK.findall(page.read_text()) if block[0] != "text"]


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_the_manuals_examples_run_and_its_links_hold(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # test_released.py runs the programs that a release already had.
    if programs(page) not in map(programs, (ROOT / "tests").glob("released/*/manual/*.txt")):
        run_page(page.read_text(), tmp_path)
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        target = page.parent / link if link else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]
