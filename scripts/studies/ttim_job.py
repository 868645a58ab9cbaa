"""TTim fits T, S and perhaps c to the rows on standard input. It runs in its own environment."""

import json
import sys

import numpy as np
import ttim

job = json.load(sys.stdin)
rows, starts = np.array(job["rows"]), job["starts"]
layers = {"z": [1, 0]}
if "c" in starts:
    layers = {"z": [2, 1, 0], "c": starts["c"], "topboundary": "semi"}
span = {"tmin": rows[:, 2].min(), "tmax": rows[:, 2].max()}
model = ttim.ModelMaq(kaq=starts["T"], Saq=starts["S"], **layers, **span)
ttim.Well(model, rw=0.01, tsandQ=[(0, job["rate"])])
model.solve(silent=True)
fit = ttim.Calibrate(model)
for name, start in starts.items():
    fit.set_parameter({"T": "kaq", "S": "Saq", "c": "c"}[name], layers=0, initial=start, pmin=0)
for index, place in enumerate(np.unique(rows[:, :2], axis=0)):
    own = rows[(rows[:, :2] == place).all(axis=1)]
    fit.series(str(index), *place, layer=0, t=own[:, 2], h=own[:, 3])
fit.fit(report=False, printdot=False)
print("\n" + json.dumps(dict(zip(starts, map(float, fit.parameters["optimal"]), strict=True))))
