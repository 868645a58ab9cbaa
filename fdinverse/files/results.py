"""The files of a result. Rank 0 writes them."""

import json
from pathlib import Path
from types import TracebackType

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import on_root

from ..result import Result, snapshot_of
from ..snapshot import DIRACS, Snapshot
from . import checkpoint
from .folder import Folder, Writer
from .summary import summary_of

FILES = (
    checkpoint.NAME, "solution.vtu", "solution.pvd", "sources.csv", "overview.png", "l-curve.png",
    "summary.json",
)  # fmt: skip
_COLLECTION = """<?xml version="1.0"?>
<VTKFile type="Collection" version="0.1">
  <Collection><DataSet timestep="0" file="solution.vtu"/></Collection>
</VTKFile>
"""


def save(result: Result, folder: str | Path) -> None:
    """Write the files that the `solve` command writes."""
    with Output(Path(folder), result.mesh.comm) as output:
        output.write_result(result)


class Output:
    """A locked folder, for all ranks."""

    def __init__(
        self,
        path: Path,
        comm: MPI.Comm,
        fingerprint: str | None = None,
        title: str = "",
        names: tuple[str, ...] = FILES,
        adopt: bool = False,
    ) -> None:
        self._comm, self._fingerprint, self._title = comm, fingerprint, title

        def lock() -> None:
            self._folder = Folder(path, names, adopt)

        on_root(comm, lock)

    def __enter__(self) -> "Output":
        return self

    def __exit__(self, *_: type | BaseException | TracebackType | None) -> None:
        if self._comm.rank == 0:
            self._folder.close()

    def write(self, writers: dict[str, Writer], outdated: tuple[str, ...] = ()) -> None:
        on_root(self._comm, lambda: self._folder.write(writers, outdated))

    def write_checkpoint(self, result: Result) -> None:
        self.write(self._checkpoint(result, snapshot_of(result)))

    def write_result(self, result: Result) -> None:
        from ..plots.figures import l_curve, overview, save_figure  # slow to import

        snapshot = snapshot_of(result)
        writers = self._checkpoint(result, snapshot) | {
            "solution.vtu": lambda path: _write_vtu(path, snapshot),
            "solution.pvd": lambda path: path.write_text(_COLLECTION),
            "overview.png": lambda path: save_figure(overview(result, snapshot, self._title), path),
        }
        if result.sources is not None:
            rows = np.reshape(
                [(*x.position, x.weight) for x in result.sources],
                (-1, result.mesh.topological_dimension + 1),
            )
            writers["sources.csv"] = lambda path: write_table(
                path, rows[:, :-1], weight=rows[:, -1]
            )
        if result.l_curve:
            writers["l-curve.png"] = lambda path: save_figure(l_curve(result), path)
        summary = json.dumps(summary_of(result), indent=2) + "\n"
        self.write(writers | {"summary.json": lambda path: path.write_text(summary)}, FILES)

    def _checkpoint(self, result: Result, snapshot: Snapshot) -> dict[str, Writer]:
        return {
            checkpoint.NAME: lambda path: checkpoint.write_checkpoint(
                path, result, snapshot, self._fingerprint
            )
        }


def write_table(path: Path, points: np.ndarray, **columns: np.ndarray) -> None:
    header = ",".join([*"xyz"[: points.shape[1]], *columns])
    rows = np.column_stack([points, *columns.values()]).tolist()
    path.write_text("\n".join([header, *(",".join(map(repr, row)) for row in rows), ""]))


def _write_vtu(path: Path, snapshot: Snapshot) -> None:
    import meshio  # slow to import

    mesh, dim = snapshot.mesh, snapshot.mesh.points.shape[1]
    regions = np.zeros(len(mesh.cells), dtype=np.int32)
    regions[mesh.cell_tags[:, 0]] = mesh.cell_tags[:, 1]
    at_points = {"state": snapshot.at_vertices(snapshot.state)}
    in_cells: dict[str, list[np.ndarray]] = {"region": [regions]}
    if snapshot.source_degree == DIRACS:
        at_points["source"] = snapshot.at_vertices(snapshot.source)
    else:
        cells, means = np.nonzero(snapshot.support)[0], np.zeros(len(regions))
        means[cells] = snapshot.source_patch.values.mean(axis=1)
        in_cells["source"] = [means]
    blocks = [(("line", "triangle", "tetra")[dim - 1], mesh.cells.astype(np.int32))]
    grid = meshio.Mesh(np.pad(mesh.points, ((0, 0), (0, 3 - dim))), blocks, at_points, in_cells)
    meshio.vtu.write(path, grid, compression=None)
