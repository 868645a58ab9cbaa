"""Start the command on several ranks, and notice the launcher of another MPI."""

import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError

# What launchers tell each process: how many there are, and which of them it is.
_SIZES = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"
_RANKS = "OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID"


def is_launched() -> bool:
    return any(name in os.environ for name in (*_SIZES, "PMIX_RANK"))


def without_network() -> dict[str, str]:
    """Return settings that spare Open MPI its search for a network, if all ranks are on this host.

    That search takes a second, and UCX takes 0.4 s more to watch the memory for it.
    """
    local = {"OMPI_MCA_pml": "ob1", "UCX_MEM_EVENTS": "no"}
    if not is_launched():
        return local | {"OMPI_MCA_btl": "self", "OMPI_MCA_ess_singleton_isolated": "1"}
    here = os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE")
    if here is None or here != os.environ.get("OMPI_COMM_WORLD_SIZE"):
        return {}
    return local | {"OMPI_MCA_btl": "self,vader"}  # which Open MPI 5 also calls sm


def launch(words: Sequence[str], ranks: int | None, size: int) -> None:
    """Become a launcher of this command if more `ranks` are asked for than the `size` that runs.

    Under the launcher of another MPI each process takes itself for the only one, and is refused.
    """
    started = next((int(os.environ[x]) for x in _SIZES if x in os.environ), 1)
    place = next((int(os.environ[x]) for x in _RANKS if x in os.environ and is_launched()), 0)
    if size == 1 and (started > 1 or place > 0):
        raise InputError(
            "this launcher belongs to another MPI than Firedrake's, so each process would run the "
            "whole case alone; leave the launcher out, and give --ranks N"
        )
    if ranks in (None, size):
        return
    if size > 1:
        raise InputError(f"--ranks {ranks} contradicts the launcher, which has started {size}")
    if (launcher := _own_launcher()) is None:
        raise InputError("--ranks needs mpiexec, which is neither beside Python nor on the PATH")
    sys.stdout.flush()
    command = [launcher, "-n", str(ranks), sys.executable, "-m", "fdinverse", *words]
    os.execve(launcher, command, _LENIENT | _AT_START)


# Open MPI would refuse root, and count only physical cores. The user has asked for these ranks.
_LENIENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMP_NUM_THREADS": "1",
}
_AT_START = dict(os.environ)  # before a process that runs alone has tuned MPI for that


def _own_launcher() -> str | None:
    """Return our MPI's launcher: beside Python in a conda environment, and else on the PATH."""
    return shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
