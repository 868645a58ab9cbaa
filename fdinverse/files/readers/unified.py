"""The unified data format of pyGIMLi and BERT: a block of electrodes, and one of readings."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError, warn
from .numbers import parse_columns
from .rows import name_rows
from .tables import MAX_BYTES, Table
from .text import quoted, read_text, start_of
from .workbooks import is_workbook

_COUNT = re.compile(r"\s*(\d{1,9})\s*(#.*)?")
_ALIASES = {
    "c1": "a", "c2": "b", "p1": "m", "p2": "n", "v": "u", "rho": "r", "res": "r", "ra": "rhoa",
    "rho_a": "rhoa", "rs": "rhoa", "error": "err", "std": "err",
}  # fmt: skip
_TOKEN = re.compile(r"([^/(\[]*)[/(\[]?([^)\]]*)[)\]]?")
_UNITS = {
    "mV": 1e-3, "mv": 1e-3, "uV": 1e-6, "µV": 1e-6, "mA": 1e-3, "ma": 1e-3, "uA": 1e-6, "µA": 1e-6,
    "%": 1e-2, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "kOhm": 1e3, "mOhm": 1e-3,
}  # fmt: skip
_PLAIN_UNITS = {"", "v", "a", "m", "ohm", "ohmm", "ohm*m", "ohm.m", "ω", "ωm", "1", "-"}
_USED = "x", "y", "z", "a", "b", "m", "n", "r", "u", "i", "rhoa", "k", "err", "valid"
Lines = Iterator[tuple[int, str]]


def is_unified(path: Path) -> bool:
    """Such a file starts with the number of its electrodes."""
    if not start_of(path, MAX_BYTES) or is_workbook(path, MAX_BYTES):
        return False
    lines = (x for x in read_text(path, MAX_BYTES).split("\n", 1000) if x.partition("#")[0].strip())
    first, second = next(lines, ""), next(lines, "")
    return bool(_COUNT.fullmatch(first)) and not re.search(
        r"[a-df-z]", second.partition("#")[0], re.I
    )


def read_unified(path: Path, dim: int, with_values: bool = True) -> tuple[Table, Table]:
    """The stations and the survey, with the columns of our own tables and `relative`."""
    lines = enumerate(read_text(path, MAX_BYTES).split("\n"), start=1)
    places = _block(path, lines, "electrodes", {"x"}, ["x", "y", "z"])
    data = _block(path, lines, "readings", {"a", "m"}, ["a", "b", "m", "n", "rhoa", "err"])
    for number, line in ((n, x.partition("#")[0]) for n, x in lines):
        if len(line.split()) > 3:  # only the topography may follow
            raise InputError(f"{path}, row {number}: there are more readings than it announces")
        if line.strip():
            break
    if "valid" in data.columns and not (valid := data.columns["valid"] != 0).all():
        if not valid.any():
            raise InputError(f"{path} marks every reading as not valid")
        warn(f"{name_rows(path, data.lines[~valid].tolist())}: marked as not valid, and left out")
        data = data.select(valid)
    # pyGIMLi writes zeros for what it does not know.
    known = {key: x for key, x in data.columns.items() if np.nan_to_num(x).any()}
    names = {role: np.array([f"{x:g}" for x in known[role]]) for role in "abmn" if role in known}
    columns = _transfers(data, known, places, dim) if with_values else {}
    columns = {"strength": np.ones(len(data.lines)), "value": np.ones(len(data.lines))} | columns
    if "err" in known:
        columns["relative"] = _relative(path, known["err"])
    survey = Table(path, columns, data.lines, data.headings, texts=names)
    return Table(path, _positions(places, dim), places.lines, places.headings), survey


def _block(path: Path, lines: Lines, kind: str, needed: set[str], tokens: list[str]) -> Table:
    number, line = next(((n, x) for n, x in lines if x.partition("#")[0].strip()), (0, ""))
    if not (found := _COUNT.fullmatch(line)) or not (count := int(found[1])):
        place = f"row {number} is {quoted(line.strip())}" if number else "it ends before"
        raise InputError(f"{path} should give the number of its {kind}, but {place}")
    rows, numbers, is_named = list[list[str]](), list[int](), False
    for number, line in lines:
        cells, _, remark = (x.split() for x in line.partition("#"))
        if not cells and not rows and needed <= {_name(x) for x in remark}:
            tokens, is_named = remark, True
        if cells:
            rows.append(cells)
            numbers.append(number)
        if len(rows) == count:
            break
    if not is_named and rows:
        tokens = tokens[: len(rows[0])]
    for row, number in zip(rows, numbers, strict=True):
        if len(row) != len(tokens):
            raise InputError(
                f"{path}, row {number} has {len(row)} fields, but the {kind} have the columns "
                f"{' '.join(tokens)[:200]}; check it, and the file's count of {count:,}"
            )
    if len(rows) < count:
        raise InputError(f"{path} announces {count:,} {kind}, but has only {len(rows):,}")
    headings = {_name(x): x for x in tokens if _name(x) in _USED}
    cells_of = {key: [row[tokens.index(x)] for row in rows] for key, x in headings.items()}
    table = Table(path, {}, np.array(numbers), headings)
    for key, values in parse_columns(cells_of, None, table.row).items():
        table.columns[key] = values * _factor(path, headings[key])
    return table


def _name(token: str) -> str:
    name = re.split(r"[/(\[]", token)[0].casefold()
    return _ALIASES.get(name, name)


def _factor(path: Path, token: str) -> float:
    unit = found[2] if (found := _TOKEN.fullmatch(token)) else token
    if unit not in _UNITS and unit.casefold() not in _PLAIN_UNITS:
        raise InputError(f"{path}: the unit of {quoted(token)} is unknown; give it in SI units")
    return _UNITS.get(unit, 1.0)


def _positions(places: Table, dim: int) -> dict[str, np.ndarray]:
    """A profile has its height as y or as z."""
    x, y, z = (places.columns.get(axis, 0.0 * places.lines) for axis in "xyz")
    if dim == 3:
        return {"x": x, "y": y, "z": z}
    if np.count_nonzero([np.ptp(y), np.ptp(z)]) >= dim:
        raise InputError(
            f"{places.path}: the electrodes need more dimensions than the domain's {dim}"
        )
    is_upright = np.ptp(z) or not (np.ptp(y) or y.any())
    return {"x": x} | ({"y": z if is_upright else y} if dim == 2 else {})


def _transfers(
    data: Table, known: dict[str, np.ndarray], places: Table, dim: int
) -> dict[str, np.ndarray]:
    if "r" in known:
        return {"value": known["r"]}
    if {"u", "i"} <= known.keys():
        return {"value": known["u"], "strength": known["i"]}
    if "rhoa" not in known:
        raise InputError(f"{data.path} has no readings: it needs r, or u and i, or rhoa")
    if dim < 3:
        warn(
            f"{data.path} has apparent resistivities, which mostly stand for point electrodes in "
            "space; in 2D each electrode is a line. For a profile, give a 3D domain"
        )
    with np.errstate(all="ignore"):
        factors = known["k"] if "k" in known else 1 / _half_space(data, places)
        return {"value": known["rhoa"] / factors}


def _half_space(data: Table, places: Table) -> np.ndarray:
    """The transfers at resistivity 1. Electrodes that all lie at or below z = 0 may be buried."""
    points = np.column_stack([*_positions(places, 3).values()])
    height = 2 if "z" in places.columns else 1
    is_buried = points[:, height].max() <= 0 and (
        "z" in places.columns or np.ptp(points[:, 1]) == 0
    )
    mirrored = points * np.where(np.arange(3) == height, -1, 1) if is_buried else points
    transfers = np.zeros(len(data.lines))
    for first, second, sign in (("a", "m", 1), ("a", "n", -1), ("b", "m", -1), ("b", "n", 1)):
        ends = np.nan_to_num([data.columns.get(x, 0 * transfers) for x in (first, second)])
        i, j = ends.clip(1, len(points)).astype(int) - 1
        inverses = sum(1 / np.linalg.norm(points[i] - x[j], axis=1) for x in (points, mirrored))
        transfers += np.where(ends.all(axis=0), sign * inverses / (4 * np.pi), 0)
    return transfers


def _relative(path: Path, errors: np.ndarray) -> np.ndarray:
    if not np.nanmedian(errors) >= 1:
        return errors
    warn(f"{path}: most of its errors are 1 or more, and are read as percent")
    return errors / 100
