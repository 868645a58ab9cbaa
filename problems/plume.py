"""Find where a plume began, from wells downstream, in a flow that is computed on each mesh.

Run it with `python -m fdinverse.problems.plume`. It draws plume.png.
"""

import firedrake as fd
import numpy as np
from firedrake import dot, dx, grad

import fdinverse as fdi

INLET, OUTLET = 1, 2


def transport(mesh: fd.MeshGeometry) -> fdi.PDE:
    space, (x, y) = fd.FunctionSpace(mesh, "CG", 2), fd.SpatialCoordinate(mesh)
    head, c, rate = (fd.Function(space) for _ in range(3))
    v, start = fd.TestFunction(space), fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    flow = -(1 - 0.9 * fd.exp(-15 * ((x - 1) ** 2 + (y - 0.3) ** 2))) * grad(head)  # round clay
    fd.solve(dot(flow, grad(v)) * dx == 0, head, fd.DirichletBC(space, 2 - x, [INLET, OUTLET]))
    residual = ((rate + dot(flow, grad(c))) * v + 0.03 * dot(grad(c), grad(v))) * dx
    clean = fd.DirichletBC(space, 0, INLET)
    return fdi.PDE(residual, c, control=start, bcs=clean, rate=rate, initial=start)


def problem() -> fdi.Problem:
    aquifer = fd.RectangleMesh(12, 6, 2, 1)
    wells = [(x, y) for x in (0.7, 1.1, 1.5) for y in (0.2, 0.4, 0.6, 0.8)]
    times = np.repeat([0.2, 0.4, 0.6, 0.8], len(wells))
    data, penalty = fdi.Sensors(4 * wells, 0 * times, times=times), fdi.H1(nonnegative=True)
    planned = fdi.Problem(aquifer, model=transport, data=data, penalty=penalty, time=fdi.Time())
    x, y = fd.SpatialCoordinate(aquifer)
    spill = fd.exp(-20 * ((x - 0.5) ** 2 + (y - 0.6) ** 2))
    return fdi.simulate(planned, spill, relative_noise=0.02)


if __name__ == "__main__":
    fdi.plot(fdi.solve(problem()), "plume.png")
