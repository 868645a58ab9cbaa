"""The figures of docs/equations.md. Run it with nothing else running."""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import dx, grad, inner
from firedrake.petsc import PETSc
from mpi4py import MPI

import fdinverse as fdi
from adaptivity.mesh.piece import MeshArrays

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from tests.equations import EQUATIONS

ALPHA, ERROR = 1e-2, 1e-4  # of the problem at a corner, and the relative error that it must reach
CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"}


def timed(job: Callable[[], Any], runs: int = 3) -> tuple[float, Any]:
    """Return a job's median CPU time and its result, once its kernels are compiled."""
    found, seconds = job(), []
    for _ in range(runs):
        began = time.process_time()
        job()
        seconds.append(time.process_time() - began)
    return median(seconds), found


def estimates(cases: list[str]) -> None:
    """Each manufactured optimum, with the estimate over the true error on the last three meshes."""
    for kind in EQUATIONS:
        result, exact = fdi.solve(kind().problem(), tolerance=kind.tolerance), kind.cost()
        steps = result.history[-3:]
        errors = np.array([abs(x.cost - exact) for x in steps])
        middles = [abs((x.lower + x.upper) / 2 - x.cost) for x in steps] / errors
        spans = [max(x.upper, x.cost) - min(x.lower, x.cost) for x in steps] / errors
        PETSc.Sys.Print(
            f"{kind.__name__}: {result.status} on {[x.vertices for x in steps]} vertices, with the "
            f"error {errors[-1] / exact:.1e}. Over the error, the interval's middle is "
            f"{middles.round(2)} away, and it spans {spans.round(2)}. It holds the optimum on "
            f"{sum(x.lower <= exact <= x.upper for x in result.history)} of "
            f"{len(result.history)} meshes."
        )


def formulations(cases: list[str]) -> None:
    """The factorisations and the time of each case in both formulations."""
    PETSc.Log.begin()
    events = [PETSc.Log.Event(name) for name in ("MatLUFactorNum", "MatCholFctrNum")]

    def count() -> int:
        return sum(x.getPerfInfo()["count"] for x in events)

    for case in cases:
        for formulation in ("reduced", "all-at-once"):
            problem = fdi.load(case, f"model.formulation={formulation}")
            before, _ = count(), fdi.solve(problem)
            factorisations, (seconds, result) = count() - before, timed(partial(fdi.solve, problem))
            PETSc.Sys.Print(
                f"{Path(case).stem}, {formulation}: the cost {result.cost:.9g} after "
                f"{factorisations} factorisations and {seconds:.2f} s"
            )


def l_shape(cells: int) -> fd.MeshGeometry:
    """Return [-1, 1]² without its lower right quarter, with so many cells along a unit."""
    axis = np.linspace(-1, 1, 2 * cells + 1)
    points = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=2).reshape(-1, 2)
    corners = np.arange(len(points)).reshape(len(axis), -1)[:-1, :-1].ravel()
    corners = corners[(points[corners, 0] < -1e-9) | (points[corners, 1] > -1e-9)]
    offsets = np.array([[0, len(axis), len(axis) + 1], [0, len(axis) + 1, 1]])
    used, triangles = np.unique(corners[:, None, None] + offsets, return_inverse=True)
    none = np.empty((0, 3), dtype=int)
    return MeshArrays(points[used], triangles.reshape(-1, 3), none[:, :2], none).distribute(
        MPI.COMM_WORLD
    )


def adaptive(degree: int) -> float:
    def model(mesh: fd.MeshGeometry) -> fdi.PDE:
        space = fd.FunctionSpace(mesh, "CG", degree)
        y, v, f = fd.Function(space), fd.TestFunction(space), fd.Function(space)
        rim = fd.DirichletBC(space, 0, "on_boundary")
        return fdi.PDE((inner(grad(y), grad(v)) - f * v) * dx, y, control=f, bcs=rim)

    problem = fdi.Problem(l_shape(4), model=model, data=fdi.Field(1), penalty=fdi.L2())
    return fdi.solve(problem, alpha=ALPHA, tolerance=2 * ERROR).cost


def uniform(degree: int, cells: int, method: str, size: float) -> float:
    """A taped solve under TAO. It and the L2 Riesz map keep their factorisations."""
    from firedrake import adjoint
    from pyadjoint import TAOSolver

    space = fd.FunctionSpace(l_shape(cells), "CG", degree)
    y, f, u, v = (
        fd.Function(space),
        fd.Function(space),
        fd.TrialFunction(space),
        fd.TestFunction(space),
    )
    with adjoint.set_working_tape():
        adjoint.continue_annotation()
        forms, rim = (
            (inner(grad(u), grad(v)) * dx, f * v * dx),
            fd.DirichletBC(space, 0, "on_boundary"),
        )
        equation = fd.LinearVariationalProblem(*forms, y, rim, constant_jacobian=True)
        fd.LinearVariationalSolver(equation, solver_parameters=CHOLESKY).solve()
        cost = fd.assemble(((y - 1) ** 2 + ALPHA * f**2) * dx) / 2
        riesz = fd.RieszMap(space, "L2", constant_jacobian=True, solver_parameters=CHOLESKY)
        functional = adjoint.ReducedFunctional(cost, adjoint.Control(f, riesz_map=riesz))
        adjoint.pause_annotation()
    # The optimiser may leave a tenth of the error, and its gap is at most |gradient|² / 2 alpha.
    stop = {"tao_gatol": np.sqrt(0.2 * ERROR * size * ALPHA), "tao_grtol": 0, "tao_gttol": 0}
    solver = TAOSolver(adjoint.MinimizationProblem(functional), {"tao_type": method, **stop})
    solver.solve()
    return solver.tao.getObjectiveValue()


def corner(cases: list[str]) -> None:
    """Our whole run beside pyadjoint on the coarsest uniform mesh that will do, which it is told."""
    plain = fdi.Problem(l_shape(4), data=fdi.Field(1), penalty=fdi.L2())
    proved = fdi.solve(plain, alpha=ALPHA, tolerance=ERROR / 100).certificate
    exact = (proved.lower + proved.upper) / 2
    for degree in (2, 1):
        (ours, cost), cells = timed(partial(adaptive, degree)), 16
        while (error := uniform(degree, cells, "lmvm", exact) / exact - 1) > ERROR:
            cells = int(cells * np.clip((error / ERROR) ** 0.5, 1.05, 2))
        theirs = {
            x: timed(partial(uniform, degree, cells, x, exact), 1)[0] for x in ("lmvm", "nls")
        }
        PETSc.Sys.Print(
            f"degree {degree}: the error {cost / exact - 1:.1e} in {ours:.1f} s. pyadjoint needs "
            f"{cells} cells along a unit for {error:.1e}, and takes {theirs['lmvm']:.1f} s by lmvm "
            f"and {theirs['nls']:.1f} s by nls: {min(theirs.values()) / ours:.1f} times as long."
        )


if __name__ == "__main__":
    studies = {x.__name__: x for x in (estimates, formulations, corner)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("cases", nargs="*", help="the nonlinear case files for `formulations`")
    arguments = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    studies[arguments.study](arguments.cases)
