"""Find a pollutant's source in a river, from sensors on its way downstream.

Run it with `python -m fdinverse.problems.pollutant`. It draws pollutant.png.
"""

import numpy as np
from firedrake import SpatialCoordinate, as_vector, dot, dx, grad
from firedrake.petsc import PETSc
from ufl import Argument, Form

import fdinverse as fdi
from adaptivity import Box, mesh_shape

OUTFALL, RATE = (0.8, 0.62), 1.0


def transport(concentration: Argument, test: Argument) -> Form:
    """Return the form of diffusion, and of advection by a current that is fastest in midstream."""
    _, y = SpatialCoordinate(test.ufl_function_space().ufl_domain())
    current = as_vector([0.5 + 2 * y * (1 - y), 0])
    slope = grad(concentration)
    return (0.1 * dot(slope, grad(test)) + dot(current, slope) * test) * dx


def problem() -> fdi.Problem:
    """Return the problem, with readings that are simulated from the outfall with 1% noise."""
    river = mesh_shape(Box((0, 0), (3, 1)), {"site": Box((0.4, 0.2), (1.2, 0.8))}, mesh_size=0.08)
    banks = [(x, y) for x in np.linspace(0.3, 2.4, 8) for y in (0.05, 0.95)]
    bridge = [(1.5, y) for y in np.linspace(0.2, 0.8, 5)]
    clean_inflow = fdi.Dirichlet(0, where="left")
    survey = fdi.Problem(
        river,
        model=fdi.Model(transport, boundary=[clean_inflow, fdi.Neumann(0)]),
        data=fdi.Sensors(banks + bridge, np.zeros(len(banks + bridge))),
        penalty=fdi.Measure(region="site", nonnegative=True, weight="sensitivity"),
    )
    return fdi.simulate(survey, ([OUTFALL], [RATE]), relative_noise=0.01)


if __name__ == "__main__":
    result = fdi.solve(problem())
    fdi.plot(result, "pollutant.png")
    for (x, y), rate in result.sources or ():
        PETSc.Sys.Print(f"a source of {rate:.3f} at ({x:.3f}, {y:.3f})")
