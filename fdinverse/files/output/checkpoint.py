"""A whole result in one file, independent of the number of ranks."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from adaptivity.mesh.chart import Chart
from adaptivity.mesh.piece import MeshArrays

from ...errors import InputError
from ...results.data import SHOWN
from ...results.findings import FINDINGS
from ...results.result import Result
from ...results.snapshot import Snapshot
from ...results.timeline import Timeline
from ...statement.labels import Labels
from ...statement.problem import Problem
from ..migration import OLD_FORMATS, migrated
from .summary import fields_of, summary_of

NAME = "checkpoint.npz"
UNFINISHED = "checkpoint-unfinished.npz"  # beside the files of an earlier run that finished
FORMAT = 4
_ARRAYS = "state", "source", "support", "box"  # of the snapshot itself
# These stand before the names of their arrays.
_TIMELINE, _COMPONENTS, _TABLE = "timeline_", "components_", "table_{}_"


def write_checkpoint(path: Path, result: Result, snapshot: Snapshot, problem: str | None) -> None:
    """Write the snapshot's arrays, and the rest as JSON. `problem` is the case's fingerprint."""
    header = {
        "format": FORMAT,
        "problem": problem,
        "summary": summary_of(result),
        "findings": [type(x).__name__ for x in result.findings],
        "data": snapshot.data.kind,
        "maps": list(snapshot.maps),
        "tables": list(snapshot.tables),
        "source_degree": snapshot.source_degree,
        "chart": snapshot.chart and asdict(snapshot.chart),
        "labels": asdict(snapshot.labels),
        "time_unit": snapshot.time_unit,
    }
    arrays: dict[str, Any] = vars(snapshot.mesh) | vars(snapshot.data) | snapshot.maps
    arrays |= {name: getattr(snapshot, name) for name in _ARRAYS}
    arrays |= {_COMPONENTS + name: x for name, x in snapshot.components.items()}
    for table, columns in snapshot.tables.items():
        arrays |= {_TABLE.format(table) + name: x for name, x in columns.items()}
    if snapshot.timeline is not None:
        arrays |= {_TIMELINE + name: x for name, x in vars(snapshot.timeline).items()}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    with open(path, "wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def load_result(path: str | Path, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Result:
    """Return a stored result of any release, to plot or to pass to `solve` as its ``start``.

    Parameters
    ----------
    path
        An output folder, or its ``checkpoint.npz``.
    comm
        The ranks over which the mesh is spread; they need not be as many as wrote it.

    Examples
    --------
    >>> fdi.save(result, "first")
    >>> fdi.load_result("first").cost == result.cost
    True
    """
    return read_checkpoint(Path(path) / NAME if Path(path).is_dir() else Path(path), comm)


def resumable(folder: Path, problem: Problem, fingerprint: str) -> tuple[Path, Result] | None:
    """Return the latest result of this problem in the folder. Raise if all are of others."""
    comm, refusals = problem.mesh.comm, []
    for path in (folder / UNFINISHED, folder / NAME):
        if comm.bcast(path.is_file()):
            try:
                return path, read_checkpoint(path, comm, (fingerprint, problem.data.kind))
            except InputError as error:
                refusals.append(error)
    if refusals:
        raise refusals[-1]
    return None


def read_checkpoint(path: Path, comm: MPI.Comm, wanted: tuple[str, str] | None = None) -> Result:
    """Read a checkpoint. `wanted` is the fingerprint and the kind of data that it must have."""
    if not path.exists():
        raise InputError(f"there is no saved result at {path}")
    cure = "run without --resume to start afresh, or choose another folder"
    try:
        with np.load(path, allow_pickle=False) as file:
            header, arrays = json.loads(file["header"].tobytes()), dict(file)
        if header["format"] in OLD_FORMATS:
            header, arrays = migrated(header, arrays)
        elif header["format"] != FORMAT:
            raise InputError(f"{path} has format {header['format']}; it needs a newer fdinverse")
        if unknown := [x for x in header["findings"] if x not in FINDINGS]:
            raise InputError(
                f"{path} holds a {unknown[0]}; import the module that defines it first"
            )
        snapshot = _snapshot(header, arrays)
        numbers = fields_of(header["summary"], header["findings"])
    except InputError:
        raise
    except Exception:  # zipfile and numpy have an exception for each way to be damaged
        raise InputError(f"{path} is damaged, or is no checkpoint; {cure}") from None
    if wanted not in (None, (header["problem"], header["data"])):
        raise InputError(f"{path} belongs to another problem: only [accuracy] may differ; {cure}")
    return Result(**numbers, functions=snapshot.functions(comm), stored=snapshot)


def _snapshot(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Snapshot:
    def record(kind: Any) -> Any:
        return kind(**{x.name: arrays[x.name] for x in fields(kind) if x.name in arrays})

    def named(prefix: str) -> dict[str, Any]:
        return {x.removeprefix(prefix): y for x, y in arrays.items() if x.startswith(prefix)}

    timeline = named(_TIMELINE)
    return Snapshot(
        components=named(_COMPONENTS),
        tables={x: named(_TABLE.format(x)) for x in header.get("tables", ())},
        timeline=Timeline(**timeline) if timeline else None,
        labels=Labels(**header.get("labels", {})),
        time_unit=header.get("time_unit"),
        mesh=record(MeshArrays),
        data=record(SHOWN[header["data"]]),
        source_degree=header["source_degree"],
        chart=header["chart"] and Chart(**header["chart"]),
        maps={name: arrays[name] for name in header["maps"]},
        **{name: arrays[name] for name in _ARRAYS},
    )
