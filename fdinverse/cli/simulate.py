"""`fdinverse simulate`: a table of noisy data, and the case that solves for it."""

import os
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from firedrake import COMM_WORLD

from ..errors import InputError
from ..files.cases.build import build, coefficient_of
from ..files.cases.case import Case, naming
from ..files.cases.expressions import Scope
from ..files.cases.values import is_file
from ..files.output import exports
from ..files.output.folder import Writer
from ..files.output.results import Output
from ..results.data import axis_columns, station_columns
from ..run.simulate import simulate
from ..statement.image import Image
from ..statement.survey import Survey
from .arguments import folder
from .process import Process

_TABLE, _CASE, _REFERENCE = "data.csv", "case.toml", "reference.csv"


def run(case: Case, arguments: Namespace, process: Process) -> int:
    flag = "--coefficient" if arguments.coefficient else "--source"
    text = arguments.coefficient or arguments.source
    if not (text if case.keys.coefficient else not arguments.coefficient):
        raise InputError("--coefficient and a case with [coefficient] need each other")
    if bool(arguments.dipole) != (case.keys.sought.penalty == "dipoles"):
        raise InputError('--dipole and source.penalty = "dipoles" need each other')
    density = text and Scope(case.keys.define).parse(text, flag)
    problem, out = build(case, COMM_WORLD, with_values=False), folder(arguments, case.path)
    domain = problem.domain
    source = coefficient_of(density, flag, domain) if density else _points(arguments, domain.dim)
    names = _TABLE, _CASE, *[_REFERENCE] * bool(case.keys.data.reference)
    with Output(out, COMM_WORLD, case, names) as output, naming(case.path):
        draw = {"seed": arguments.seed, "grid_points": arguments.grid_points}
        twin = simulate(problem, source, relative_noise=arguments.noise, **draw)
        data, noise = twin.data, twin.settings.noise
        keys = _case_keys(case, out, noise if arguments.noise else None)
        writers: dict[str, Writer] = {}
        if isinstance(data, Image):
            count, keys["data"]["extent"] = int(data.used.sum()), data.user_extent(domain).tolist()
            writers[_TABLE] = partial(exports.write_matrix, values=data.values, missing="NaN")
        else:
            points, columns = data.table()
            count, layout = len(points), axis_columns(points)
            if "sigma" in columns and arguments.noise:  # the column alone then states the noise
                columns["sigma"] = columns["sigma"] * keys["data"].pop("noise") / count**0.5
                noise = count**0.5
            if isinstance(data, Survey):
                layout = station_columns(data.stations.names, data.rows) | {
                    "strength": data.strengths
                }
            writers[_TABLE] = partial(exports.write_columns, columns=layout | columns)
            if _REFERENCE in names:
                before = simulate(problem, None, relative_noise=0).data.table()[1]["value"]
                writers[_REFERENCE] = partial(
                    exports.write_columns, columns=layout | {"value": before}
                )
        output.write(writers | {_CASE: lambda path: path.write_text(tomli_w.dumps(keys), "utf-8")})
    level = f"the noise level {noise:.4g}" if arguments.noise else "no noise"
    process.say(f"{out / _TABLE} holds {count:,} values with {level}.")
    process.say(f"To find their {problem.sought.name}: fdinverse solve {out / _CASE}")
    return 0


def _points(arguments: Namespace, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of Diracs or dipoles, and their weights or moments."""
    axes, given = list("XYZ"[:dim]), arguments.dipole or arguments.dirac or []
    flag = "--dipole" if arguments.dipole else "--dirac"
    rest = [f"P{x}" for x in axes] if arguments.dipole else ["WEIGHT"]
    try:
        rows = np.array([x.split(",") for x in given], dtype=float)
    except ValueError:
        rows = np.empty(0)
    if rows.shape[1:] != (dim + len(rest),) or not np.isfinite(rows).all():
        raise InputError(f"{flag} needs the numbers {','.join(axes + rest)}")
    return rows[:, :dim], rows[:, dim:] if arguments.dipole else rows[:, -1]


def _case_keys(case: Case, out: Path, noise: float | None) -> dict[str, Any]:
    """Return the case that solves for the simulated data, with its paths as seen from `out`."""
    keys, data = case.keys.model_dump(exclude_unset=True, exclude_none=True), case.keys.data
    kept = {
        key: keys["data"][key] for key in data.given("region", "boundary", "radius", "encoding")
    }
    keys["data"] = {next(iter(data.given("sensors", "image", "survey")), "grid"): _TABLE} | kept
    keys["data"] |= {"reference": _REFERENCE} if case.keys.data.reference else {}
    if noise is not None:
        keys["data"]["noise"] = float(noise)
        keys[case.keys.section].pop("alpha", None)
        keys.get("accuracy", {}).pop("tolerance", None)  # the noise now sets the accuracy

    def moved(name: str) -> str:
        return os.path.relpath(case.file(name).resolve(), out.resolve())

    def with_paths(value: Any) -> Any:
        if is_file(value):
            return {"file": moved(value["file"])}
        if isinstance(value, dict):
            return {key: with_paths(x) for key, x in value.items()}
        return list(map(with_paths, value)) if isinstance(value, list) else value

    domain, given = keys.pop("domain"), case.keys.domain.file
    if given is not None:
        domain["file"] = moved(given) if isinstance(given, str) else list(map(moved, given))
    stations = keys.pop("stations", {})
    if case.keys.data.survey is not None:  # a file in pyGIMLi's format has its own
        stations["file"] = moved(stations.get("file", case.keys.data.survey))
    return {"domain": domain} | with_paths(keys) | ({"stations": stations} if stations else {})
