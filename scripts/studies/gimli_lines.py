"""A user's script for pyGIMLi, with its defaults. It runs in an environment of its own.

gimli_lines.py SURVEY FOLDER [REFINEMENT] inverts a survey, draws it, and writes its cells. In 3D
the electrodes get a node that share of their spacing beneath them.
"""

import json
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pygimli.meshtools as mt
from pygimli.physics import ert


def invert(survey: str, folder: Path, refinement: float | None) -> None:
    data, mesh = ert.load(survey), None
    if not data.haveData("k"):
        data["k"] = ert.createGeometricFactors(data, skipCache=True)
    if not data.haveData("rhoa"):
        data["rhoa"] = data["k"] * (data["r"] if data.haveData("r") else data["u"] / data["i"])
    if refinement is not None:
        spacing = data.sensorPosition(0).distance(data.sensorPosition(1))
        plan = mt.createParaMeshPLC3D(data, paraDX=refinement * spacing)
        mesh = mt.createMesh(plan, quality=1.3)
    manager = ert.ERTManager(data)
    manager.fop._core.setThreadCount(1)  # on two cores it would else return its start model
    model, cells = manager.invert(mesh=mesh), manager.paraDomain
    centres = np.array(cells.cellCenters())[:, : cells.dim()]
    np.save(folder / "cells.npy", np.column_stack([centres, model, manager.coverage()]))
    if mesh is None:
        matplotlib.use("agg")
        manager.showResult()[0].figure.savefig(folder / "section.png")
    print(json.dumps({"chi2": manager.inv.chi2(), "vertices": manager.fop.mesh().nodeCount()}))


if __name__ == "__main__":
    invert(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]) if sys.argv[3:] else None)
