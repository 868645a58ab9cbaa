"""Bring the checkpoints of earlier releases to today's format.

They name no kinds, which therefore follow from the arrays and the entries that they hold.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from adaptivity.mesh.finder import CellFinder, slopes_of
from adaptivity.mesh.piece import MeshArrays

from ..geometry import bernstein
from ..geometry.patches import Patch
from ..results.answers import NO_SOURCE

OLD_FORMATS = 1, 2, 3

Arrays = dict[str, np.ndarray]

_FOUND_BY_ENTRY = {
    "unknown": "FoundCoefficient",
    "dipoles": "FoundDipoles",
    "point_sources": "FoundPoints",
    "sources": "FoundDiracs",
}


def migrated(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    summary, points = {"degree": 1} | header["summary"], arrays["points"]
    found = next((name for key, name in _FOUND_BY_ENTRY.items() if key in summary), "FoundDensity")
    others = [
        name for key, name in (("l_curve", "LCurve"), ("answers", "Answers")) if key in summary
    ]
    for answer in summary.get("answers", {}).values():
        answer["is_empty"] = (answer.get("note") or "").startswith(NO_SOURCE)
    kind = "image" if "extent" in arrays else "field"
    if arrays["observed"].dtype != bool:
        kind = "survey" if "stations" in arrays else "sensors"
    maps = [name for name in ("coefficient", "coverage") if name in arrays]
    named = {"summary": summary, "findings": [found, *others], "data": kind, "maps": maps}

    data = arrays["data"]
    lacking = {
        "box": arrays.get("bounds", np.array([points.min(axis=0), points.max(axis=0)])),
        "labels": np.arange(1, len(data) + 1).astype(str),
        "places": arrays["observed"],
    }
    fitted = arrays["fitted"] if "fitted" in arrays else _fitted(arrays, kind)
    shaped = {"fitted": fitted, "used": arrays.get("used", ~np.isnan(data))}
    shaped = {name: array.reshape(data.shape) for name, array in shaped.items()}
    return {"chart": None} | header | named, lacking | arrays | shaped


def _fitted(arrays: Arrays, kind: str) -> np.ndarray:
    """Return the stored state where it was observed."""
    mesh, state = MeshArrays(*(arrays[x.name] for x in fields(MeshArrays))), arrays["state"]
    if kind == "field":
        return Patch.on(mesh, state, arrays["observed"]).values
    corners = mesh.points[mesh.cells]
    cells, shares = CellFinder(corners, slopes_of(corners))(arrays["observed"])
    return (state[cells] * bernstein.basis(shares, bernstein.degree_of(mesh.dim, state)).T).sum(
        axis=1
    )
