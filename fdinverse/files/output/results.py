"""The files of a result. Rank 0 writes them."""

import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from functools import cache, partial
from operator import methodcaller
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import on_root

from ...errors import InputError, warn
from ...results.data import SHOWN
from ...results.design import RANKING
from ...results.findings import NO_CLASSES, Found
from ...results.pixel_means import PixelMeans, require_image
from ...results.posterior import DEVIATION, NODES, SAMPLES, STATE_DEVIATION
from ...results.result import Result
from ...results.snapshot import Snapshot
from ...statement.settings import Settings
from ..cases.case import Case
from . import checkpoint, exports, ledger
from .folder import Folder, Writer
from .ledger import NOBODY, Owner
from .summary import summary_of

FILES = (
    checkpoint.NAME, "solution.vtu", "solution.pvd", "sources.csv", "overview.png", "l-curve.png",
    "convergence.png", "summary.json", checkpoint.UNFINISHED,
)  # fmt: skip
_IMAGES, _CLASSES = ("image.csv", "image.tif"), ("classes.csv",)
_OF_POSTERIOR = "posterior.png", NODES, SAMPLES, RANKING
_DEVIATIONS = {DEVIATION: "deviation", STATE_DEVIATION: "state-deviation"}  # maps, and their images
_DEVIATION_IMAGES = tuple(f"{x}.{end}" for x in _DEVIATIONS.values() for end in ("csv", "tif"))
_UNFINISHED = "unfinished"  # the subfolder for a result that must not replace a better one


def save(
    result: Result,
    folder: str | Path,
    *,
    pixels: tuple[int, int] | None = None,
    classes: bool | None = None,
) -> None:
    """Write the files that ``fdinverse solve`` writes. Under MPI, all ranks call it.

    Parameters
    ----------
    result
        What to write.
    folder
        It is made if need be. A file in it that fdinverse did not write is never replaced.
    pixels, classes
        As in `Settings`. They replace the problem's own.

    Examples
    --------
    >>> fdi.save(result, "saved", pixels=(32, 32))
    """
    settings = result.problem.settings if result.problem else Settings()
    settings = settings.updated({"pixels": pixels, "classes": classes})
    if settings.classes and not (settings.pixels and result.found.has_classes):
        raise InputError(NO_CLASSES)
    kind = result.problem.data.kind if result.problem else result.snapshot().data.kind
    names = file_names(kind, settings, result.mesh.topological_dimension, bool(result.tables))
    with Output(Path(folder), result.mesh.comm, names=names) as output:
        output.write_result(result, settings)


def file_names(
    data_kind: str, settings: Settings, dim: int, has_posterior: bool = False
) -> tuple[str, ...]:
    """Return the names that a run may write. A user's own file may have any other, as image.csv."""
    if has_image := settings.pixels is not None:
        require_image(settings.pixels, dim)
    names = FILES + SHOWN[data_kind].files + _IMAGES * has_image + _CLASSES * settings.classes
    return names + (_OF_POSTERIOR + _DEVIATION_IMAGES * has_image) * has_posterior


class Output:
    """A locked folder, for all ranks."""

    def __init__(
        self,
        path: Path,
        comm: MPI.Comm,
        case: Case | None = None,
        names: tuple[str, ...] = FILES,
        adopt: bool = False,
    ) -> None:
        self.path, self._comm, self._case, self._names = path, comm, case, names
        self._fingerprint = case.fingerprint() if case else None
        self._title, inputs = (case.path.stem, [case.path, *case.files]) if case else ("", [])
        owner = Owner.of(case.path, self._fingerprint or "", path) if case else NOBODY

        def lock() -> None:
            self._folder = Folder(path, names, owner, adopt, inputs)

        on_root(comm, lock)

    def __enter__(self) -> "Output":
        return self

    def __exit__(self, *_: object) -> None:
        if self._comm.rank == 0:
            self._folder.close()

    def write(self, writers: Mapping[str, Writer], outdated: Iterable[str] = ()) -> None:
        on_root(self._comm, lambda: self._folder.write(writers, outdated))

    def write_checkpoint(self, result: Result) -> None:
        """Write a checkpoint, beside a finished result if the folder holds one."""
        is_beside = on_root(self._comm, (self.path / "summary.json").exists)
        name = checkpoint.UNFINISHED if is_beside else checkpoint.NAME
        self.write(
            {name: self._checkpoint(result, result.snapshot(root=0))}, [checkpoint.UNFINISHED]
        )

    def write_result(self, result: Result, settings: Settings) -> Snapshot:
        """Write it here, or in a subfolder if a better one is here. Rank 0 gets what it wrote."""
        aside = self.path / _UNFINISHED
        if on_root(self._comm, lambda: self._holds_better_than(result)):
            warn(f"this result is unfinished, so it goes to {aside} and the earlier one stays")
            self.write_checkpoint(result)
            with Output(aside, self._comm, self._case, self._names) as output:
                self.path = aside
                return output._write_files(result, settings)
        snapshot = self._write_files(result, settings)
        on_root(self._comm, lambda: _clear(aside))
        return snapshot

    def draw(self, name: str, figure: Callable[[ModuleType], Any]) -> None:
        """Write the figure that is made with the package `plots`. A failure is only a warning."""

        def attempt() -> str | None:
            try:
                from ... import plots  # slow to import

                self._folder.write({name: partial(plots.save_figure, figure(plots))})
            except Exception as error:
                return f"{type(error).__name__}: {error}"
            return None

        if failure := on_root(self._comm, attempt):
            warn(f"{name} could not be drawn ({failure}); the other files are whole")

    def _holds_better_than(self, result: Result) -> bool:
        """Return whether the folder holds a better result. One that has been refined on is not."""
        if result.status == "converged":
            return False
        try:
            earlier = json.loads((self.path / "summary.json").read_text())
            status, vertices = earlier["status"], earlier["vertices"]
        except (OSError, ValueError, KeyError):
            return False
        has_gone_on = result.resumed_from is not None and result.vertices > vertices
        return not has_gone_on and (status == "converged" or result.vertices < vertices)

    def _write_files(self, result: Result, settings: Settings) -> Snapshot:
        """Write the numbers first and then the pictures, so that a failed picture costs nothing."""
        snapshot, summary = result.snapshot(root=0), json.dumps(summary_of(result), indent=2) + "\n"
        tables = {**snapshot.data.tables(), **snapshot.tables}
        for finding in result.findings:
            tables |= finding.tables(snapshot)
        writers: dict[str, Writer] = {
            checkpoint.NAME: self._checkpoint(result, snapshot),
            **exports.vtu_writers(result.found, snapshot),
            **{name: partial(exports.write_columns, columns=x) for name, x in tables.items()},
            **_image_writers(result.found, snapshot, settings),
            "summary.json": lambda path: path.write_text(summary),
        }
        self.write(writers, _every_name())
        self.draw("overview.png", lambda plots: plots.overview(result, snapshot, self._title))
        if snapshot.data.are_read:
            self.draw("convergence.png", lambda x: x.convergence(result, snapshot, self._title))
        if snapshot.tables:
            self.draw("posterior.png", lambda x: x.posterior(result, snapshot, self._title))
        if result.l_curve:
            self.draw("l-curve.png", lambda plots: plots.l_curve(result))
        return snapshot

    def _checkpoint(self, result: Result, snapshot: Snapshot) -> Writer:
        return lambda path: checkpoint.write_checkpoint(path, result, snapshot, self._fingerprint)


def _image_writers(found: Found, snapshot: Snapshot, settings: Settings) -> dict[str, Writer]:
    if (pixels := settings.pixels) is None:
        return {}
    means = cache(lambda: PixelMeans(snapshot, pixels))  # only rank 0 has the cells for them
    crs = snapshot.chart.user if snapshot.chart else None

    def as_files(stem: str, image_of: Callable[[PixelMeans], np.ndarray]) -> dict[str, Writer]:
        image = cache(lambda: image_of(means()))
        return {
            f"{stem}.csv": lambda path: exports.write_matrix(path, image()),
            f"{stem}.tif": lambda path: exports.write_tiff(
                path, image(), means().pixels.extent, crs
            ),
        }

    writers = as_files("image", found.image)
    for name in (x for x in _DEVIATIONS if x in snapshot.maps):
        writers |= as_files(_DEVIATIONS[name], methodcaller("of_map", name, name == DEVIATION))
    if settings.classes:
        writers["classes.csv"] = lambda path: exports.write_matrix(
            path, found.classes(means()), form="{:.0f}"
        )
    return writers


def _every_name() -> list[str]:
    """Return the names that any run may write. A new result outdates such files of earlier ones."""
    of_data = [name for kind in SHOWN.values() for name in kind.files]
    return [*FILES, *_IMAGES, *_CLASSES, *_OF_POSTERIOR, *_DEVIATION_IMAGES, *of_data]


def _clear(aside: Path) -> None:
    """Remove an outdated result from the subfolder, but nothing that the user has put there."""
    if (aside / ledger.NAME).exists():
        with suppress(InputError), closing(Folder(aside, ())) as folder:
            folder.write({}, _every_name())
        if [x.name for x in aside.iterdir()] == [ledger.NAME]:
            (aside / ledger.NAME).unlink()
            aside.rmdir()
