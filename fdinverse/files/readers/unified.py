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
_UNITS = {  # the format ignores case, so m is always milli
    "mv": 1e-3, "uv": 1e-6, "μv": 1e-6, "ma": 1e-3, "ua": 1e-6, "μa": 1e-6, "%": 1e-2, "cm": 1e-2,
    "mm": 1e-3, "km": 1e3, "kohm": 1e3, "mohm": 1e-3,
}  # fmt: skip
_PLAIN_UNITS = {"", "v", "a", "m", "ohm", "ohmm", "ohmmeter", "ohm*m", "ohm.m", "ω", "ωm", "1", "-"}
_USED = "x", "y", "z", "a", "b", "m", "n", "r", "u", "i", "rhoa", "k", "err", "valid"
Lines = Iterator[tuple[int, str]]


def is_unified(path: Path, encoding: str | None = None) -> bool:
    """Return whether a file is in this format, which starts with the number of its electrodes."""
    if not start_of(path, MAX_BYTES) or is_workbook(path, MAX_BYTES):
        return False
    lines = read_text(path, MAX_BYTES, encoding).split("\n", 1000)
    contents = filter(str.strip, (line.partition("#")[0] for line in lines))
    first, second = next(contents, ""), next(contents, "")
    return bool(_COUNT.fullmatch(first)) and not re.search(r"[a-df-z]", second, re.IGNORECASE)


def read_unified(
    path: Path, dim: int, with_values: bool = True, encoding: str | None = None
) -> tuple[Table, Table]:
    """Return the stations and the survey, with the columns of our own tables and `relative`."""
    lines = enumerate(read_text(path, MAX_BYTES, encoding).split("\n"), start=1)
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
    if "err" in known and _unit(data.headings["err"]).casefold().endswith(("ohm", "ω")):
        transfers = np.abs(columns["value"] / columns["strength"])
        columns["relative"] = known["err"] / np.where(transfers > 0, transfers, np.inf)
    elif "err" in known:
        columns["relative"] = known["err"] if _unit(data.headings["err"]) else _relative(data)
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


def _positions(places: Table, dim: int) -> dict[str, np.ndarray]:
    """Return the electrodes' coordinates. A profile has its height as y or as z."""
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
    """Return each row's value and strength, from the first it has of r, of u with i,
    and of rhoa.
    """
    if not ({"r", "rhoa"} & known.keys() or {"u", "i"} <= known.keys()):
        raise InputError(f"{data.path} has no readings: it needs r, or u and i, or rhoa")
    zeros = np.zeros(len(data.lines))
    r, u, i, rhoa, k = (known.get(name, zeros) for name in ("r", "u", "i", "rhoa", "k"))
    has_r, has_u = np.nan_to_num(r) != 0, np.nan_to_num(u * i) != 0
    # Electrodes in a plane are lines, unless a row shows that the file's factors are for points.
    are_lines = dim == 2 and not (has_r | has_u).any()
    with np.errstate(all="ignore"):
        plain = _half_space(data, places, dim, are_lines) if rhoa.any() else zeros
        apparent = np.where(k != 0, rhoa / k, rhoa * plain)
    values = np.select([has_r, has_u, rhoa != 0], [r, u, apparent], r + u)
    return {"value": values, "strength": np.where(~has_r & has_u, i, 1.0)}


def _half_space(data: Table, places: Table, dim: int, are_lines: bool) -> np.ndarray:
    """Return the transfers at resistivity 1. If no electrode lies above 0, they may be buried."""
    points = np.column_stack([*_positions(places, max(dim, 2)).values()])
    is_buried = points[:, -1].max() <= 0
    mirrored = np.column_stack([points[:, :-1], -points[:, -1]]) if is_buried else points
    transfers, charges = np.zeros((2, len(data.lines)))
    for first, second, sign in (("a", "m", 1), ("a", "n", -1), ("b", "m", -1), ("b", "n", 1)):
        ends = np.nan_to_num([data.columns.get(x, 0 * transfers) for x in (first, second)])
        i, j = ends.clip(1, len(points)).astype(int) - 1
        distances = np.array([np.linalg.norm(points[i] - x[j], axis=1) for x in (points, mirrored)])
        potentials = -np.log(distances) / 2 if are_lines else 1 / (4 * distances)
        transfers += np.where(ends.all(axis=0), sign * potentials.sum(axis=0) / np.pi, 0)
        charges += sign * ends.all(axis=0)
    if are_lines and charges.any() and not data.columns.get("k", 0 * charges).all():
        raise InputError(
            f"{data.row(int(np.argmax(charges != 0)))}: between two lines alone there is no "
            "apparent resistivity; give r, or a 3D domain"
        )
    return transfers


def _relative(data: Table) -> np.ndarray:
    if not np.nanmedian(errors := data.columns["err"]) >= 1:
        return errors
    warn(f"{data.path}: most of its errors are 1 or more, and are read as percent")
    return errors / 100
