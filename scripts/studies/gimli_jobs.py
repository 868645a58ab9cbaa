"""What pyGIMLi does for the benchmark. It runs in an environment of its own."""

import json
import sys
from typing import Any

import numpy as np
import pygimli as pg
import pygimli.meshtools as mt
from pygimli.physics import ert


def invert(folder: str, area: float, refined: bool, lam: float) -> dict[str, Any]:
    """A tank whose electrodes are lines: one wavenumber near 0 makes its 2.5D solver a 2D one."""
    data, points = ert.load(f"{folder}/survey.ohm"), np.load(f"{folder}/points.npy")
    angles = np.linspace(0, 2 * np.pi, 2 * data.sensorCount(), endpoint=False)
    outline = np.column_stack([np.cos(angles), np.sin(angles)])
    plan = mt.createPolygon(outline, isClosed=True, marker=1, boundaryMarker=-1)
    for index in range(0, len(angles), 2):
        plan.node(index).setMarker(-99)
    mesh = mt.createMesh(plan, area=area, quality=33, smooth=[1, 4])
    data["k"] = np.ones(data.size())
    model = ert.ERTModelling(sr=False, verbose=False)
    model.setData(data)
    model._core.setkValues([1e-3])
    model._core.setWeights([1.0])
    model._core.setThreadCount(1)
    model._refineH2, model._refineP2 = False, refined
    model.setMesh(mesh)
    data["k"] = np.sign(data["r"]) / np.abs(model.response(np.ones(mesh.cellCount())))
    model.setData(data)
    inversion, apparent = pg.Inversion(fop=model, verbose=False), np.array(data["r"] * data["k"])
    inversion.dataTrans, inversion.modelTrans = pg.trans.TransLog(), pg.trans.TransLog()
    start = np.median(apparent)
    found = inversion.run(
        apparent, data["err"], lam=lam, startModel=start, stopAtChi1=False, dPhi=2
    )
    logs = pg.interpolate(mesh, mt.cellDataToNodeData(mesh, -np.log(found)), points)
    residuals = (np.array(inversion.response) / apparent - 1) / data["err"]
    return {"logs": list(logs), "misfit": float(np.sqrt(np.mean(np.square(residuals))))}


if __name__ == "__main__":
    print(json.dumps(invert(*json.loads(sys.argv[1]))))
