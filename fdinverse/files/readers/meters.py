"""Which format the file of a resistivity meter has."""

import re
from pathlib import Path

from .field_file import FieldFile, unreadable
from .res2dinv import is_res2dinv, read_res2dinv
from .syscal import is_syscal, read_syscal
from .tables import MAX_BYTES
from .text import read_text, start_of
from .unified import is_unified, read_unified
from .workbooks import is_workbook

_BY_ENDING = {
    ".bin": "a binary file, as a Syscal meter writes it",
    ".stg": "a file of an AGI SuperSting",
    ".amp": "a file of an ABEM Terrameter",
    ".s4k": "a file of an ABEM Terrameter",
    ".db": "a database, as an ABEM Terrameter LS writes it",
    ".tx0": "a file of a Lippmann 4point light",
    ".gpd": "a file of a PASI meter",
    ".flw": "a file of a Geotom meter",
    ".wen": "a file of a Geotom meter",
    ".urf": "in AGI's universal resistivity format",
    ".srv": "an E4D survey",
}
_BY_START = {
    r"Advanced Geosciences": _BY_ENDING[".stg"],
    r"Filename:.*\s+Instrument ID:": _BY_ENDING[".amp"],
    r"[^#\n]*[a-z].*\n(\s*\d+ *\n){2}((\s*\d+\.\d* *\n){2}|\s*Nonuniform)": "in Res3DInv's format",
}


def read_field_file(path: Path, encoding: str | None = None) -> FieldFile | None:
    """Return what a meter's file holds, or None for another file. Refuse formats by their name."""
    if not start_of(path, MAX_BYTES) or is_workbook(path, MAX_BYTES):
        return None
    if name := _BY_ENDING.get(path.suffix.lower()):
        raise unreadable(path, name)
    lines = read_text(path, MAX_BYTES, encoding).split("\n")
    for pattern, other in _BY_START.items():
        if re.match(pattern, "\n".join(x[:200] for x in lines[:8])):
            raise unreadable(path, other)
    if is_res2dinv(lines):
        return read_res2dinv(path, lines)
    if is_syscal(lines):
        return read_syscal(path, lines, encoding)
    return read_unified(path, lines) if is_unified(lines) else None
