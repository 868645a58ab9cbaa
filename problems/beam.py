"""Find the load on a steel beam, from a camera's map of its displacement.

Run it with `python -m fdinverse.problems.beam`. It draws beam.png.
"""

import firedrake as fd
from firedrake import div, ds, dx, grad, inner, sym

import fdinverse as fdi

SHEAR, LAME = 8e10, 1.2e11  # Pa
LEFT, RIGHT, TOP = 1, 2, 4


def elasticity(mesh: fd.MeshGeometry) -> fdi.PDE:
    space = fd.VectorFunctionSpace(mesh, "CG", 2)
    u, v = fd.Function(space), fd.TestFunction(space)
    load = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1))
    stress = 2 * SHEAR * sym(grad(u)) + LAME * div(u) * fd.Identity(2)
    residual = inner(stress, grad(v)) * dx - inner(load, v) * ds(TOP)
    return fdi.PDE(residual, u, control=load, bcs=fd.DirichletBC(space, 0, [LEFT, RIGHT]))


def true_load(mesh: fd.MeshGeometry) -> object:
    """Return a push of about 10 MPa, which slants to the right."""
    x, _ = fd.SpatialCoordinate(mesh)
    return fd.as_vector([4e6, -1e7]) * fd.exp(-200 * (x - 0.3) ** 2)


def problem() -> fdi.Problem:
    beam = fd.RectangleMesh(15, 6, 0.5, 0.2)
    planned = fdi.Problem(beam, model=elasticity, data=fdi.Field([0, 0]), penalty=fdi.H1())
    return fdi.simulate(planned, true_load(beam), relative_noise=0.005)


if __name__ == "__main__":
    fdi.plot(fdi.solve(problem()), "beam.png")
