"""Minimise a program by TAO: by one of its own types, or by our interior-point method as one."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..errors import InputError, NotConverged
from ..fem import linear
from ..statement.settings import INTERIOR_POINT
from .active_set import active_set
from .goal import Goal, Minimum
from .interior_point import Monitor, interior_point
from .program import Program
from .scaled import Hessian, Scaled

_OPTIONS = {
    "tao_max_it": 500, "tao_gatol": 0, "tao_grtol": 0, "tao_gttol": 0,  # only the gap ends a solve
    # The damping of `Scaled` takes the place of a first radius and of TAO's own shifts.
    "tao_trust0": 1e9, "tao_bnk_init_type": "constant", "tao_bnk_imax": 0,
    "tao_bnk_as_tol": 1e-14, "tao_bnk_ksp_max_it": 3,
}  # fmt: skip
_IGNORE_BOUNDS, _NEWTON = ("lmvm", "nls", "ntr"), ("nls", "ntr", "bnls", "bntr")
_Reason = PETSc.TAO.ConvergedReason


def minimise(program: Program, goal: Goal) -> Minimum:
    """Minimise a `Program` by the optimiser that the `Goal` names, to that goal's accuracy."""
    comm, scaled = program.comm, Scaled(program)
    solution = PETSc.Vec().createWithArray(program.centre / scaled.unit, comm=comm)
    tao, method = PETSc.TAO().create(comm), _Method(scaled, goal)
    tao.setSolution(solution)
    tao.setObjectiveGradient(scaled.evaluate, solution.duplicate())
    if program.bounds:
        bounds = [b / scaled.unit for b in (program.lower, program.upper)]
        tao.setVariableBounds([PETSc.Vec().createWithArray(b, comm=comm) for b in bounds])
    if goal.optimiser == INTERIOR_POINT:
        tao.setType(PETSc.TAO.Type.PYTHON)
        tao.setPythonContext(method)
    own_type = {} if goal.optimiser == INTERIOR_POINT else {"tao_type": goal.optimiser}
    petsctools.set_from_options(tao, _OPTIONS | own_type, "fdinverse_source_")
    if (name := tao.getType()) != PETSc.TAO.Type.PYTHON:
        _require_suitable(name, program)
        tao.setConvergenceTest(method.test)
        hessian = Hessian(scaled, np.ones(len(scaled.unit), dtype=bool))
        tao.setHessian(scaled.damp, hessian.matrix())
        if name in _NEWTON:
            scaled.cost_unit *= 1e-8  # they take a gradient below 4e-11 for 0
            tao.getKSP().getPC().setType(PETSc.PC.Type.PYTHON)
            tao.getKSP().getPC().setPythonContext(hessian)
    with petsctools.inserted_options(tao):
        tao.solve()

    iterations, reason = tao.getIterationNumber(), tao.getConvergedReason()
    values = np.clip(scaled.point(solution), program.lower, program.upper)
    tao.destroy()
    if method.error is not None:
        raise method.error
    if reason <= 0:
        raise NotConverged(
            f"TAO's {name} did not converge in {iterations} iterations "
            f"({linear.reason_name(_Reason, reason)}); use {INTERIOR_POINT!r}"
        )
    inverse = partial(program.inverse_hessian, values)
    return Minimum(values, iterations, inverse, method.excess, method.warm_start)


@contextmanager
def monitor(prefix: str, comm: MPI.Comm) -> Iterator[Monitor]:
    """Give another iteration the TAO monitors that the user asks for under this options prefix."""
    tao = PETSc.TAO().create(comm)
    tao.setSolution(PETSc.Vec().createMPI((0, None), comm=comm))  # its monitors need one
    tao.setOptionsPrefix(prefix)
    tao.setFromOptions()

    def show(iteration: int, cost: float, gap: float) -> None:
        tao.setIterationNumber(iteration)
        tao.monitor(iteration, cost, abs(gap))

    yield show
    tao.destroy()


class _Method:
    """The context of a TAO solver of type `python`, and the duality-gap test for other types.

    An `error` is kept and raised after the solve, since it must not pass through PETSc's C frames.
    """

    def __init__(self, scaled: Scaled, goal: Goal) -> None:
        self._scaled, self._goal = scaled, goal
        self.excess, self.warm_start = 0.0, goal.warm_start
        self.error: Exception | None = None

    def solve(self, tao: PETSc.TAO) -> None:
        scaled, solution, gradient = self._scaled, tao.getSolution(), tao.getSolution().duplicate()
        program, goal, centre, spent = scaled.program, self._goal, scaled.point(solution), 0

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            solution.array[:] = x / scaled.unit
            cost = tao.computeObjectiveGradient(solution, gradient)
            return cost * scaled.cost_unit, gradient.array_r * scaled.cost_unit / scaled.unit

        def show(iteration: int, cost: float, gap: float) -> None:
            tao.setIterationNumber(spent + iteration)
            tao.monitor(spent + iteration, cost / scaled.cost_unit, abs(gap) / scaled.cost_unit)

        with self._keeping_errors(tao):
            x, spent = active_set(program, objective, goal, show)
            if x is None:
                found = interior_point(program, objective, centre, goal, show)
                x, self.warm_start = found.iterate.x, found.warm_start
                self.excess = found.gap / max(goal.gap(found.cost, program), 1e-300)
            self.warm_start = self.warm_start.with_minimiser(program, x)
            solution.array[:] = x / scaled.unit
            tao.setConvergedReason(_Reason.CONVERGED_USER)

    def test(self, tao: PETSc.TAO) -> None:
        program, x = self._scaled.program, self._scaled.point(tao.getSolution())
        with self._keeping_errors(tao):
            self._goal.poll()
            cost, gradient = program(x)
            if min(program.gap(x, cost, gradient), cost) <= self._goal.gap(cost, program):
                tao.setConvergedReason(_Reason.CONVERGED_USER)
            elif tao.getIterationNumber() >= tao.getMaximumIterations():
                tao.setConvergedReason(_Reason.DIVERGED_MAXITS)

    @contextmanager
    def _keeping_errors(self, tao: PETSc.TAO) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.error = error
            tao.setConvergedReason(_Reason.DIVERGED_USER)


def _require_suitable(name: str, program: Program) -> None:
    if program.model.balance.dimension:
        raise InputError(f"TAO's {name} cannot keep a source balanced; use {INTERIOR_POINT!r}")
    if program.bounds and name in _IGNORE_BOUNDS:
        raise InputError(f"TAO's {name} ignores bounds; use {INTERIOR_POINT!r}, bnls or bntr")
