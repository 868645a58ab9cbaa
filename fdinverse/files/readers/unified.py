"""The unified data format of pyGIMLi and BERT: a block of electrodes, and one of readings."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError, warn
from ...statement.limits import MOST_STATIONS
from .field_file import FieldFile
from .numbers import parse_columns
from .tables import Table
from .text import quoted

_COUNT = re.compile(r"\s*(\d{1,9})\s*(#.*)?")
_ALIASES = {
    "c1": "a", "c2": "b", "p1": "m", "p2": "n", "v": "u", "rho": "r", "res": "r", "ra": "rhoa",
    "rho_a": "rhoa", "rs": "rhoa", "error": "err", "std": "err",
}  # fmt: skip
_TOKEN = re.compile(r"([^/(\[]*)[/(\[]?([^)\]]*)[)\]]?")
_UNITS = {  # the format ignores case, so m is always milli
    "mv": 1e-3, "uv": 1e-6, "μv": 1e-6, "ma": 1e-3, "ua": 1e-6, "μa": 1e-6, "%": 1e-2, "cm": 1e-2,
    "mm": 1e-3, "km": 1e3, "kohm": 1e3, "mohm": 1e-3,
}  # fmt: skip
_PLAIN_UNITS = {"", "v", "a", "m", "ohm", "ohmm", "ohmmeter", "ohm*m", "ohm.m", "ω", "ωm", "1", "-"}
_USED = "x", "y", "z", "a", "b", "m", "n", "r", "u", "i", "rhoa", "k", "err", "valid"
Lines = Iterator[tuple[int, str]]


def is_unified(lines: list[str]) -> bool:
    """Return whether a file is in this format, which starts with the number of its electrodes."""
    contents = filter(str.strip, (line.partition("#")[0] for line in lines[:1000]))
    first, second = next(contents, ""), next(contents, "")
    return bool(_COUNT.fullmatch(first)) and not re.search(r"[a-df-z]", second, re.IGNORECASE)


def read_unified(path: Path, text: list[str]) -> FieldFile:
    lines = enumerate(text, start=1)
    places = _block(path, lines, "electrodes", {"x"}, ["x", "y", "z"])
    if len(places.lines) > MOST_STATIONS:
        raise InputError(f"{path} has more than the limit of {MOST_STATIONS:,} electrodes")
    data = _block(path, lines, "readings", {"a", "m"}, ["a", "b", "m", "n", "rhoa", "err"])
    if "err" in data.columns:
        _convert_errors(data)
    return FieldFile(places, data, _topography(path, list(lines), places))


def _topography(path: Path, lines: list[tuple[int, str]], places: Table) -> np.ndarray:
    """Return the points of the surface that may follow the readings, as rows of x, y and z."""
    number, first = next(((n, y) for n, x in lines if (y := x.partition("#")[0].strip())), (0, ""))
    if len(first.split()) > 3:
        raise InputError(f"{path}, row {number}: there are more readings than it announces")
    if not (first.isdecimal() and int(first[:9])):
        return np.zeros((0, 3))
    found = _block(path, iter(lines), "points of the surface", {"x"}, ["x", "y", "z"])
    if len(found.columns) == len(places.columns) == 2:  # one may call the height y, and the other z
        found = replace(
            found, columns=dict(zip(places.columns, found.columns.values(), strict=True))
        )
    return np.column_stack([found.columns.get(axis, 0.0 * found.lines) for axis in "xyz"])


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
        tokens = ["x", "z"] if "x" in needed and len(rows[0]) == 2 else tokens[: len(rows[0])]
    elif rows and not {_name(x) for x in tokens[len(rows[0]) :]} & set(_USED):
        tokens = tokens[: len(rows[0])]  # a remark follows them, as "position for each electrode"
    for row, number in zip(rows, numbers, strict=True):
        if len(row) != len(tokens):
            raise InputError(
                f"{path}, row {number} has {len(row)} fields, but the {kind} have the columns "
                f"{' '.join(tokens)[:200]}; check it, and the file's count of {count:,}"
            )
    if len(rows) < count:
        raise InputError(f"{path} announces {count:,} {kind}, but has only {len(rows):,}")
    headings = {_name(x): x for x in tokens if _name(x) in _USED}
    if "a" in needed and "z" in headings:  # among the readings, Z is the impedance
        headings.setdefault("r", headings.pop("z"))
    cells_of = {key: [row[tokens.index(x)] for row in rows] for key, x in headings.items()}
    table = Table(path, {}, np.array(numbers), headings)
    for key, values in parse_columns(cells_of, None, table.row).items():
        table.columns[key] = values * _factor(path, headings[key])
    return table


def _name(token: str) -> str:
    name = re.split(r"[/(\[]", token)[0].casefold()
    return _ALIASES.get(name, name)


def _unit(token: str) -> str:
    return found[2] if (found := _TOKEN.fullmatch(token)) else token


def _factor(path: Path, token: str) -> float:
    unit = _unit(token).casefold()
    if unit not in _UNITS.keys() | _PLAIN_UNITS or _unit(token) == "MOhm":  # milli or mega?
        raise InputError(f"{path}: the unit of {quoted(token)} is unknown; give it in SI units")
    return _UNITS.get(unit, 1.0)


def _convert_errors(data: Table) -> None:
    errors, unit = data.columns["err"], _unit(data.headings["err"]).casefold()
    if unit.endswith(("ohm", "ω")):
        data.columns["resistance_error"] = data.columns.pop("err")
    elif not unit and np.nan_to_num(errors).any() and np.nanmedian(errors) >= 1:
        warn(f"{data.path}: most of its errors are 1 or more, and are read as percent")
        data.columns["err"] = errors / 100
