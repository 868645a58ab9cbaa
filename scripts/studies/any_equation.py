"""The figures of docs/equations.md. Run it with nothing else running."""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import firedrake as fd
import firedrake.adjoint  # noqa: F401 - it lets pyadjoint tape Firedrake
import numpy as np
import pyadjoint
from firedrake import dx, grad, inner
from firedrake.petsc import PETSc
from mpi4py import MPI

import fdinverse as fdi
from adaptivity.mesh.piece import MeshArrays

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
from equations import EQUATIONS

ERROR = 1e-4  # of the cost, that the problems at a corner must reach
MOST_CELLS = 300  # along a unit: a million unknowns at degree 2
RIM = "on_boundary"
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
    """Return [-1, 1]² without its lower right quarter, with so many cells along a unit.

    The two sides at the inner corner have the tag 1, and half of the top has 2.
    """
    axis = np.linspace(-1, 1, 2 * cells + 1)
    points = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=2).reshape(-1, 2)
    numbers = np.arange(len(points)).reshape(len(axis), -1)
    corners = numbers[:-1, :-1].ravel()
    corners = corners[(points[corners, 0] < -1e-9) | (points[corners, 1] > -1e-9)]
    offsets = np.array([[0, len(axis), len(axis) + 1], [0, len(axis) + 1, 1]])
    used, triangles = np.unique(corners[:, None, None] + offsets, return_inverse=True)
    lines = {1: [*numbers[cells, :cells], *numbers[cells:, cells]], 2: numbers[cells:, -1]}
    lines = {tag: np.searchsorted(used, line) for tag, line in lines.items()}
    sides = np.array([[*ends, tag] for tag, line in lines.items() for ends in pairwise(line)])
    arrays = MeshArrays(points[used], triangles.reshape(-1, 3), np.empty((0, 2), dtype=int), sides)
    return arrays.distribute(MPI.COMM_WORLD)


class Corner(NamedTuple):
    """Poisson's equation on that shape, with the data 1 and the state 0 on the `held` sides."""

    held: Any
    alpha: float
    degree: int

    def exact(self) -> float:
        sides = [] if self.held == RIM else [fdi.Dirichlet(0, where=self.held), fdi.Neumann(0)]
        model = fdi.Diffusion(boundary=sides)
        problem = fdi.Problem(l_shape(4), model=model, data=fdi.Field(1), penalty=fdi.L2())
        proved = fdi.solve(problem, alpha=self.alpha, tolerance=ERROR / 20).certificate
        return (proved.lower + proved.upper) / 2

    def equation(self, mesh: fd.MeshGeometry) -> fdi.PDE:
        space = fd.FunctionSpace(mesh, "CG", self.degree)
        y, v, f = fd.Function(space), fd.TestFunction(space), fd.Function(space)
        held = fd.DirichletBC(space, 0, self.held)
        return fdi.PDE((inner(grad(y), grad(v)) - f * v) * dx, y, control=f, bcs=held)

    def adaptive(self) -> float:
        problem = fdi.Problem(l_shape(4), model=self.equation, data=fdi.Field(1), penalty=fdi.L2())
        return fdi.solve(problem, alpha=self.alpha, tolerance=ERROR).cost

    def uniform(self, cells: int, method: str, size: float) -> float:
        """A taped solve under TAO. It and the L2 Riesz map keep their factorisations."""
        space = fd.FunctionSpace(l_shape(cells), "CG", self.degree)
        y, f, v = fd.Function(space), fd.Function(space), fd.TestFunction(space)
        with pyadjoint.set_working_tape():
            pyadjoint.continue_annotation()
            forms = inner(grad(fd.TrialFunction(space)), grad(v)) * dx, f * v * dx
            held = fd.DirichletBC(space, 0, self.held)
            equation = fd.LinearVariationalProblem(*forms, y, held, constant_jacobian=True)
            fd.LinearVariationalSolver(equation, solver_parameters=CHOLESKY).solve()
            # Over alpha, the Hessian is nearly the Riesz map, from which lmvm starts.
            cost = fd.assemble(((y - 1) ** 2 / fd.Constant(self.alpha) + f**2) * dx) / 2
            riesz = fd.RieszMap(space, "L2", constant_jacobian=True, solver_parameters=CHOLESKY)
            functional = pyadjoint.ReducedFunctional(cost, pyadjoint.Control(f, riesz_map=riesz))
            pyadjoint.pause_annotation()
        # The optimiser may leave a tenth of the error. Its gap is at most |gradient|² / 2.
        stop = {"tao_gatol": np.sqrt(0.2 * ERROR * size / self.alpha), "tao_grtol": 0}
        options = {"tao_type": method, "tao_gttol": 0, **stop}
        solver = pyadjoint.TAOSolver(pyadjoint.MinimizationProblem(functional), options)
        solver.solve()
        return solver.tao.getObjectiveValue() * self.alpha


def corner(cases: list[str]) -> None:
    """Our whole run, beside pyadjoint on the one uniform mesh that its rate says it needs."""
    for problem in (
        Corner(2, 1e-2, 2),
        Corner(1, 1e-2, 2),
        Corner(RIM, 1e-2, 2),
        Corner(RIM, 1e-2, 1),
    ):
        exact, (ours, cost) = problem.exact(), timed(problem.adaptive)
        errors = [abs(problem.uniform(x, "lmvm", exact) / exact - 1) for x in (16, 32)]
        cells = int(32 * (errors[1] / ERROR) ** (1 / np.log2(errors[0] / errors[1])))
        cells = min(cells + 1, MOST_CELLS)
        theirs, found = timed(partial(problem.uniform, cells, "lmvm", exact), 1)
        newton = [timed(partial(problem.uniform, 32, x, exact), 1)[0] for x in ("nls", "lmvm")]
        PETSc.Sys.Print(
            f"{problem}: the error {cost / exact - 1:.1e} in {ours:.1f} s. With {cells} cells "
            f"along a unit, pyadjoint has {found / exact - 1:.1e} in {theirs:.1f} s, which is "
            f"{theirs / ours:.1f} times as long. At 32 cells, nls takes "
            f"{newton[0] / newton[1]:.1f} times as long as lmvm.",
            flush=True,
        )


if __name__ == "__main__":
    studies = {x.__name__: x for x in (estimates, formulations, corner)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("cases", nargs="*", help="the nonlinear case files for `formulations`")
    arguments = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    studies[arguments.study](arguments.cases)
