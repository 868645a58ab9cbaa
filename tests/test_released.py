"""What users wrote and stored with a release. scripts/studies/store_release.py made the files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from command import run_page, summary

import fdinverse as fdi
from fdinverse.cli import main
from fdinverse.files.output.summary import summary_of

FOLDER = Path(__file__).with_name("released")
STORED = sorted(path.parent for path in FOLDER.glob("*/*/*/checkpoint.npz"))


def assert_holds(new, old):
    """A later release may add entries, but keeps each one."""
    if not isinstance(old, dict):
        assert new == old
    for key, value in old.items() if isinstance(old, dict) else ():
        assert_holds(new[key], value)


def test_the_files_are_there():
    assert len(STORED) >= 14


@pytest.mark.parametrize("stored", STORED, ids=lambda path: "-".join(path.parts[-3:]))
def test_results_open_and_resume(stored, tmp_path):
    old, case = fdi.load_result(stored), stored.parent / "case.toml"
    if stored.name == "finished":
        assert_holds(json.loads(json.dumps(summary_of(old))), summary(stored))
    assert stored.parent.name != "sensors" or np.linalg.norm(
        fdi.load(case).data.values - old.fitted
    ) == pytest.approx(old.misfit)
    assert old.mesh.coordinates.dat.data_ro.shape[0] == old.vertices
    if old.unknown is None:
        again = fdi.certify(fdi.load(case), old.alpha, old.source)
        assert again.kind == "guaranteed" or stored.parent.name == "sensors"
        assert again.upper == pytest.approx(old.certificate.upper, abs=again.width)

    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    more = f"accuracy.max_vertices={4 * old.vertices}"
    assert main(["solve", str(case), "--resume", "--out", str(tmp_path), "--set", more]) in (0, 3)
    new = fdi.load_result(tmp_path)
    assert new.resumed_from == len(old.history) and new.history[: new.resumed_from] == old.history
    assert new.vertices > old.vertices or new.status == "converged"
    assert not any("contradict" in text for text in new.certificate.assumptions)


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(FOLDER.glob("*/manual/*.txt")), ids=lambda path: path.stem)
def test_the_manuals_programs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text().replace("scripts/run ", "fdinverse ")
    # The changelog's upgrade step, for the one program that expects the accuracy of degree 1.
    text = text.replace("tolerance=1e-2)", "tolerance=1e-2, degree=1)")
    assert run_page(text, tmp_path) > 0
