"""`--ranks`, and launchers that belong to another MPI."""

import subprocess
import sys

import pytest
from command import ENVIRONMENT, run, summary

from fdinverse.cli.launcher import without_network
from fdinverse.problems import exact


def test_ranks_start_one_parallel_run(tmp_path):
    out, _ = run("solve", "mother", "--ranks", 2, "-fdinverse_source_tao_view", cwd=tmp_path)
    bounds = summary(tmp_path / "mother-out")["certificate"]
    assert bounds["lower"] <= exact.mother().cost <= bounds["upper"]
    assert "2 MPI processes" in out and out.count("The results are in") == 1


@pytest.mark.parametrize("count", ["0", "-1", "two", "1.5"])
def test_ranks_must_be_a_count(count, tmp_path):
    assert "--ranks" in run("solve", "mother", "--ranks", count, cwd=tmp_path, status=2)[1]


def test_ranks_must_agree_with_the_launcher(tmp_path):
    _, err = run("solve", "mother", "--ranks", 3, cwd=tmp_path, ranks=2, status=2)
    assert "--ranks 3 contradicts the launcher" in err


@pytest.mark.parametrize("place", [0, 1])
def test_the_launcher_of_another_mpi_is_refused(place, tmp_path):
    """MPICH's launcher sets these variables, which Open MPI ignores."""
    done = subprocess.run(
        [sys.executable, "-m", "fdinverse", "solve", "mother"],
        cwd=tmp_path,
        env=ENVIRONMENT | {"PMI_SIZE": "2", "PMI_RANK": str(place)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "give --ranks N" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("here", "transports"), [("4", "self,vader"), ("2", None), (None, None)])
def test_the_network_is_left_out_only_if_all_ranks_share_a_host(here, transports, monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "4")
    monkeypatch.delenv("OMPI_COMM_WORLD_LOCAL_SIZE", raising=False)
    if here:
        monkeypatch.setenv("OMPI_COMM_WORLD_LOCAL_SIZE", here)
    assert without_network().get("OMPI_MCA_btl") == transports
    assert bool(without_network()) == bool(transports)
