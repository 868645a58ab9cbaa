"""The table that Prosys exports from a Syscal meter. It lists each reading's positions."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from .field_file import FieldFile
from .layout import name_of
from .tables import Table, read_table

_PLACES = [axis + role for axis in "xyz" for role in "ABMN"]
# The headings of Prosys II and of Prosys III.
_OLD = {x: f"Spa.{n}" for n, x in enumerate(_PLACES, start=1)} | {
    "u": "Vp",
    "i": "In",
    "dev": "Dev.",
}
_NEW = {x: x for x in _PLACES} | {"u": "VMN", "i": "IAB", "dev": "Dev. Rho"}
_HEADERS = (
    (re.compile(r"\bSpa\.1\b", re.I), _OLD),
    (re.compile(r"\bxA\b.*\bxB\b.*\b(Rho|VMN)\b", re.I), _NEW),
)
_UNITS = {"": 1e-3, "mv": 1e-3, "ma": 1e-3, "v": 1.0, "a": 1.0}
_TITLE_LINES = 20


def is_syscal(lines: list[str]) -> bool:
    return _header(lines) is not None


def read_syscal(path: Path, lines: list[str], encoding: str | None = None) -> FieldFile:
    header, known = _header(lines) or ("", {})
    present = {name_of(x.strip(' "')) for x in re.split(r"[,;\t|]", header)}
    names = {x: y for x, y in known.items() if name_of(y) in present or x in _PLACES[:4]}
    table = read_table(path, list(names), names, ["value"], encoding=encoding)
    found, zeros = table.columns, 0.0 * table.lines
    columns = {x: found[x] * _factor(table, x) for x in "ui" if x in found}
    if (
        "rhoa" in found and (columns.get("u", zeros) >= 0).all()
    ):  # voltages may have lost their signs
        columns = {"rhoa": found["rhoa"]}
    columns |= {"stacking": found["dev"] / 100} if "dev" in found else {}
    positions = np.column_stack([found.get(x, zeros) for x in _PLACES]).reshape(-1, 3, 4).mT
    for row in np.flatnonzero(np.isnan(positions).any(axis=(1, 2)))[:1]:
        raise InputError(f"{table.row(row)}: the position of an electrode is missing")
    return FieldFile.of_positions(
        Table(path, columns, table.lines, table.headings), positions, "xyz"
    )


def _header(lines: list[str]) -> tuple[str, dict[str, str]] | None:
    """Return the line of the headings, and the heading that each column may have."""
    starts = (line[:5_000] for line in lines[:_TITLE_LINES])
    found = ((x, names) for x in starts for pattern, names in _HEADERS if pattern.search(x))
    return next(((line, names | {"rhoa": "Rho"}) for line, names in found), None)


def _factor(table: Table, role: str) -> float:
    if (unit := table.units.get(role, "").casefold()) not in _UNITS:
        raise InputError(f"{table.path}: the unit of {table.headings[role]!r} is unknown")
    return _UNITS[unit]
