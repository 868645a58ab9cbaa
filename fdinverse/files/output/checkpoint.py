"""A whole result in one file, independent of the number of ranks."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
from mpi4py import MPI

from adaptivity.mesh.piece import MeshArrays

from ...errors import InputError
from ...run.result import Result
from ...run.snapshot import Snapshot
from ...statement.field import Field
from ...statement.problem import Problem
from .summary import fields_of, summary_of

NAME, FORMAT = "checkpoint.npz", 1
UNFINISHED = "checkpoint-unfinished.npz"  # beside the files of an earlier run that finished
_ARRAYS = ("state", "source", "support", "data", "observed")


def write_checkpoint(
    path: Path, result: Result, snapshot: Snapshot, fingerprint: str | None
) -> None:
    header = {
        "format": FORMAT,
        "problem": fingerprint,
        "source_degree": snapshot.source_degree,
        "summary": summary_of(result),
    }
    arrays = vars(snapshot.mesh) | {name: getattr(snapshot, name) for name in _ARRAYS}
    with open(path, "wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def load_result(path: str | Path, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Result:
    """The result in an output folder, to plot or to pass to `solve` as its `start`."""
    return read_checkpoint(Path(path) / NAME if Path(path).is_dir() else Path(path), comm)


def resumable(folder: Path, problem: Problem, fingerprint: str) -> tuple[Path, Result] | None:
    """The latest result of this problem in the folder. Raises if all are of others."""
    comm, refusals = problem.mesh.comm, []
    for path in (folder / UNFINISHED, folder / NAME):
        if comm.bcast(path.is_file()):
            try:
                return path, read_checkpoint(
                    path, comm, fingerprint, isinstance(problem.data, Field)
                )
            except InputError as error:
                refusals.append(error)
    if refusals:
        raise refusals[-1]
    return None


def read_checkpoint(
    path: Path, comm: MPI.Comm, fingerprint: str | None = None, of_field: bool = False
) -> Result:
    """With a fingerprint, only the checkpoint of that problem and kind of data is accepted."""
    if not path.exists():
        raise InputError(f"there is no saved result at {path}")
    cure = "run without --resume to start afresh, or choose another folder"
    try:
        with np.load(path, allow_pickle=False) as file:
            header = json.loads(file["header"].tobytes())
            if header["format"] != FORMAT:
                raise InputError(
                    f"{path} has format {header['format']}; it needs a newer fdinverse"
                )
            mesh = MeshArrays(*(file[field.name] for field in fields(MeshArrays)))
            arrays = {name: file[name] for name in _ARRAYS}
        snapshot = Snapshot(mesh, source_degree=header["source_degree"], **arrays)
        numbers = fields_of(header["summary"])
    except InputError:
        raise
    except Exception:  # zipfile and numpy have an exception for each way to be damaged
        raise InputError(f"{path} is damaged, or is no checkpoint; {cure}") from None
    found = header["problem"], snapshot.observed.dtype == bool
    if fingerprint is not None and found != (fingerprint, of_field):
        raise InputError(f"{path} belongs to another problem: only [accuracy] may differ; {cure}")
    source, state = snapshot.functions(comm)
    return Result(**numbers, source=source, state=state, _snapshot=snapshot)
