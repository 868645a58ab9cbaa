"""Find a bounded force that turns the eddy in a driven cavity into two.

Run it with `python -m fdinverse.problems.cavity`. It draws cavity.png.
"""

import firedrake as fd
from firedrake import div, dx, grad, inner, pi, sin

import fdinverse as fdi

WALLS, LID = [1, 2, 3], 4


def stokes(mesh: fd.MeshGeometry) -> fdi.PDE:
    space = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    flow, force = fd.Function(space), fd.Function(fd.VectorFunctionSpace(mesh, "DG", 1))
    (u, p), (v, q) = fd.split(flow), fd.TestFunctions(space)
    residual = (0.1 * inner(grad(u), grad(v)) - p * div(v) - q * div(u) - inner(force, v)) * dx
    x, _ = fd.SpatialCoordinate(mesh)
    lid = fd.DirichletBC(space.sub(0), fd.as_vector([4 * x * (1 - x), 0]), LID)
    pressure = fd.VectorSpaceBasis(constant=True, comm=mesh.comm)
    nullspace = fd.MixedVectorSpaceBasis(space, [space.sub(0), pressure])
    bcs = [lid, fd.DirichletBC(space.sub(0), 0, WALLS)]
    return fdi.PDE(residual, flow, control=force, bcs=bcs, observed=u, nullspace=nullspace)


def problem() -> fdi.Problem:
    cavity = fd.UnitSquareMesh(8, 8)
    x, y = fd.SpatialCoordinate(cavity)
    two_eddies = fdi.Field(fd.curl(0.1 * sin(pi * x) * sin(2 * pi * x) * sin(pi * y) ** 2))
    bounded, settings = fdi.L2(bounds=(-8, 8)), fdi.Settings(alpha=1e-4)
    return fdi.Problem(cavity, model=stokes, data=two_eddies, penalty=bounded, settings=settings)


if __name__ == "__main__":
    fdi.plot(fdi.solve(problem()), "cavity.png")
