"""Minimise a ReducedFunctional within bounds by TAO."""

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from adaptivity.parallel import total

from ..errors import InputError, NotConverged
from ..fem import linear
from ..statement.settings import INTERIOR_POINT
from .goal import Goal
from .interior_point import interior_point
from .program import Program

_MAX_ITERATIONS = 500
_IGNORE_BOUNDS = ("lmvm", "nls", "ntr")


def minimise(program: Program, goal: Goal) -> tuple[np.ndarray, int]:
    """The minimiser's unknowns, and the number of iterations."""
    comm, scaled = program.forward.comm, _Scaled(program)
    solution = PETSc.Vec().createWithArray(program.centre / scaled.unit, comm=comm)
    tao = PETSc.TAO().create(comm)
    tao.setSolution(solution)
    tao.setObjectiveGradient(scaled.evaluate, solution.duplicate())
    hessian = PETSc.Mat().createPython([solution.sizes] * 2, linear.Operator(scaled.hessian), comm)
    tao.setHessian(lambda *_: None, hessian)
    if program.bounds:
        bounds = [np.clip(b / scaled.unit, -1e300, 1e300) for b in (program.lower, program.upper)]
        tao.setVariableBounds([PETSc.Vec().createWithArray(b, comm=comm) for b in bounds])

    method = _InteriorPoint(scaled, goal)
    options: dict[str, object] = {"tao_max_it": _MAX_ITERATIONS}
    if goal.optimiser == INTERIOR_POINT:
        tao.setType(PETSc.TAO.Type.PYTHON)
        tao.setPythonContext(method)
    else:
        options["tao_type"] = goal.optimiser
    petsctools.set_from_options(tao, options, "fdinverse_source_")
    if tao.getType() != PETSc.TAO.Type.PYTHON:
        _require_suitable(tao.getType(), program)
        tao.setConvergenceTest(method.test)
    with petsctools.inserted_options(tao):
        tao.solve()

    iterations, reason = tao.getIterationNumber(), tao.getConvergedReason()
    values = np.clip(solution.array_r * scaled.unit, program.lower, program.upper)
    name = tao.getType()
    tao.destroy()
    if method.error is not None:
        raise method.error
    if reason <= 0:
        raise NotConverged(
            f"TAO's {name} did not converge in {iterations} iterations "
            f"({linear.reason_name(PETSc.TAO.ConvergedReason, reason)}); use {INTERIOR_POINT!r}"
        )
    return values, iterations


class _Scaled:
    """The functional in variables whose Euclidean norm is the L2 norm, all of size 1.

    Every TAO type then behaves alike on uniform and graded meshes, and in any units.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.sources = program, program.forward.sources
        volumes = self.sources.volumes
        self.unit = program.size * np.sqrt(total(program.forward.comm, volumes) / volumes)
        self.cost_unit = program.forward.zero_cost or 1.0

    def evaluate(self, tao: PETSc.TAO, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
        cost, (slope,) = self.program((x.array_r * self.unit)[None])
        gradient.array[:] = slope * self.unit / self.cost_unit
        return cost / self.cost_unit

    def hessian(self, direction: np.ndarray) -> np.ndarray:
        action = self.program.functional.hessian(self.sources.function(direction * self.unit))
        return self.sources.values(action) * self.unit / self.cost_unit


class _InteriorPoint:
    """The context of a TAO solver of type `python`, and the duality-gap test for other types."""

    def __init__(self, scaled: _Scaled, goal: Goal) -> None:
        self._scaled, self._goal = scaled, goal
        self.error: Exception | None = None  # raised after the solve, not through PETSc's C frames

    def solve(self, tao: PETSc.TAO) -> None:
        scaled, solution = self._scaled, tao.getSolution()

        def monitor(iteration: int, cost: float, gap: float) -> None:
            tao.setIterationNumber(iteration)
            tao.monitor(iteration, cost / scaled.cost_unit, abs(gap) / scaled.cost_unit)

        centre = (solution.array_r * scaled.unit)[None]
        try:
            found = interior_point(
                scaled.program, lambda x: self._objective(tao, x), centre, self._goal, monitor
            )
        except Exception as error:
            self.error = error
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_USER)
            return
        solution.array[:] = found.x[0] / scaled.unit
        tao.setConvergedReason(PETSc.TAO.ConvergedReason.CONVERGED_USER)

    def test(self, tao: PETSc.TAO) -> None:
        reasons, program = PETSc.TAO.ConvergedReason, self._scaled.program
        x = (tao.getSolution().array_r * self._scaled.unit)[None]
        cost, slope = program(x)
        try:
            self._goal.poll()
        except Exception as error:
            self.error = error
            tao.setConvergedReason(reasons.DIVERGED_USER)
            return
        if program.gap(x, cost, slope) <= self._goal.gap(cost):
            tao.setConvergedReason(reasons.CONVERGED_USER)
        elif tao.getIterationNumber() >= tao.getMaximumIterations():
            tao.setConvergedReason(reasons.DIVERGED_MAXITS)

    def _objective(self, tao: PETSc.TAO, x: np.ndarray) -> tuple[float, np.ndarray]:
        scaled, solution, gradient = (
            self._scaled,
            tao.getSolution(),
            tao.getObjectiveAndGradient()[0],
        )
        solution.array[:] = x[0] / scaled.unit
        cost = tao.computeObjectiveGradient(solution, gradient)
        return cost * scaled.cost_unit, (gradient.array_r * scaled.cost_unit / scaled.unit)[None]


def _require_suitable(name: str, program: Program) -> None:
    if program.forward.nullspace.dimension:
        raise InputError(f"TAO's {name} cannot keep a source balanced; use {INTERIOR_POINT!r}")
    if program.bounds and name in _IGNORE_BOUNDS:
        raise InputError(f"TAO's {name} ignores bounds; use {INTERIOR_POINT!r}, bnls or bntr")
