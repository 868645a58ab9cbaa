"""The files of a result. Rank 0 writes them."""

import json
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import on_root

from ...errors import InputError, warn
from ...run.pixel_means import PixelMeans, require_image
from ...run.result import Result, snapshot_of
from ...run.snapshot import Snapshot
from ...statement.settings import Settings
from . import checkpoint, exports
from .folder import Folder, Writer
from .summary import summary_of

FILES = (
    checkpoint.NAME, "solution.vtu", "solution.pvd", "sources.csv", "overview.png", "l-curve.png",
    "convergence.png", "summary.json", checkpoint.UNFINISHED,
)  # fmt: skip
_FIT, _IMAGES, _CLASSES = ("fit.csv",), ("image.csv", "image.tif"), ("classes.csv",)
_COLLECTION = """<?xml version="1.0"?>
<VTKFile type="Collection" version="0.1">
  <Collection><DataSet timestep="0" file="solution.vtu"/></Collection>
</VTKFile>
"""


def save(
    result: Result,
    folder: str | Path,
    *,
    pixels: tuple[int, int] | None = None,
    classes: bool | None = None,
) -> None:
    """Write the files that the `solve` command writes. Keywords replace the problem's settings."""
    settings = result.problem.settings if result.problem else Settings()
    pixels = settings.pixels if pixels is None else pixels
    if (classes := settings.classes if classes is None else classes) and (
        pixels is None or result.unknown is None
    ):
        raise InputError("classes need pixels, and a coefficient as the unknown")
    sensors = result.fitted is not None and result.fitted.ndim == 1
    names = file_names(sensors, pixels, result.mesh.topological_dimension, classes)
    with Output(Path(folder), result.mesh.comm, names=names) as output:
        output.write_result(result, pixels, classes)


def file_names(
    sensors: bool, pixels: tuple[int, int] | None, dim: int, classes: bool
) -> tuple[str, ...]:
    """Those that a run may write. A user's own file may have any other name, as image.csv."""
    if pixels is not None:
        require_image(pixels, dim)
    return FILES + _FIT * sensors + _IMAGES * (pixels is not None) + _CLASSES * classes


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

    def write_result(
        self, result: Result, pixels: tuple[int, int] | None = None, classes: bool = False
    ) -> Snapshot:
        """The numbers first, so that no picture can cost them. Rank 0 gets what it wrote."""
        snapshot = snapshot_of(result, root=0)
        writers: dict[str, Writer] = {
            checkpoint.NAME: self._checkpoint(result, snapshot),
            "solution.vtu": lambda path: exports.write_vtu(path, snapshot),
            "solution.pvd": lambda path: path.write_text(_COLLECTION),
        }
        if result.sources is not None:
            points = np.reshape([x.position for x in result.sources], (-1, snapshot.mesh.dim))
            weights = np.array([x.weight for x in result.sources])
            writers["sources.csv"] = lambda path: exports.write_table(path, points, weight=weights)
        if snapshot.has_sensors:
            writers["fit.csv"] = lambda path: exports.write_fit(path, snapshot)
        if pixels is not None:
            image = cache(lambda: PixelMeans(snapshot, pixels))
            crs = snapshot.chart.user if snapshot.chart else None
            writers["image.csv"] = lambda path: exports.write_matrix(path, image().values)
            writers["image.tif"] = lambda path: exports.write_tiff(
                path, image().values, image().pixels.extent, crs
            )
            if classes:
                writers["classes.csv"] = lambda path: exports.write_matrix(
                    path, image().classes, form="{:.0f}"
                )
        summary = json.dumps(summary_of(result), indent=2) + "\n"
        self.write(
            writers | {"summary.json": lambda path: path.write_text(summary)},
            FILES + _FIT + _IMAGES + _CLASSES,
        )
        self.draw("overview.png", lambda figures: figures.overview(result, snapshot, self._title))
        self.draw(
            "convergence.png", lambda figures: figures.convergence(result, snapshot, self._title)
        )
        if result.l_curve:
            self.draw("l-curve.png", lambda figures: figures.l_curve(result))
        return snapshot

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
