"""The case that a meter's file stands for, if it is given without one."""

import warnings
from pathlib import Path
from typing import Any

from ..readers.meters import read_field_file
from ..readers.spreads import is_ring
from .schema import BODY, GROUND


def case_of_field_file(path: Path, encoding: str | None) -> dict[str, Any] | None:
    """Return the keys for a resistivity survey, or None if the file is no such survey."""
    with warnings.catch_warnings(action="ignore"):  # they are given when the case is built
        found = read_field_file(path, encoding)
    if found is None:
        return None
    return {
        "domain": {"shape": BODY if is_ring(found.places) else GROUND},
        "coefficient": {"name": "diffusion"},
        "stations": {"kind": "point"},
        "data": {"survey": path.name},
        "labels": {"length": "m"},
    }
