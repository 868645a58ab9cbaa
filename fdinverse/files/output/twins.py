"""The files of a simulation: its data, and the case that solves for them."""

import os
from collections.abc import Callable
from functools import partial, singledispatch
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from adaptivity import Domain

from ...results.data import Columns, axis_columns, station_columns
from ...statement.data import Data
from ...statement.field import Field
from ...statement.film import Film
from ...statement.image import Image
from ...statement.problem import Problem
from ...statement.sensors import Sensors
from ...statement.survey import RESISTIVITY, Survey
from ..cases.case import Case
from ..cases.values import is_file
from . import exports
from .folder import Writer

_TABLE, _STACK, _CASE, _REFERENCE = "data.csv", "data.npy", "case.toml", "reference.csv"


_KEYS = {RESISTIVITY: "survey"}  # of [data], for the kinds that have another name


class Written(NamedTuple):
    writers: dict[str, Writer]
    size: int  # the number of values
    noise: float | None


class Stored(NamedTuple):
    """How one kind of data is written, and which key of [data] names its file."""

    writer: Writer
    size: int
    kind: str
    keys: dict[str, Any] = {}  # further ones
    has_sigmas: bool = False  # whether a column then states the noise


class Twin:
    """The twin of a case, in the folder `out`. `names` are its files, with the data's first."""

    def __init__(self, case: Case, out: Path) -> None:
        self._case, self._out, data = case, out, case.keys.data
        is_film = data.image and case.keys.time
        self.names = _STACK if is_film else _TABLE, _CASE, *[_REFERENCE] * bool(data.reference)

    def of(self, noisy: Problem, noise: float | None, before: Problem | None) -> Written:
        """Return the files for a problem's data, and for the reference `before` them."""
        stored = stored_as(noisy.data, noisy.domain, noise)
        keys, writers = self._keys(stored, noise), {self.names[0]: stored.writer}
        if before is not None:
            columns = _layout(before.data) | {"value": before.data.table()[1]["value"]}
            writers[_REFERENCE] = partial(exports.write_columns, columns=columns)
        writers[_CASE] = lambda path: path.write_text(tomli_w.dumps(keys), "utf-8")
        return Written(writers, stored.size, stored.size**0.5 if stored.has_sigmas else noise)

    def _keys(self, stored: Stored, noise: float | None) -> dict[str, Any]:
        """Return the case that solves for the data, with its paths as seen from the folder."""
        given = self._case.keys
        keys = given.model_dump(exclude_unset=True, exclude_none=True)
        place = ("radius",) if stored.kind == "sensors" else ("region", "boundary")
        kept = {key: keys["data"][key] for key in given.data.given(*place, "encoding", "dates")}
        keys["data"] = {stored.kind: self.names[0]} | kept | stored.keys
        keys["data"] |= {"reference": _REFERENCE} if given.data.reference else {}
        if noise is not None:
            keys["data"] |= {} if stored.has_sigmas else {"noise": float(noise)}
            keys.get(given.section, {}).pop("alpha", None)
            keys.get("accuracy", {}).pop("tolerance", None)  # the noise now sets the accuracy
        if given.design is not None:
            keys["design"]["places"] = self._moved(given.design.places)
        domain, stations = keys.pop("domain"), keys.pop("stations", {})
        if (files := given.domain.file) is not None:
            domain["file"] = (
                self._moved(files) if isinstance(files, str) else [*map(self._moved, files)]
            )
        keys = {"domain": domain} | _with_paths(keys, self._moved)
        if given.data.survey is None:
            return keys
        stations.setdefault("file", given.data.survey)  # a file in pyGIMLi's format has its own
        paths = {key: self._moved(x) for key, x in stations.items() if key in ("file", "schedule")}
        return keys | {"stations": stations | paths}

    def _moved(self, name: str) -> str:
        return os.path.relpath(self._case.file(name).resolve(), self._out.resolve())


def _with_paths(value: Any, moved: Callable[[str], str]) -> Any:
    if is_file(value):
        return {"file": moved(value["file"])}
    if isinstance(value, dict):
        return {key: _with_paths(x, moved) for key, x in value.items()}
    return [_with_paths(x, moved) for x in value] if isinstance(value, list) else value


@singledispatch
def stored_as(data: Data, domain: Domain, noise: float | None) -> Stored:
    """Return how simulated data are written. By default they are a table of readings."""
    points, columns = data.table()
    if has_sigmas := "sigma" in columns and noise is not None:
        columns["sigma"] = columns["sigma"] * noise / len(points) ** 0.5
    writer = partial(exports.write_columns, columns=_layout(data) | columns)
    return Stored(
        writer,
        len(points),
        _KEYS.get(data.kind, data.kind.removesuffix(" in time")),
        {},
        has_sigmas,
    )


@stored_as.register
def _(data: Field, domain: Domain, noise: float | None) -> Stored:
    when = {} if data.times is None else {"at": float(data.times[0])}
    return stored_as.dispatch(Data)(data, domain, noise)._replace(kind="grid", keys=when)


@stored_as.register
def _(data: Image, domain: Domain, noise: float | None) -> Stored:
    writer = partial(exports.write_matrix, values=data.values, missing="NaN")
    return Stored(writer, data.count, "image", {"extent": data.user_extent(domain).tolist()})


@stored_as.register
def _(data: Film, domain: Domain, noise: float | None) -> Stored:
    def writer(path: Path) -> None:
        with path.open("wb") as file:  # given a name, numpy would change its ending
            np.save(file, data.frames)

    keys = {"extent": data.last.user_extent(domain).tolist(), "times": data.times.tolist()}
    return Stored(writer, data.count, "image", keys)


@singledispatch
def _layout(data: Data) -> Columns:
    """Return the columns that say where each reading is taken."""
    return axis_columns(data.table()[0])


@_layout.register
def _(data: Sensors) -> Columns:
    return ({} if data.times is None else {"name": data.names}) | axis_columns(data.given)


@_layout.register
def _(data: Survey) -> Columns:
    return station_columns(data.stations.names, data.rows) | {"strength": data.strengths}
