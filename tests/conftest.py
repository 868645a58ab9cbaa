import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from mpi4py import MPI

from fdinverse.cli import memory

del sys.argv[1:]  # PETSc would take pytest's options for its own
memory.tune()  # as the command does

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def outside():
    """The folder of files that other people made, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("../shared/data is missing")
    return folder


@pytest.fixture
def common_path(tmp_path):
    """One temporary folder for all ranks."""
    return MPI.COMM_WORLD.bcast(tmp_path)


def pytest_runtest_logreport(report):
    """A test that fails on one rank would leave the others waiting for ever."""
    if report.failed and MPI.COMM_WORLD.size > 1:
        print(f"\n{report.nodeid} failed:\n{report.longreprtext}", file=sys.__stderr__, flush=True)
        MPI.COMM_WORLD.Abort(1)
