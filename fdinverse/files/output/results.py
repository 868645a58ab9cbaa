"""The files of a result. Rank 0 writes them."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import on_root

from ...errors import warn
from ...run.result import Result, snapshot_of
from ...run.snapshot import DIRACS, Snapshot
from . import checkpoint
from .folder import Folder, Writer
from .summary import summary_of

FILES = (
    checkpoint.NAME, "solution.vtu", "solution.pvd", "sources.csv", "overview.png", "l-curve.png",
    "summary.json", checkpoint.UNFINISHED,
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
        inputs: Iterable[Path] = (),
    ) -> None:
        self._comm, self._fingerprint, self._title = comm, fingerprint, title

        def lock() -> None:
            self._folder = Folder(path, names, adopt, inputs)

        on_root(comm, lock)

    def __enter__(self) -> "Output":
        return self

    def __exit__(self, *_: object) -> None:
        if self._comm.rank == 0:
            self._folder.close()

    def write(self, writers: dict[str, Writer], outdated: tuple[str, ...] = ()) -> None:
        on_root(self._comm, lambda: self._folder.write(writers, outdated))

    def write_checkpoint(self, result: Result) -> None:
        """A finished result in the folder stays whole until the next one is."""
        writer = self._checkpoint(result, snapshot_of(result, root=0))

        def write() -> None:
            finished = (self._folder.path / "summary.json").exists()
            name = checkpoint.UNFINISHED if finished else checkpoint.NAME
            self._folder.write({name: writer}, [checkpoint.UNFINISHED])

        on_root(self._comm, write)

    def write_result(self, result: Result) -> None:
        """The numbers first, so that no picture can cost them."""
        snapshot = snapshot_of(result, root=0)
        writers: dict[str, Writer] = {
            checkpoint.NAME: self._checkpoint(result, snapshot),
            "solution.vtu": lambda path: _write_vtu(path, snapshot),
            "solution.pvd": lambda path: path.write_text(_COLLECTION),
        }
        if result.sources is not None:
            points = np.reshape([x.position for x in result.sources], (-1, snapshot.mesh.dim))
            weights = np.array([x.weight for x in result.sources])
            writers["sources.csv"] = lambda path: write_table(path, points, weight=weights)
        summary = json.dumps(summary_of(result), indent=2) + "\n"
        self.write(writers | {"summary.json": lambda path: path.write_text(summary)}, FILES)
        self.draw("overview.png", lambda figures: figures.overview(result, snapshot, self._title))
        if result.l_curve:
            self.draw("l-curve.png", lambda figures: figures.l_curve(result))

    def draw(self, name: str, figure: Callable[[ModuleType], Any]) -> None:
        """Write what `figure` makes with the module `figures`. A failure is only a warning."""

        def attempt() -> str | None:
            try:
                from ...plots import figures  # slow to import

                self._folder.write({name: lambda path: figures.save_figure(figure(figures), path)})
            except Exception as error:
                return f"{type(error).__name__}: {error}"
            return None

        if failure := on_root(self._comm, attempt):
            warn(f"{name} could not be drawn ({failure}); the other files are whole")

    def _checkpoint(self, result: Result, snapshot: Snapshot) -> Writer:
        return lambda path: checkpoint.write_checkpoint(path, result, snapshot, self._fingerprint)


def write_table(path: Path, points: np.ndarray, **columns: np.ndarray) -> None:
    header = ",".join([*"xyz"[: points.shape[1]], *columns])
    rows = np.column_stack([points, *columns.values()]).tolist()
    path.write_text("\n".join([header, *(",".join(map(repr, row)) for row in rows), ""]))


def _write_vtu(path: Path, snapshot: Snapshot) -> None:
    import meshio  # slow to import

    mesh, dim = snapshot.mesh, snapshot.mesh.dim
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
    blocks = [(("line", "triangle", "tetra")[dim - 1], mesh.oriented())]  # volumes have a sign
    grid = meshio.Mesh(np.pad(mesh.points, ((0, 0), (0, 3 - dim))), blocks, at_points, in_cells)
    meshio.vtu.write(path, grid, compression=None)
